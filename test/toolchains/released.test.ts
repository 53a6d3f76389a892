// This build beside the released one: on its data folder, and on one bus with its gateway and its executor.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { test } from 'node:test';
import { certificateFor } from '../support/certificates.ts';
import { startCluster } from '../support/cluster.ts';
import { openSocket, triggerOf } from '../support/events.ts';
import { open, scriptOf, send } from '../support/http.ts';
import { startNats } from '../support/nats.ts';
import { functionOf, guest, project, rewrite, startNode } from '../support/node.ts';
import { scratch, until } from '../support/processes.ts';
import { released } from '../support/released.ts';
import { watHandler } from '../support/wat.ts';

const old = await released();
const upperCase = scriptOf((w) => ({ content: w.bytes(w.text(w.content).toUpperCase()) }));
const config = project(
  {
    ...{ 'index.html': 'first', 'loud.txt': 'quiet', 't.wasm': guest('transform') },
    ...{ 'run.wasm': guest('handler'), 'raw.wasm': guest('standard'), 'echo.wasm': await watHandler() },
  },
  [
    functionOf('run.wasm', 'env = { SECRET = "kept" }\ntimeout_ms = 20000'),
    functionOf('run.wasm', 'route = "/brief"\ntimeout_ms = 300'),
    functionOf('raw.wasm', 'timeout_ms = 20000'),
    functionOf('echo.wasm'),
    `[[domain.transforms]]\npath = "t.wasm"\nfiles = "loud.txt"\nenv = { SCRIPT = "${upperCase}" }`,
  ].join(''),
);
const count = (w) => w.atomics.increment(w.store.open('b'), 'hits', 1n);

/** Makes every kind of frame cross between the gateway and the executor. */
async function exercise(gateway, executor) {
  assert.equal((await gateway.get('/loud.txt')).text, 'QUIET');
  assert.equal(await gateway.evaluate('/run', (w) => w.sleep(600) ?? w.config.get('SECRET')), 'kept');
  const copy = (w) => {
    const [input, response] = [w.request.consume().stream(), w.start()];
    while (!w.attempt(() => response.stream.blockingSplice(input, 65_536n)).error);
    response.end();
  };
  for (const body of [randomBytes(10), randomBytes(3_000_000)]) {
    assert.ok((await gateway.get('/echo', { body })).bytes.equals(body));
    assert.ok((await gateway.get('/raw', { body, script: copy })).bytes.equals(body));
  }
  assert.equal((await gateway.get('/brief', { script: (w) => w.sleep(9_000) })).json.code, 'time_limit');
  assert.equal((await gateway.get('/run', { script: (w) => w.poll.poll([]) })).json.code, 'guest_failed');
  const endless = (w) => {
    for (const response = w.start(); ; w.sleep(20)) response.write('tick');
  };
  const leaving = open(gateway.port, '/raw', { script: endless }).on('error', () => {});
  await once(leaving.end(), 'response');
  assert.equal(await executor.metric(/^maki_executor_calls/), 1);
  leaving.destroy();
  await until(async () => (await executor.metric(/^maki_executor_calls/)) === 0);
}

test('a data folder that the release wrote opens whole, and the release can open it again', async () => {
  const [dataDir, flags] = [scratch(), ['--https-port', 0]];
  const before = await startNode(flags, { ...old, dataDir });
  await before.sync(config);
  await before.sync(rewrite(config, { 'index.html': 'second' }) && config);
  await before.evaluate('/run', (w) => w.store.open('b').set('large', new Uint8Array(400_000)));
  assert.equal(await before.evaluate('/run', count), 1);
  const { cert, certFile, keyFile } = await certificateFor(['site.test']);
  await before.json('cert', 'add', certFile, keyFile);
  const releases = await before.json('releases');
  await before.stop();

  const node = await startNode(flags, { dataDir });
  assert.deepEqual(await node.json('releases'), releases);
  assert.equal((await send(node.httpsPort, '/', { tls: { ca: cert } })).text, 'second');
  await node.json('cert', 'remove', 'site.test');
  await until(async () => (await node.get('/')).status === 200);
  assert.equal(await node.evaluate('/run', (w) => w.store.open('b').get('large').length), 400_000);
  assert.equal(await node.evaluate('/run', count), 2);
  // What the release stored counts towards the quota too.
  assert.equal(Math.round((await node.metric(/^maki_kv_bytes/)) / 10_000), 40);
  await exercise(node, node);
  await node.json('rollback');
  assert.equal((await node.get('/')).text, 'first');
  await node.stop();

  const again = await startNode([], { ...old, dataDir });
  assert.deepEqual([(await again.get('/')).text, await again.evaluate('/run', count)], ['first', 3]);
  await again.stop();
});

test("each build's gateway and commands work with the other's executor, and with both at once", async () => {
  const { url } = await startNats();
  const start = (command, options) => startNode(['--nats', url], { command, ...options });
  const gateways = [await start('gateway', old), await start('gateway')];
  const oldExecutor = await start('executor', old);
  await gateways[1].sync(config, '--nats', url);
  await exercise(gateways[1], oldExecutor);

  const newExecutor = await start('executor');
  await gateways[0].sync(rewrite(config, { 'index.html': 'third' }) && config, '--nats', url);
  const counts = [];
  const log = (w) => w.logging.log('info', '', 'ran here') ?? w.atomics.increment(w.store.open('b'), 'hits', 1n);
  for (let round = 0; round < 60; round++) counts.push(await gateways[round % 2].evaluate('/run', log));
  assert.deepEqual(
    counts,
    Array.from({ length: 60 }, (_, at) => at + 1),
  );
  for (const executor of [oldExecutor, newExecutor]) await executor.waitFor(/ran here/, 5_000);

  await oldExecutor.stop();
  await exercise(gateways[0], newExecutor);
});

test("the release's gateway serves a project with triggers, and no client of it can pose as one", async () => {
  const { url } = await startNats();
  const start = (command, options) => startNode(['--nats', url], { command, ...options });
  const [oldGateway, gateway, oldExecutor] = [
    await start('gateway', old),
    await start('gateway'),
    await start('executor', old),
  ];
  const toml =
    functionOf('run.wasm') + functionOf('work.wasm', 'route = false') + functionOf('echo.wasm', 'websocket = true');
  const files = { 'run.wasm': guest('handler'), 'work.wasm': await watHandler(), 'echo.wasm': await watHandler() };
  const { warnings } = await gateway.sync(
    project(files, toml + triggerOf('work.wasm', 'queue = "jobs"')),
    '--nats',
    url,
  );
  assert.match(warnings.join('\n'), /executor on .* runs no trigger.*\n.*gateway on .* takes no WebSocket/);
  const socket = await openSocket(gateway, '/echo');
  assert.equal(await socket.ask('through the old executor'), 'through the old executor');
  await socket.end();
  await gateway.json('send', 'jobs', '--nats', url);

  const executor = await start('executor');
  await oldExecutor.stop();
  await until(async () => (await executor.metric(/^maki_events_total.*queue.*acknowledged/)) === 1);
  const names = (w) => w.request.headers.map(([name]) => name).filter((name) => name.startsWith('maki'));
  assert.deepEqual((await oldGateway.get('/run', { script: names, headers: { 'maki-trigger': 'cron' } })).json, []);
  for (const path of ['/work', '/']) assert.equal((await oldGateway.get(path, { body: '' })).status, 404);
});

test("with the release's NATS users, a sync works, and one with triggers says what it needs", async () => {
  const cluster = await startCluster(join(old.program, '../../../deploy/nats.conf'));
  const plain = project({ 'echo.wasm': await watHandler() }, functionOf('echo.wasm'));
  assert.equal((await cluster.deploy('sync', '--config', plain)).domains[0].changed, true);
  for (const keys of ['queue = "jobs"', 'cron = "@daily"']) {
    const withTrigger = project(
      { 'echo.wasm': await watHandler() },
      functionOf('echo.wasm') + triggerOf('echo.wasm', keys),
    );
    await assert.rejects(
      cluster.deploy('sync', '--config', withTrigger),
      /site.test has triggers, but NATS does not let this user/,
    );
  }
  assert.equal((await cluster.deploy('domain', 'remove', 'site.test')).domain, 'site.test');
});
