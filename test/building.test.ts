// When scripts are built, and what their builds say.
import assert from 'node:assert/strict';
import { existsSync, rmSync, utimesSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { startDev } from './support/dev.ts';
import { functionOf, project, startNode, writeFiles } from './support/node.ts';
import { maki, mustMaki, until } from './support/processes.ts';
import { watHandler } from './support/wat.ts';

const node = await startNode();
const projectWith = (files, settings) => writeFiles(dirname(project({}, functionOf('a.wasm', settings))), files);
const sync = async (cwd) => (await mustMaki(['sync', '--data-dir', node.dataDir], { cwd })).stderr;
const answer = async (server = node) => (await server.get('/a')).text;
const MAIN = 'main = "src/index.ts"';
const answering = (expression, before = '') =>
  `${before}\nexport default { fetch: async () => new Response(${expression}) };`;
const COMMAND = 'maki componentize src/index.js --engine quickjs -o public/a.wasm';

const SPREAD_SOURCES = {
  'src/index.js': `import { own } from '../lib/own.js'; import { installed } from 'package';
    export const handler = { handleRequest: () => ({ body: own + installed }) };`,
  'lib/own.js': 'export const own = "a";',
  'node_modules/package/package.json': '{ "main": "index.js" }',
  'node_modules/package/index.js': 'export const installed = 1;',
};

for (const [kind, command] of [
  ['plain', COMMAND],
  ['longer', `true && ${COMMAND}`],
]) {
  test(`a ${kind} command is run again when an import beyond its sources changes, or a package`, async () => {
    const cwd = projectWith(SPREAD_SOURCES, `build = "${command}"\nsources = ["src"]`);
    const builds = async (files) =>
      /building/.test((await mustMaki(['build'], { cwd: writeFiles(cwd, files) })).stdout);
    assert.deepEqual([await builds({}), await builds({ 'lib/unused.js': '' })], [true, false]);
    assert.equal(await builds({ 'lib/own.js': 'export const own = "b";' }), true);
    assert.equal(await sync(cwd), '');
    writeFiles(cwd, { 'node_modules/package/index.js': 'export const installed = 2;' });
    const outcome = [await sync(cwd), await answer()];
    const warning =
      'warning: makiatto.toml:5: public/a.wasm is older than its sources: node_modules/package/index.js has changed. Run "maki build".\n';
    assert.deepEqual(outcome, kind === 'plain' ? ['building public/a.wasm\n', 'b2'] : [warning, 'b1']);
    assert.equal(await builds({}), kind === 'longer');
  });
}

test('lock files count whatever sources says, and times tell of a component that was built elsewhere', async () => {
  const files = { 'src/guest': await watHandler({}), 'Cargo.lock': '1' };
  const cwd = projectWith(files, 'build = ": cargo; cp src/guest public/a.wasm"\nsources = ["src"]');
  await mustMaki(['build'], { cwd });
  assert.match(await sync(writeFiles(cwd, { 'Cargo.lock': '2' })), /older than its sources: Cargo.lock has changed/);
  assert.match((await mustMaki(['build'], { cwd })).stdout, /building/);
  rmSync(join(cwd, '.maki'), { recursive: true });
  assert.equal(await sync(cwd), '');
  utimesSync(join(cwd, 'src/guest'), new Date(), new Date(Date.now() + 60_000));
  assert.match(await sync(cwd), /older than its sources: src\/guest is newer/);
});

test('a top level that needs an env value runs in each call, and the build says so', async () => {
  const source = answering(
    'greeting + secret',
    'const greeting = process.env.GREETING;\nconst secret = crypto.randomUUID();',
  );
  const cwd = projectWith({ 'src/index.ts': source }, `${MAIN}\nenv = { GREETING = "hello " }`);
  assert.match(
    await sync(cwd),
    /src\/index.ts uses process.env.GREETING \(src\/index.ts:1\) at its top level, so that runs in every call/,
  );
  const [first, second] = [await answer(), await answer()];
  assert.match(first, /^hello [\da-f-]{36}$/);
  assert.notEqual(first, second);
});

test('a value that was unset for the snapshot is seen once it is set, and a key may be imported early', async () => {
  const top = `const mode = process.env.MODE ?? 'unset';
    const key = crypto.subtle.importKey('raw', new Uint8Array(16), 'AES-GCM', false, ['encrypt']);`;
  const cwd = projectWith({ 'index.js': answering('[mode, (await key).type].join()', top) }, 'env = { OTHER = "1" }');
  const { stderr } = await mustMaki(['componentize', 'index.js', '-o', 'public/a.wasm'], { cwd });
  await sync(cwd);
  assert.deepEqual([stderr, await answer()], ['', 'unset,secret']);
  await node.sync(
    project({ 'a.wasm': { copy: join(cwd, 'public/a.wasm') } }, functionOf('a.wasm', 'env = { MODE = "set" }')),
  );
  assert.equal(await answer(), 'set,secret');
});

test('a top level that awaits the host runs in each call', async () => {
  const top = "const key = await crypto.subtle.importKey('raw', new Uint8Array(16), 'AES-GCM', false, ['encrypt']);";
  assert.match(
    await sync(projectWith({ 'src/index.ts': answering('key.type', top) }, MAIN)),
    /uses crypto's importKey\(\) \(src\/index.ts:1\)/,
  );
  assert.equal(await answer(), 'secret');
});

test('so does one that calls a WIT import', async () => {
  const top = "import { get } from 'wasi:config/store@0.2.0-draft';\nconst value = get('A');";
  assert.match(
    await sync(projectWith({ 'src/index.ts': answering('value', top) }, `${MAIN}\nenv = { A = "b" }`)),
    /uses .*wasi:config\/store.* at its top level/,
  );
  assert.equal(await answer(), 'b');
});

test('a build names what is absent or wrong', async () => {
  const cases = [
    [
      answering('fs', "import fs from 'node:fs';"),
      /src\/index.ts imports "node:fs", which was not found. Of Node's modules, Maki has assert, /,
    ],
    [
      answering('it', "import it from 'nowhere';"),
      /imports "nowhere", which was not found. Packages must be installed/,
    ],
    [
      answering('it', "import it from './a.wasm';"),
      /src\/a.wasm is imported, but a JavaScript guest cannot run WebAssembly/,
    ],
    ['export default {', /src\/index.ts:1/],
    ['export const other = 1;', /the module answers no request. Give it: export default \{ fetch/],
  ];
  for (const [source, message] of cases) {
    const { code, stderr } = await maki(['build'], {
      cwd: projectWith({ 'src/index.ts': source, 'src/a.wasm': '' }, MAIN),
    });
    assert.deepEqual([code, /^error: makiatto.toml:5: a.wasm did not build: /.test(stderr)], [1, true], stderr);
    assert.match(stderr, message);
  }
});

test('dev shows an edit with no build, and keeps the last good script', async () => {
  const cwd = projectWith({ 'src/index.ts': answering('1') }, MAIN);
  const dev = await startDev(join(cwd, 'makiatto.toml'));
  assert.equal(await answer(dev), '1');
  writeFiles(cwd, { 'src/index.ts': Buffer.from(`\ufeff${answering('"é"').replaceAll('\n', '\r\n')}`, 'utf16le') });
  await until(async () => (await answer(dev)) === 'é');
  writeFiles(cwd, { 'src/index.ts': 'export default {' });
  await dev.waitFor(/did not build[\s\S]*keeps serving/);
  assert.equal(await answer(dev), 'é');

  // A package may import what it never uses, and ask for what it can do without.
  const wrapper = `import { readFileSync } from 'fs'; import { createCipheriv } from 'node:crypto';
    const attempt = (run) => Promise.try(run).then(() => 'ran', (error) => error.message);
    export default () => Promise.all([readFileSync, createCipheriv, () => import('node:tls'), () => require('optional'), () => new HTMLRewriter()].map(attempt));`;
  writeFiles(cwd, {
    'node_modules/wrapper/index.js': wrapper,
    'src/index.ts': answering('(await run()).join("\\n")', "import run from 'wrapper';"),
  });
  const lines = (await until(async () => /node:fs[\s\S]*/.exec(await answer(dev))))[0].split('\n');
  assert.deepEqual(
    lines.map((line) => line.split('. ')[0]),
    [
      "node:fs's readFileSync is not available in Maki",
      "node:crypto's createCipheriv is not available in Maki",
      "Cannot find module 'node:tls'",
      "Cannot find module 'optional'",
      'HTMLRewriter is not defined',
    ],
  );
  assert.equal(existsSync(join(cwd, 'public/a.wasm')), false);
  await dev.stop();
});

test("the server's code is not uploaded with the public files that it lies among", async () => {
  const files = {
    'public/server/main.js': answering('"served"'),
    'public/_worker.js/chunk.js': '',
    'public/drafts/a.txt': '',
    'public/b.txt': '',
    'public/.assetsignore': '\ufeffdrafts/\r\n',
  };
  const dev = await startDev(join(projectWith(files, 'main = "public/server/main.js"'), 'makiatto.toml'));
  const statuses = [];
  for (const path of ['/a', '/b.txt', '/server/main.js', '/_worker.js/chunk.js', '/drafts/a.txt', '/a.wasm'])
    statuses.push((await dev.get(path)).status);
  assert.deepEqual(statuses, [200, 200, 404, 404, 404, 404]);
  await dev.stop();
});
