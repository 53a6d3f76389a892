// Several gateways on one node.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { Agent } from 'node:http';
import { join } from 'node:path';
import { test } from 'node:test';
import { certificateFor } from './support/certificates.ts';
import { send } from './support/http.ts';
import { functionOf, guest, project, rewrite, startNode } from './support/node.ts';
import { maki, scratch, until } from './support/processes.ts';
import { watHandler } from './support/wat.ts';

const toml = `${functionOf('run.wasm')}${functionOf('echo.wasm')}`;
const config = project({ 'index.html': 'first', 'run.wasm': guest('handler'), 'echo.wasm': await watHandler() }, toml);
const node = await startNode(['--gateways', 3, '--https-port', 0, '--access-log']);
await node.sync(config);
const { cert, certFile, keyFile } = await certificateFor(['tls.test']);
await node.json('cert', 'add', certFile, keyFile);

/** Each on a new connection, and so many that every gateway gets some. */
const everywhere = (path, options, port = node.port) =>
  Promise.all(Array.from({ length: 60 }, () => send(port, path, { agent: false, ...options })));
const textsOf = (answers) => [...new Set(answers.map(({ text }) => text))];
const gatewaysThatSaw = (agent) => new Set(node.records().flatMap((it) => (it.agent === agent ? [it.pid] : [])));
/** Has the guest answer with the request's `data`, for the cache to keep. */
const script = (w, text) => ({ respond: { headers: [['cache-control', 'max-age=600']], body: w.bytes(text) } });

/** Kills one of `count` gateways, waits for its replacement, and resolves with the ids of those that lived on. */
async function replaceOne(target, count) {
  const [dead, ...survivors] = await target.pids('gateway');
  process.kill(dead, 'SIGKILL');
  await until(async () => ((pids) => pids.length === count && !pids.includes(dead))(await target.pids('gateway')));
  return survivors;
}

test('all of them serve both ports, and the metrics count them together', async () => {
  const tls = { servername: 'tls.test', ca: cert, ALPNProtocols: ['http/1.1'] };
  assert.deepEqual(textsOf(await everywhere('/', { headers: { 'user-agent': 'plain' } })), ['first']);
  assert.deepEqual(textsOf(await everywhere('/', { headers: { 'user-agent': 'tls' }, tls }, node.httpsPort)), [
    'first',
  ]);
  await until(() => gatewaysThatSaw('plain').size === 3 && gatewaysThatSaw('tls').size === 3);
  assert.deepEqual(gatewaysThatSaw('tls'), new Set(await node.pids('gateway')));
  assert.equal(await node.metric(/^maki_requests_total/), 120);
});

test('each has a lane to the executor', async () => {
  await until(async () => (await node.metric(/^maki_gateway_lanes/)) === 3);
  const body = 'x'.repeat(300_000);
  assert.deepEqual(textsOf(await everywhere('/echo', { body })), [body]);
});

test('a sync switches all of them, from one replica', async () => {
  await node.sync(rewrite(config, { 'index.html': 'second' }) && config);
  assert.deepEqual(textsOf(await everywhere('/')), ['second']);
  assert.deepEqual(readdirSync(join(node.dataDir, 'replica-v1')).sort(), [
    'blobs',
    'certificates.json',
    'domains.json',
  ]);
});

test('a POST through any of them outdates what the others have cached', async () => {
  for (let round = 0; round < 5; round++) {
    const path = `/run?${round}`;
    await send(node.port, path, { agent: false, script, data: 'old' });
    if (round > 0) assert.deepEqual(textsOf(await everywhere(path, { script, data: 'old' })), ['old']);
    await send(node.port, path, { agent: false, script, data: '', body: 'change' });
    await until(async () => textsOf(await everywhere(path, { script, data: 'new' })).join() === 'new', path, 10_000);
  }
});

test('one that dies is replaced on the same ports', async () => {
  await replaceOne(node, 3);
  assert.deepEqual(textsOf(await everywhere('/', { headers: { 'user-agent': 'again' } })), ['second']);
  await until(() => gatewaysThatSaw('again').size === 3);
});

test('a replacement also outdates what the others had cached before it started', async () => {
  const own = await startNode(['--gateways', 2, '--access-log']);
  await own.sync(config);
  const read = async (data) => textsOf(await everywhere('/run', { script, data }, own.port));
  assert.deepEqual(await read('old'), ['old']);
  const [survivor] = await replaceOne(own, 2);

  // Finds a connection to the replacement, with requests that store nothing.
  const agent = await until(async () => {
    const [agent, name] = [new Agent({ keepAlive: true, maxSockets: 1 }), randomUUID()];
    await send(own.port, '/', { agent, headers: { 'user-agent': name } });
    const { pid } = await until(() => own.records().find((it) => it.agent === name));
    return pid === survivor ? agent.destroy() : agent;
  });
  await send(own.port, '/run', { agent, script, data: '', body: 'change' });
  agent.destroy();
  await until(async () => (await read('new')).join() === 'new', 'the new answer', 10_000);
  await own.stop();
});

test('another node cannot join their ports', async () => {
  const own = ['--host', '127.0.0.1', '--admin-port', 0, '--executors', 0];
  for (const flags of [
    ['--gateways', 2, '--port', node.port],
    ['--gateways', 2, '--port', node.port, '--listener', 'uws'],
    ['--gateways', 1, '--port', node.port],
    ['--gateways', 2, '--port', 0, '--https-port', node.httpsPort],
  ]) {
    const { code, stderr } = await maki(['serve', '--data-dir', scratch(), ...own, ...flags]);
    assert.match(stderr, /port \d+ is already in use/);
    assert.equal(code, 1);
  }
});

test('they divide the cache among them', async () => {
  const large = () => ({ respond: { headers: [['cache-control', 'max-age=600']], body: new Uint8Array(1_500_000) } });
  const hitsWith = async (gateways) => {
    const own = await startNode(['--gateways', gateways, '--cache-mb', 10, '--listener', 'uws']);
    await own.sync(config);
    // Responses get a fifth of the cache, and this one fits that only once. Both requests use one connection.
    const ask = () => own.get('/run', { script: large });
    await ask();
    return [/hit/.test((await ask()).headers['cache-status']), await own.stop()];
  };
  assert.deepEqual(
    [await hitsWith(1), await hitsWith(2)],
    [
      [true, 0],
      [false, 0],
    ],
  );
});

test('a slower fallback is named in the status, and once in the log', async () => {
  const slow = await startNode(['--gateways', 2, '--executors', 2], { env: { NODE_OPTIONS: '--no-addons' } });
  await slow.sync(config);
  assert.equal((await slow.get('/echo', { body: 'works' })).text, 'works');
  const { stdout } = await slow.maki('status');
  for (const pattern of [/listener: uWebSockets.js does not load.*node:http serves/g, /rewind: .*Linux 6.7/g])
    assert.deepEqual([stdout.match(pattern)?.length, slow.output.match(pattern)?.length], [1, 1], String(pattern));
  assert.doesNotMatch((await node.maki('status')).stdout + node.output, /listener: /);
});
