import assert from 'node:assert/strict';
import { test } from 'node:test';
import { functionOf, guest, project, startNode } from './support/node.ts';
import { until } from './support/processes.ts';

const QUOTA = 2 * 2 ** 20;
const functions = functionOf('run.wasm', 'timeout_ms = 30000');
const config = project(
  { 'run.wasm': guest('handler') },
  `${functions}[[domain]]\nname = "other.test"\npath = "public"\n${functions}`,
);
const flags = ['--executors', 2, '--kv-quota-mb', 2];
let node = await startNode(flags);
await node.sync(config);

const usageOf = (domain) => node.metric(new RegExp(`^maki_kv_bytes.*"${domain}"`));
const storeOne = (w, [key, size]) =>
  w.attempt(() => w.store.open('b').set(key, new Uint8Array(size)))?.error.val ?? 'stored';
const set = async (key, size, host) => (await node.get('/run', { host, script: storeOne, data: [key, size] })).json;
const keysOf = async (host) =>
  (await node.get('/run', { host, script: (w) => w.store.open('b').listKeys(undefined).keys })).json;
/** Keys and JetStream's own bytes count too, but are less than a kilobyte here. */
const untilUsage = (domain, bytes) =>
  until(async () => ((it) => it >= bytes && it < bytes + 2_000)(await usageOf(domain)));

test('writing one key again and again uses no more of the quota', async () => {
  for (let count = 0; count < 30; count++) assert.equal(await set('same', 200_000), 'stored');
  await untilUsage('site.test', 200_000);
});

test('a domain that fills its quota gets an error that names it, and another still writes', async () => {
  const outcomes = [];
  for (let count = 0; count < 11; count++) outcomes.push(await set(`k${count}`, 200_000));
  const refusal = `the domain's quota of ${QUOTA} bytes is used up. Delete keys, or raise --kv-quota-mb`;
  assert.deepEqual(outcomes, [...Array(9).fill('stored'), refusal, refusal]);
  await untilUsage('site.test', 2_000_000);
  assert.equal(await set('mine', 500_000, 'other.test'), 'stored');
  await untilUsage('other.test', 500_000);
});

test('at the quota a value can be replaced, and shrinking or deleting one makes room', async () => {
  assert.deepEqual([await set('k0', 200_000), await set('k1', 0)], ['stored', 'stored']);
  await node.evaluate('/run', (w) => w.store.open('b').delete('k2'));
  await untilUsage('site.test', 1_600_000);
  assert.equal(await set('new', 400_000), 'stored');
});

test('the count outlives a restart', async () => {
  await node.stop();
  node = await startNode(flags, { dataDir: node.dataDir });
  await untilUsage('site.test', 2_000_000);
  assert.match(await set('more', 200_000), /is used up/);
});

test('removing a domain keeps its data, until --delete-data deletes it and no other', async () => {
  assert.match(
    (await node.maki('domain', 'remove', 'site.test')).stdout,
    /kept until you repeat this with --delete-data/,
  );
  await node.sync(config);
  assert.equal((await keysOf()).length, 10);
  await node.json('domain', 'remove', 'site.test');
  assert.deepEqual(await node.json('domain', 'remove', 'Site.test', '--delete-data'), {
    domain: 'site.test',
    deletedKeys: 10,
  });
  assert.equal(await usageOf('site.test'), 0);
  assert.match(
    (await node.maki('domain', 'remove', 'site.test', '--delete-data')).stderr,
    /there is no domain "site.test"/,
  );
  await node.sync(config);
  assert.deepEqual([await keysOf(), await keysOf('other.test')], [[], ['mine']]);
});

test('writes that race on two executors stay near the quota', async () => {
  const outcomes = await Promise.all(Array.from({ length: 200 }, (_, at) => set(`race${at}`, 50_000)));
  const stored = outcomes.filter((it) => it === 'stored').length;
  assert.equal((await keysOf()).length, stored);
  assert.ok(stored * 50_000 > QUOTA / 2 && stored * 50_000 <= QUOTA * (1 + 2 / 16), `${stored} stored`);
});
