import assert from 'node:assert/strict';
import { once } from 'node:events';
import { after, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectBus } from '../bus/connect.ts';
import { loadProject } from '../config/load.ts';
import { createInspector } from '../executor/engine/inspect.ts';
import { draftProject } from '../sync/draft.ts';
import { publish } from '../sync/publish.ts';
import { load, open, scriptOf, statuses, upstream } from './support/http.ts';
import { startNats } from './support/nats.ts';
import { functionOf, guest, project, rewrite, startNode } from './support/node.ts';
import { SHARED_CACHE } from './support/paths.ts';
import { descendants, mustMaki, until } from './support/processes.ts';

const nats = await startNats();
const flags = ['--nats', nats.url, '--allow-net', '127.0.0.1'];
const startGateway = (options, more = []) => startNode([...flags, ...more], { command: 'gateway', ...options });
const startExecutor = () => startNode(flags, { command: 'executor' });
const config = project(
  { 'index.html': 'home', 'run.wasm': guest('handler') },
  functionOf('run.wasm', 'timeout_ms = 30000'),
);
const sync = (file = config) => mustMaki(['sync', '--config', file, '--nats', nats.url, '--data-dir', SHARED_CACHE]);
let gateway = await startGateway();
let steady;
await sync();
const nap = () => gateway.get('/run', { script: (w) => w.sleep(20) });
const more = (traffic, count = 100) =>
  ((goal) => until(() => traffic.outcomes.length > goal))(traffic.outcomes.length + count);

test('with no executor, a function gives 503 and a time to retry', async () => {
  const { status, headers, json } = await nap();
  assert.deepEqual([status, headers['retry-after'], json.code], [503, '1', 'no_executor']);
});

test('an executor that joins, and leaves by SIGTERM, fails no request', async () => {
  steady = await startExecutor();
  const traffic = load(nap, 16);
  const leaving = await startExecutor();
  await until(async () => (await leaving.metric(/^maki_executor_calls/)) > 0);
  assert.equal(await leaving.stop(), 0);
  await more(traffic);
  assert.deepEqual(statuses(await traffic.stop()), [200]);
});

for (const listener of ['auto', 'uws', 'node']) {
  test(`a gateway (${listener}) that gets SIGTERM answers all that it accepted`, async () => {
    const leaving = await startGateway({}, ['--listener', listener]);
    const slow = leaving.get('/run', { script: (w) => w.sleep(1_500) });
    const traffic = load(() => leaving.get('/run', { script: (w) => w.sleep(20) }), 16);
    await more(traffic);
    assert.equal(await leaving.stop(), 0);
    assert.equal((await slow).status, 200);
    assert.deepEqual(statuses(await traffic.stop()), [200, 'ECONNREFUSED']);
  });
}

test('SIGKILL of an executor fails only its own calls, with 502, and runs none again', async () => {
  const victim = await startExecutor();
  const held = [];
  const port = await upstream((_, response) => held.push(response));
  const posts = [];
  const onVictim = () => victim.metric(/^maki_executor_calls/);
  while (posts.length < 8 || (await onVictim()) % posts.length === 0) {
    posts.push(
      gateway.get('/run', { body: 'x', script: (w, to) => w.send(`http://127.0.0.1:${to}/`).status, data: port }),
    );
    await until(() => held.length === posts.length);
  }
  const lost = await onVictim();
  const traffic = load(nap, 8);
  await more(traffic);
  process.kill(descendants(victim.child.pid)[0], 'SIGKILL');
  await victim.stop('SIGKILL');
  // The others are still held, far from their time limit, so these answers can only be the losses.
  const answered = [];
  for (const post of posts) post.then(({ status }) => answered.push(status));
  await until(() => answered.length === lost);
  assert.deepEqual(answered, Array(lost).fill(502));
  for (const response of held) response.end();
  assert.equal((await Promise.all(posts)).filter(({ status }) => status === 200).length, posts.length - lost);
  assert.equal(held.length, posts.length);
  await more(traffic);
  const failed = (await traffic.stop()).filter(({ status }) => status !== 200);
  assert.ok(failed.length <= 8 && failed.every(({ status }) => status === 502), `${statuses(failed)}`);
});

test("a gateway's death ends its calls on the executor", async () => {
  const doomed = await startGateway();
  await sync(project({ 'raw.wasm': guest('standard') }, functionOf('raw.wasm'), 'events.test'));
  const script = (w) => {
    for (const response = w.start(); ; w.sleep(50)) response.write('tick');
  };
  await once(
    open(doomed.port, '/raw', { host: 'events.test', script })
      .on('error', () => {})
      .end(),
    'response',
  );
  assert.equal(await steady.metric(/^maki_executor_calls/), 1);
  await doomed.stop('SIGKILL');
  await until(async () => (await steady.metric(/^maki_executor_calls/)) === 0);
});

test('50 syncs under load fail no request, and no response mixes releases', async () => {
  const { connection } = await connectBus({ servers: [nats.url] }, 'deployer');
  after(() => connection.close());
  const inspect = createInspector(SHARED_CACHE);
  const read = (w) =>
    `${w.config.get('V')} ${w.readAll(w.preopens.getDirectories()[0][0].openAt({}, 'v', {}, { read: true }).readViaStream(0n))}`;
  const append = scriptOf((w) => ({ content: w.bytes(`"${w.config.get('V')} ${w.text(w.content)}"`) }));
  const release = async (number) => {
    const toml = `${functionOf('run.wasm', `env = { V = "${number}" }`)}[[domain.transforms]]\npath = "t.wasm"\nfiles = "v"\nenv = { V = "${number}", SCRIPT = "${append}" }`;
    const file = project(
      { v: String(number), 'run.wasm': guest('handler'), 't.wasm': guest('transform') },
      toml,
      'busy.test',
    );
    await publish(connection, await draftProject(loadProject(file), inspect, () => {}), {
      dryRun: false,
      progress() {},
    });
  };
  await release(0);
  const traffics = ['/run', '/v'].map((path) =>
    load(() => sleep(2).then(() => gateway.get(path, { host: 'busy.test', script: read })), 3),
  );
  for (let number = 1; number <= 50; number++) await release(number);
  for (const traffic of traffics) {
    const outcomes = await traffic.stop();
    assert.deepEqual(statuses(outcomes), [200]);
    const pairs = new Set(outcomes.map(({ json }) => json));
    assert.deepEqual(
      [...pairs].filter((pair) => !/^(\d+) \1$/.test(pair)),
      [],
    );
    assert.ok(pairs.size >= 45, `${pairs.size} releases were seen`);
  }
});

test('without NATS, files are served, also after a restart; then all recovers unaided', async () => {
  const traffic = load(() => sleep(2).then(() => gateway.get('/')), 2);
  await nats.process.stop('SIGKILL');
  await until(async () => (await nap()).status === 503);
  await more(traffic);
  assert.deepEqual(statuses(await traffic.stop()), [200]);
  await until(async () => (await steady.admin('/ready')).status === 503);

  await gateway.stop();
  gateway = await startGateway({ dataDir: gateway.dataDir });
  assert.deepEqual([(await gateway.get('/')).text, (await nap()).status], ['home', 503]);
  assert.equal((await gateway.get('/v', { host: 'busy.test' })).text, '50');
  await nats.restart();
  await until(async () => (await nap()).status === 200);
});

test('a node that missed syncs catches up', async () => {
  await gateway.stop();
  await sync(rewrite(config, { 'index.html': 'newer' }) && config);
  await mustMaki(['domain', 'remove', 'busy.test', '--nats', nats.url]);
  gateway = await startGateway({ dataDir: gateway.dataDir });
  assert.deepEqual(
    [(await gateway.get('/')).text, (await gateway.get('/v', { host: 'busy.test' })).status],
    ['newer', 404],
  );
});
