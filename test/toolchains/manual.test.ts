// The code that opens each language's page, run as the page says.
import assert from 'node:assert/strict';
import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { startNode, writeFiles } from '../support/node.ts';
import { ROOT, SHARED_CACHE } from '../support/paths.ts';
import { mustMaki, mustRun, scratch } from '../support/processes.ts';
import { startUpstream } from '../web/upstream.ts';

const upstream = await startUpstream();
const PAGES = { javascript: 'ts', python: 'python', go: 'go', rust: 'rust' };
const PROGRAMS = { pip: join(SHARED_CACHE, 'tools/python/bin/pip'), cargo: 'cargo' };

for (const [name, language] of Object.entries(PAGES)) {
  test(`docs/${name}.md opens with code for env, files, key-value and fetch`, async () => {
    const [page] = readFileSync(join(ROOT, `docs/${name}.md`), 'utf8').split('\n## ');
    const block = (kind) => new RegExp(`\`\`\`${kind}\n(.*?)\`\`\``, 's').exec(page)?.[1] ?? '';
    const cwd = scratch();
    await mustMaki(['new', cwd, '--lang', language]);
    // The lines before "maki new" install tools, which CI has done.
    for (const line of block('sh')
      .split(/maki new.*\n/)[1]
      ?.match(/.+/g) ?? []) {
      const [program, ...args] = line.split(' ');
      await mustRun(PROGRAMS[program], args, { cwd });
    }
    appendFileSync(join(cwd, 'makiatto.toml'), block('toml').replace('https://api.example.com', upstream));
    writeFiles(cwd, { [/\S+$/m.exec(block(language))[0]]: block(language) });
    if (language === 'ts') await mustRun(join(ROOT, 'node_modules/.bin/tsc'), [], { cwd });
    await mustMaki(['build'], { cwd });

    const node = await startNode(['--allow-net', '127.0.0.1']);
    await node.sync(join(cwd, 'makiatto.toml'));
    const first = await node.get('/first', { host: 'example.com' });
    assert.equal(first.status, 200, first.text + node.output);
    const expected = {
      greeting: 'Hello',
      page: readFileSync(join(cwd, 'public/index.html'), 'utf8'),
      last: '/first',
      api: 'GET ',
    };
    assert.deepEqual((await node.get('/second', { host: 'example.com' })).json, expected);
    await node.stop();
  });
}
