import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { startNode } from '../support/node.ts';
import { ROOT } from '../support/paths.ts';
import { mustMaki, mustRun, scratch } from '../support/processes.ts';

const node = await startNode(['--node', 'lima']);
const EXPECTED = {
  handler: ['/api/hello', /^Hello from lima\. You asked for \/api\/hello\.\n$/],
  transform: ['/', /on the node lima\./],
};

for (const language of ['ts', 'js', 'python', 'go', 'rust']) {
  for (const [kind, [path, expected]] of Object.entries(EXPECTED)) {
    test(`the ${language} ${kind} template builds and runs with no edits`, async () => {
      const cwd = join(scratch(), 'my project');
      await mustMaki(['new', cwd, '--lang', language, '--kind', kind]);
      await mustMaki(['build'], { cwd });
      assert.match((await mustMaki(['build'], { cwd })).stdout, /Built 0 components; 1 unchanged/);
      if (language === 'ts') await mustRun(join(ROOT, 'node_modules/.bin/tsc'), [], { cwd });
      await node.sync(join(cwd, 'makiatto.toml'));
      for (let count = 0; count < 3; count++) {
        const { status, text } = await node.get(path, { host: 'example.com' });
        assert.match(`${text}`, expected, `${status} ${text} ${node.output.slice(-1_000)}`);
      }
    });
  }
}
