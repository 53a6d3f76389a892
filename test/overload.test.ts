// How much is answered, and how soon, is for the benchmark to say. These hold on a machine of any speed.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { statuses } from './support/http.ts';
import { functionOf, guest, project, startNode } from './support/node.ts';
import { busyHandler, CLOCK, componentOf, HANDLER_EXPORT, handlerModule, watHandler } from './support/wat.ts';

const sinking = handlerModule({ items: '(func $down (call $down))' }).replace(
  '(local.set $at (global.get $heap))',
  '(call $down)',
);
const files = {
  'busy.wasm': await busyHandler(20_000_000),
  'run.wasm': guest('handler'),
  'nap.wasm': await watHandler({ ...CLOCK, code: '(call $block (call $after (i64.const 8000000000)))' }),
  'sink.wasm': await componentOf(sinking, HANDLER_EXPORT),
};
const node = await startNode();
await node.sync(
  project(
    files,
    ['busy', 'run', 'sink'].map((name) => functionOf(`${name}.wasm`)).join('') +
      functionOf('nap.wasm', 'timeout_ms = 30000'),
  ),
);
const burst = (count, path, options) => Promise.all(Array.from({ length: count }, () => node.get(path, options)));

test('of a burst far beyond capacity, some calls are answered and nearly all others are refused', async () => {
  const beside = burst(940, '/busy');
  const outcomes = await Promise.all([beside, burst(1, '/run', { script: () => 1 })]);
  const [answered, refused] = [200, 503].map((status) => outcomes[0].filter((it) => it.status === status));
  assert.ok(
    answered.length >= 10 && answered.length + refused.length >= 900,
    `${answered.length} answered, ${refused.length} refused`,
  );
  assert.deepEqual([refused[0].json.code, refused[0].headers['retry-after']], ['overloaded', '1']);
  assert.equal(await node.metric(/^maki_limit_hits_total.*limit="queue"/), refused.length);
  assert.ok(node.records().filter(({ msg }) => /more calls are waiting than can finish/.test(msg)).length < 10);
  assert.deepEqual(statuses([...outcomes[1], ...(await burst(3, '/busy'))]), [200]);
});

test('40 JavaScript calls at once are answered by a few instances', async () => {
  assert.deepEqual(statuses(await burst(40, '/run', { script: () => 1 })), [200]);
  assert.ok((await node.metric(/^maki_cold_starts_total.*run.wasm/)) < 10);
});

test('1,500 calls that only wait overlap', async () => {
  assert.deepEqual(statuses(await burst(1_500, '/nap')), [200]);
});

test('an allocator that overflows the stack is logged, and its instance freed', async () => {
  const before = await node.metric(/^maki_instances/);
  assert.deepEqual(statuses(await burst(3, '/sink')), [500]);
  await node.waitFor(/sink.wasm.*Maximum call stack/, 5_000);
  assert.equal(await node.metric(/^maki_instances/), before - 1);
});
