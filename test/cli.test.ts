import assert from 'node:assert/strict';
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { connectBus } from '../bus/connect.ts';
import { NATS_PACKAGE } from '../supervisor/nats/binary.ts';
import { send, upstream } from './support/http.ts';
import { dataFolder, functionOf, guest, project, startNode } from './support/node.ts';
import { ROOT } from './support/paths.ts';
import { descendants, isAlive, MAKI, maki, mustMaki, scratch, start, startMaki, until } from './support/processes.ts';

const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'));

test('help, version and wrong usage have their exit codes', async () => {
  assert.equal((await mustMaki(['--version'])).stdout.trim(), readJson(ROOT, 'package.json').version);
  assert.match((await mustMaki(['--help'])).stdout, /dev .*serve .*gateway .*executor .*sync /s);
  for (const args of [[], ['nonsense'], ['serve', '--port', 'x'], ['serve', '--allow-net', 'x'], ['sync', '--nope']])
    assert.equal((await maki(args)).code, 2, `${args}`);
  assert.equal((await maki(['serve'], { env: { MAKI_LATITUDE: '91' } })).code, 2);
});

test('what cannot work fails with its cause', async () => {
  const port = await upstream(() => {});
  const node = ['--data-dir', scratch(), '--host', '127.0.0.1', '--executors', 0];
  const cases = [
    [['sync'], /makiatto.toml does not exist/],
    [['sync', '--config', project({})], /no Maki node is running/],
    [
      ['status', '--nats', `nats://me:hunter2@127.0.0.1:1`],
      /^error: cannot connect to NATS at nats:\/\/127.0.0.1:1: [^2]*$/,
    ],
    [['dev', '--host', '0.0.0.0'], /loopback only/],
    ...['auto', 'uws', 'node'].map((kind) => [
      ['serve', ...node, '--admin-port', 0, '--listener', kind, '--port', port],
      new RegExp(`port ${port} is already in use.*--port`),
    ]),
    [['serve', ...node, '--admin-port', port], /already in use.*--admin-port/],
  ];
  for (const [args, message] of cases) {
    const { code, stderr } = await maki(args, { cwd: scratch() });
    assert.match(stderr, message);
    assert.equal(code, 1);
  }
});

test('sync finds a local node with no flags, and a restart serves what was synced', async () => {
  const node = await startNode([], { env: { MAKI_NODE: 'from-env', MAKI_ACCESS_LOG: 'false' } });
  await mustMaki(['sync'], { cwd: join(project({ 'run.wasm': guest('handler') }, functionOf('run.wasm')), '..') });
  assert.equal(await node.evaluate('/run', (w) => w.node.name), 'from-env');
  assert.match(
    (await maki(['serve', '--data-dir', node.dataDir, '--admin-port', 0])).stderr,
    /another Maki node is using/,
  );
  assert.equal(
    (await maki(['gateway', '--data-dir', node.dataDir, '--host', '127.0.0.1', '--port', node.port, '--admin-port', 0]))
      .code,
    1,
  );
  assert.equal(await node.stop(), 0);
  assert.doesNotMatch(node.output, /GET \/run/);
  const again = await startNode([], { dataDir: node.dataDir });
  assert.equal(await again.evaluate('/run', () => 'still here'), 'still here');
  await again.stop();
});

test('the embedded NATS server is private, and comes back if it dies', async () => {
  const node = await startNode();
  await node.sync(project({ 'run.wasm': guest('handler') }, functionOf('run.wasm')));
  const { address } = readJson(node.dataDir, 'running.json');
  assert.match(address.servers[0], /^nats:\/\/127.0.0.1:/);
  await assert.rejects(connectBus({ servers: address.servers }, 'deployer'), /Authorization/i);
  for (const name of ['running.json', 'nats.conf']) assert.equal(statSync(join(node.dataDir, name)).mode & 0o077, 0);
  const server = descendants(node.child.pid).find((pid) =>
    readFileSync(`/proc/${pid}/comm`, 'utf8').startsWith('nats-server'),
  );
  process.kill(server, 'SIGKILL');
  await node.waitFor(/NATS is back/);
  await until(() => node.evaluate('/run', () => true));
  await node.stop();
});

for (const [how, signal, code] of [
  ['Ctrl-C', 'SIGINT', 0],
  ['killing the parent', 'SIGKILL', null],
]) {
  test(`${how} leaves no process behind`, async () => {
    const flags = ['--data-dir', scratch(), '--host', '127.0.0.1', '--port', 0, '--admin-port', 0, '--executors', 2];
    // npm's own Node is the machine's. If that is older than 24, this also covers the handing over.
    const node = start(process.env.npm_node_execpath ?? process.execPath, [MAKI, 'serve', ...flags], {
      detached: true,
    });
    await node.waitFor(/ready/);
    const family = descendants(node.child.pid);
    assert.ok(family.length >= 4);
    process.kill(signal === 'SIGINT' ? -node.child.pid : node.child.pid, signal);
    assert.equal(await node.ended, code);
    await until(() => !family.some(isAlive));
  });
}

test('an executor that hangs is replaced', async () => {
  const node = await startNode();
  const [pid] = await node.pids('executor');
  process.kill(pid, 'SIGSTOP');
  await node.waitFor(/has not answered/);
  await until(async () => (await node.pids('executor')).some((other) => other !== pid));
  await node.stop();
});

test('the example site serves its pages, its function and both transforms', async () => {
  const dev = startMaki([
    'dev',
    '--config',
    join(ROOT, 'examples/site/makiatto.toml'),
    '--data-dir',
    dataFolder(),
    '--port',
    0,
    '--admin-port',
    0,
    '--node',
    'a<b',
  ]);
  const [, port] = await dev.waitFor(/Try:\n {2}http:\/\/localhost:(\d+)\/\n/);
  const home = await send(port, '/', { host: 'localhost' });
  assert.match(home.text, /\n<code>\/index.html<\/code> was served by <b>a&#60;b<\/b>/);
  assert.ok(home.headers['x-bytes-saved'] > 0);
  assert.match(
    (await send(port, '/hello?name=<i>', { host: '127.0.0.1' })).text,
    /<h1>Hello, &#60;i&#62;!<\/h1>.*<b>a&#60;b<\/b>/s,
  );
  await dev.waitFor(
    /stdout\] greeting <i>[\s\S]*GET \/hello 200 [\d.]+ ms|GET \/hello 200 [\d.]+ ms[\s\S]*stdout\] greeting <i>/,
  );
  await dev.stop();
});

test('the lock file installs the NATS server on Node 20, and names no registry', () => {
  const { packages } = readJson(ROOT, 'package-lock.json');
  const { version, integrity, engines } = packages[`node_modules/${NATS_PACKAGE.name}`];
  assert.deepEqual([version, integrity], [NATS_PACKAGE.version, NATS_PACKAGE.integrity]);
  assert.equal(
    engines,
    undefined,
    'npm skips an optional package whose engines do not match: remove them from this entry',
  );
  assert.equal(packages['node_modules/@nats-io/nuid'].engines, undefined, 'npm warns on Node 20: remove them');
  assert.deepEqual(
    Object.values(packages).filter(({ resolved }) => resolved),
    [],
  );
});
