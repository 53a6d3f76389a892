import assert from 'node:assert/strict';
import { appendFileSync, existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { componentEmbed } from '@bytecodealliance/jco-transpile/wasm-tools';
import { GuestFailed, loadComponent } from 'maki';
import { scriptOf, send } from './support/http.ts';
import { functionOf, guest, project, writeFiles } from './support/node.ts';
import { guestFile, SHARED_CACHE } from './support/paths.ts';
import { maki, mustMaki, scratch, startMaki, until } from './support/processes.ts';
import { watHandler } from './support/wat.ts';

const env = { MAKI_DATA_DIR: SHARED_CACHE };
const resolves = (witPath, world) => componentEmbed({ witPath, world, dummy: true });
const answering = (status) => watHandler({ code: `(local.set $status (i32.const ${status}))` });

test('wasm fetch writes worlds that a toolchain resolves, and may run again', async () => {
  const cwd = scratch();
  for (let count = 0; count < 2; count++) await mustMaki(['wasm', 'fetch'], { cwd });
  for (const world of ['http', 'transform', 'wasi-http'])
    assert.ok((await resolves(join(cwd, 'wit'), world)).length > 0);
});

test("it leaves the user's world alone, and resolves, locks and checks its imports", async () => {
  const world =
    'package me:app;\n// import not:this/one@1.0.0;\nworld app { import acme:mail/outbox@1.0.0; export makiatto:http/handler@0.1.0; }\n';
  const cwd = writeFiles(scratch(), {
    'api/app.wit': world,
    'vendor/mail/a.wit':
      'package acme:mail@1.0.0;\ninterface outbox { use acme:base/types@2.0.0.{id}; send: func(to: id); }',
    'vendor/base/a.wit': 'package acme:base@2.0.0;',
    'vendor/base/b.wit': 'interface types { use wasi:io/streams@0.2.3.{input-stream}; type id = u32; }',
  });
  const fetch = (...flags) => maki(['wasm', 'fetch', '-o', 'api', ...flags], { cwd });
  assert.match(
    (await fetch()).stderr,
    /cannot find the WIT package acme:mail@1.0.0.*\[\[registry.pull.sources\]\]\ntarget = "acme"/s,
  );
  assert.equal(existsSync(join(cwd, 'api/deps')), false);

  writeFiles(cwd, { 'makiatto.toml': '[[registry.pull.sources]]\ntarget = "acme"\nsource = "file://./vendor"' });
  assert.equal((await fetch()).code, 0);
  assert.deepEqual(
    [readdirSync(join(cwd, 'api')), readFileSync(join(cwd, 'api/app.wit'), 'utf8')],
    [['app.wit', 'deps'], world],
  );
  assert.deepEqual(readdirSync(join(cwd, 'api/deps')), [
    'acme-base-2.0.0',
    'acme-mail-1.0.0',
    'makiatto-http-0.1.0',
    'wasi-io-0.2.3',
  ]);
  assert.ok((await resolves(join(cwd, 'api'), 'app')).length > 0);

  appendFileSync(join(cwd, 'vendor/mail/a.wit'), '\ninterface more {}');
  assert.match((await fetch()).stderr, /acme:mail@1.0.0 has changed since it was locked/);
  assert.deepEqual([(await fetch('--update')).code, (await fetch()).code], [0, 0]);
});

test('new overwrites nothing', async () => {
  assert.match((await maki(['new', writeFiles(scratch(), { mine: '' })])).stderr, /not an empty folder/);
});

test('build skips what is unchanged, and names a missing toolchain', async () => {
  const cwd = writeFiles(dirname(project({}, functionOf('a.wasm', 'build = "cp src/a public/a.wasm"'))), {
    'src/a': '1',
  });
  const builds = async () => /building/.test((await mustMaki(['build'], { cwd })).stdout);
  assert.deepEqual([await builds(), await builds()], [true, false]);
  writeFiles(cwd, { 'public/page.html': '' });
  assert.equal(await builds(), false);
  writeFiles(cwd, { 'src/a': '2' });
  assert.equal(await builds(), true);
  rmSync(join(cwd, 'public/a.wasm'));
  assert.equal(await builds(), true);

  const failure = async (command) =>
    (
      await maki(['build', '--config', project({}, functionOf('a.wasm', `build = "${command}"`))], {
        env: { PATH: '/usr/bin:/bin' },
      })
    ).stderr;
  assert.match(
    await failure('true && componentize-py x'),
    /toml:5: public\/a.wasm needs componentize-py, which is not on PATH.*pip install/,
  );
  assert.match(await failure('javy build'), /Javy cannot export these worlds/);
  assert.match(await failure('true'), /was not written by its build command/);
});

test('dev rebuilds on change, settles, keeps the last good build, and shows a trap', async () => {
  const build = 'echo ran >> .runs; date +%N > src/generated; cp src/guest public/a.wasm';
  const cwd = writeFiles(dirname(project({}, functionOf('a.wasm', `build = "${build}"`))), {
    'src/guest': await answering(201),
  });
  const dev = startMaki(['dev', '--port', 0, '--admin-port', 0, '--executors', 1], { cwd });
  const [, port] = await dev.waitFor(/localhost:(\d+)\/a/);
  const status = async (path = '/a') => (await send(port, path, { host: 'localhost' })).status;
  assert.equal(await status(), 201);
  writeFiles(cwd, { 'src/guest': await answering(202), 'public/new.txt': '' });
  await until(async () => (await status()) === 202 && (await status('/new.txt')) === 200);

  writeFiles(cwd, { 'src/guest': 'broken' });
  await dev.waitFor(/a.wasm is not a WebAssembly component[\s\S]*keeps serving/);
  rmSync(join(cwd, 'src/guest'));
  await dev.waitFor(/did not build/);
  await sleep(1_000);
  const runs = readFileSync(join(cwd, '.runs'), 'utf8');
  await sleep(1_500);
  assert.deepEqual([readFileSync(join(cwd, '.runs'), 'utf8'), await status()], [runs, 202]);

  writeFiles(cwd, {
    'src/guest': await watHandler({
      items: '(func $explode (drop (i32.div_u (i32.const 1) (i32.const 0))))',
      code: '(call $explode)',
    }),
  });
  await until(async () => (await status()) === 500);
  await dev.waitFor(/it trapped: divide by zero\n {4}at explode/);
  await dev.stop();
});

test('invoke runs a handler with its project settings: the body to stdout, the rest to stderr', async () => {
  const cwd = dirname(
    project({ 'run.wasm': guest('handler'), 'a.txt': 'file' }, functionOf('run.wasm', 'env = { A = "1", B = "1" }')),
  );
  const script = (w) => [
    w.node,
    w.request.method,
    w.request.query,
    w.text(w.request.body),
    w.config.getAll(),
    w.preopens.getDirectories()[0][0].statAt({}, 'a.txt').size,
  ];
  const flags = [
    '--method',
    'put',
    '--path',
    '/x?y',
    '--body',
    'é',
    '--env',
    'B=2=',
    '--node',
    'n',
    '--latitude',
    1,
    '--longitude',
    -2,
    '--header',
    `X-Script: ${scriptOf(script)}`,
  ];
  const { stdout, stderr } = await mustMaki(['invoke', 'public/run.wasm', ...flags], { cwd, env });
  assert.deepEqual(JSON.parse(stdout), [
    { name: 'n', latitude: 1, longitude: -2 },
    'put',
    'y',
    'é',
    [
      ['A', '1'],
      ['B', '2='],
    ],
    4,
  ]);
  assert.match(stderr, /^status 200\ncontent-type: application\/json\ntime [\d.]+ ms, peak memory [\d.]+ MB\n$/);
});

test('invoke runs a transform on a file, and fails with the cause', async () => {
  const cwd = writeFiles(scratch(), { 'a.css': 'p{}' });
  const run = (script) =>
    maki(['invoke', guestFile('transform'), '--file', 'a.css', '--env', `SCRIPT=${scriptOf(script)}`], { cwd, env });
  assert.equal(
    (await run((w) => ({ content: w.bytes(w.file.path + w.file.mimeType + w.text(w.content)) }))).stdout,
    '/a.csstext/cssp{}',
  );
  const { code, stderr } = await run((w) => w.exit.exit({ tag: 'err' }));
  assert.deepEqual([code, stderr], [1, 'error: transform.wasm failed: it exited with code 1\n']);
});

test('the same is an API', async () => {
  const component = await loadComponent(guestFile('handler'), { dataDir: SHARED_CACHE, timeoutMs: 1_000 });
  const run = (script) => component.invoke({ headers: { 'x-script': scriptOf(script) } });
  const count = (w) => w.atomics.increment(w.store.open(''), 'n', 1n);
  assert.deepEqual([String((await run(count)).body), String((await run(count)).body)], ['1', '2']);
  await assert.rejects(
    run((w) => w.sleep(9_000)),
    (error) => error instanceof GuestFailed && error.kind === 'timeout',
  );
  component.close();
});

test('check lists each route, with no node running', async () => {
  const component = await watHandler({
    pages: 3,
    uses: 'import wasi:random/random@0.2.12;',
    imports: '(import "wasi:random/random@0.2.12" "get-random-u64" (func (result i64)))',
  });
  const config = project({ 'a.wasm': component }, functionOf('a.wasm', 'route = "/api/*"'));
  const [{ routes }] = JSON.parse((await mustMaki(['check', '--config', config, '--json'], { env })).stdout);
  assert.deepEqual(routes, [
    {
      route: '/api/*',
      component: 'a.wasm',
      world: 'handler',
      imports: ['wasi:random/random@0.2.12'],
      startBytes: 3 * 65_536,
      size: component.length,
    },
  ]);
  assert.match(
    (await mustMaki(['check', '--config', config], { env })).stdout,
    /\/api\/\* +a.wasm +handler +[\d.]+ K?B +192.0 KB +wasi:random/,
  );
});
