// What crosses NATS between a gateway and its executors, as another client sees it.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { after, test } from 'node:test';
import { connectBus } from '../bus/connect.ts';
import { SUBJECT } from '../bus/subjects.ts';
import { startNats } from './support/nats.ts';
import { functionOf, guest, project, startNode } from './support/node.ts';
import { until } from './support/processes.ts';
import { watHandler } from './support/wat.ts';

const { url } = await startNats();
const start = (command, ...flags) => startNode(['--nats', url, '--node', 'here', ...flags], { command });
const names = Array.from({ length: 6 }, (_, at) => `d${at}.test`);
const functions = (name) => functionOf('run.wasm', `env = { OWNER = "${name}" }`) + functionOf('echo.wasm');
const others = names.slice(1).map((name) => `[[domain]]\nname = "${name}"\npath = "public"\n${functions(name)}`);
const files = { 'run.wasm': guest('handler'), 'echo.wasm': await watHandler() };
const gateway = await start('gateway');
await gateway.sync(project(files, functions(names[0]) + others.join(''), names[0]), '--nats', url);

const { connection } = await connectBus({ servers: [url] }, 'deployer');
after(() => connection.close());

async function messagesDuring(work) {
  const messages = [];
  // Not a domain's own subjects: NATS would take this client for an executor there.
  const subscriptions = [SUBJECT.gateway('*'), SUBJECT.executor('*'), SUBJECT.mixedCalls('here')].map((subject) =>
    connection.subscribe(subject, { callback: (_, message) => void messages.push(message) }),
  );
  await connection.flush();
  await work();
  await Promise.all(subscriptions.map((subscription) => subscription.drain()));
  return messages;
}

const body = randomBytes(1_000_000);

async function bytesOnBusForEcho() {
  const messages = await messagesDuring(async () => {
    assert.ok((await gateway.get('/echo', { host: names[0], body })).bytes.equals(body));
  });
  assert.ok(messages.some(({ subject }) => subject.startsWith('maki.gateway.')));
  return messages.reduce((sum, { data }) => sum + data.length, 0);
}

const lanesAre = (count) => until(async () => (await gateway.metric(/^maki_gateway_lanes/)) === count);

test('a large body takes the lane within a node, and the bus to any other executor', async () => {
  const near = await start('executor');
  await lanesAre(1);
  assert.ok((await bytesOnBusForEcho()) < 10_000);
  await near.stop();
  await lanesAre(0);
  for (const flags of [
    ['--node', 'there'],
    ['--lane', 'off'],
  ]) {
    const executor = await start('executor', ...flags);
    assert.ok((await bytesOnBusForEcho()) > 2 * body.length);
    await executor.stop();
  }
});

test('calls for several domains share a message, unless an executor of the node keeps to some domains', async () => {
  const hosts = [...names, ...names, ...names];
  const script = (w) => w.environment.getEnvironment().find(([name]) => name === 'OWNER')[1];
  const mixes = async () => {
    const messages = await messagesDuring(async () => {
      const answers = await Promise.all(hosts.map((host) => gateway.get('/echo', { host, body: host })));
      assert.deepEqual(
        answers.map(({ text }) => text),
        hosts,
      );
      const owners = await Promise.all(hosts.map((host) => gateway.get('/run', { host, script })));
      assert.deepEqual(
        owners.map(({ json }) => json),
        hosts,
      );
    });
    return messages.some(({ subject }) => subject === SUBJECT.mixedCalls('here'));
  };
  await start('executor');
  for (let round = 0; !(await mixes()); round++) assert.ok(round < 500);
  await start('executor', '--domains', names[1]);
  for (let round = 0; round < 5; round++) assert.equal(await mixes(), false);
});
