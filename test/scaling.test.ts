import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { statuses, upstream } from './support/http.ts';
import { startNats } from './support/nats.ts';
import { functionOf, guest, project, startNode } from './support/node.ts';
import { until } from './support/processes.ts';
import { CLOCK, watHandler } from './support/wat.ts';

const { url } = await startNats();
const start = (command, ...flags) => startNode(['--nats', url, '--allow-net', '127.0.0.1', ...flags], { command });
const near = await start('serve', '--node', 'near');
const sleeper = await watHandler({
  ...CLOCK,
  code: '(call $block (call $after (i64.const -1)))',
});
const files = {
  'run.wasm': guest('handler'),
  'spin.wasm': await watHandler({ code: '(loop (br 0))' }),
  'sleep.wasm': sleeper,
};
const functions = [
  functionOf('run.wasm'),
  functionOf('run.wasm', 'route = "/brief"\ntimeout_ms = 300'),
  ...['spin', 'sleep'].map((name) => functionOf(`${name}.wasm`, 'timeout_ms = 30000')),
].join('');
await near.sync(project(files, `${functions}[[domain]]\nname = "other.test"\npath = "public"\n${functions}`));
const where = async (gateway, host) =>
  ((it) => it.json.code ?? it.json)(await gateway.get('/run', { host, script: (w) => w.node.name }));
const isIdle = async () => (await near.metric(/^maki_executor_calls/)) === 0;

/** Sends requests that stay open until the returned function is called. */
function flood(path, count, outcomes = []) {
  const controller = new AbortController();
  for (let sent = 0; sent < count; sent++)
    near.get(path, { signal: AbortSignal.any([controller.signal]) }).then(
      (it) => outcomes.push(it),
      () => {},
    );
  return () => controller.abort() ?? until(isIdle);
}

test('a domain that spins cannot starve another', async () => {
  const stop = flood('/spin', 300);
  await until(async () => (await near.metric(/^maki_executor_calls/)) === 300);
  // Behind 300 slices of 2 ms, each of these would pass its time limit of 300 ms.
  for (let count = 0; count < 10; count++)
    assert.equal((await near.get('/brief', { host: 'other.test', script: () => 1 })).status, 200);
  await stop();
});

test('a domain that floods gets 503 beyond its queue, and another is still served', async () => {
  const refused = [];
  const stop = flood('/sleep', 2_048 + 50, refused);
  await until(() => refused.length === 50);
  assert.deepEqual([statuses(refused), refused[0].json.code], [[503], 'overloaded']);
  assert.equal(await where(near, 'other.test'), 'near');
  assert.equal(await near.metric(/^maki_limit_hits_total.*limit="queue"/), 50);
  await stop();
});

test('work that is past its deadline is dropped unrun', async () => {
  let runs = 0;
  const port = await upstream((_, response) => response.end(String(++runs)));
  const [pid] = await near.pids('executor');
  process.kill(pid, 'SIGSTOP');
  const late = near.get('/brief', { script: (w, to) => w.send(`http://127.0.0.1:${to}/`), data: port });
  await sleep(900);
  process.kill(pid, 'SIGCONT');
  assert.deepEqual([(await late).status, runs], [504, 0]);
});

test('a gateway prefers its own node, and spills when that is saturated or absent', async () => {
  const far = await start('executor', '--node', 'far', '--domains', 'site.test');
  for (let count = 0; count < 20; count++) assert.equal(await where(near), 'near');
  const stop = flood('/spin', 1);
  await until(async () => (await where(near)) === 'far');
  await stop();

  const lone = await start('gateway', '--node', 'lone');
  const seen = new Set();
  await until(async () => seen.add(await where(lone)).size === 2);
  assert.deepEqual(seen, new Set(['near', 'far']));
  await near.stop();
  assert.deepEqual([await where(lone), await where(lone, 'other.test')], ['far', 'no_executor']);
  await far.stop();
});

test('instances and compiled code are evicted under the budget, and come back when called', async () => {
  const node = await startNode(['--executor-memory-mb', 16]);
  const names = ['handler', 'spin'];
  const routes = Array.from({ length: 12 }, (_, at) => `/r${at}`);
  const toml = routes.map((route, at) => functionOf(`${names[at % 2]}.wasm`, `route = "${route}"`)).join('');
  await node.sync(project(Object.fromEntries(names.map((name) => [`${name}.wasm`, guest(name)])), toml));
  for (const route of [...routes, ...routes]) {
    assert.equal(await node.evaluate(route, () => 'up'), 'up');
    assert.ok(
      (await node.metric(/^maki_instance_bytes/)) <= 12 * 2 ** 20 &&
        (await node.metric(/^maki_code_bytes/)) < 8 * 2 ** 20,
    );
  }
  assert.ok((await node.metric(/^maki_cold_starts_total/)) > 2 * routes.length);
});
