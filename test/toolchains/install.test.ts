// Maki as a new user gets it: installed outside the checkout, on the machine's own Node.
import assert from 'node:assert/strict';
import { cpSync, existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { test } from 'node:test';
import { send } from '../support/http.ts';
import { writeFiles } from '../support/node.ts';
import { ROOT } from '../support/paths.ts';
import { mustRun, scratch, start } from '../support/processes.ts';

const outside = process.env.PATH.split(delimiter).filter((folder) => !folder.includes('node_modules'));
const env = { PATH: outside.join(delimiter), npm_config_local_prefix: '', XDG_CACHE_HOME: scratch() };

async function checkout() {
  const cwd = scratch();
  const { stdout } = await mustRun('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    cwd: ROOT,
  });
  for (const name of stdout.split('\0').filter((it) => it && existsSync(join(ROOT, it))))
    cpSync(join(ROOT, name), join(cwd, name));
  await mustRun(
    'sh',
    ['-c', 'git init -q && git add -A && git -c user.name=test -c user.email=test@example.com commit -qm copy'],
    { cwd },
  );
  return cwd;
}

const SOURCES = {
  async 'npm pack'() {
    const folder = scratch();
    await mustRun('npm', ['pack', '--pack-destination', folder], { cwd: ROOT });
    return join(folder, readdirSync(folder)[0]);
  },
  'a git URL': async () => `git+file://${await checkout()}`,
  'a git URL, globally': async () => `git+file://${await checkout()}`,
};

for (const [name, make] of Object.entries(SOURCES)) {
  test(`installed from ${name}, maki makes, builds and serves a project`, async () => {
    const home = writeFiles(scratch(), { 'package.json': '{}' });
    const isGlobal = name.includes('globally');
    const flags = isGlobal ? ['--global', '--prefix', home] : [];
    const { output } = await mustRun('npm', ['install', '--no-audit', ...flags, await make()], { cwd: home, env });
    assert.doesNotMatch(output, /EBADENGINE/);
    const maki = join(home, isGlobal ? 'bin/maki' : 'node_modules/.bin/maki');
    await mustRun(maki, ['new', 'hello'], { cwd: home, env });
    const dev = start(maki, ['dev', '--port', 0, '--admin-port', 0], { cwd: join(home, 'hello'), env });
    const [, port] = await dev.waitFor(/ready: http:\/\/127.0.0.1:(\d+) \(uWebSockets.js\)/, 300_000);
    assert.match((await send(port, '/api/hello', { host: 'localhost' })).text, /^Hello from /);
    assert.equal(await dev.stop('SIGINT'), 0);
  });
}
