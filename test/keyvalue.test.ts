import assert from 'node:assert/strict';
import { test } from 'node:test';
import { functionOf, guest, project, startNode } from './support/node.ts';

const functions = functionOf('run.wasm', 'timeout_ms = 30000') + functionOf('spin.wasm', 'env = { A = "b" }');
const config = project(
  { 'run.wasm': guest('handler'), 'spin.wasm': guest('spin') },
  `${functions}[[domain]]\nname = "other.test"\npath = "public"\n${functions}`,
);
let node = await startNode(['--executors', 2]);
await node.sync(config);

test('any string is a key, private to its bucket and its domain', async () => {
  const keys = ['', 'a.b', 'a=b', '*', '>', 'a b\r\n', '日本語', '_', '\0', 'é'.repeat(256)];
  const script = (w, all) => {
    const bucket = w.store.open('a.> b');
    for (const key of all) bucket.set(key, w.bytes(`of ${key}`));
    bucket.delete('*');
    return [
      all.map((key) => bucket.get(key) && w.text(bucket.get(key))),
      bucket.listKeys(undefined).keys,
      w.store.open('').exists('a.b'),
    ];
  };
  const kept = keys.filter((key) => key !== '*');
  assert.deepEqual(await node.evaluate('/run', script, keys), [
    keys.map((key) => (key === '*' ? null : `of ${key}`)),
    kept,
    false,
  ]);
  assert.deepEqual(
    (await node.get('/run', { host: 'other.test', script: (w) => w.store.open('a.> b').listKeys(undefined).keys }))
      .json,
    [],
  );
});

test('batches, empty values and pages of keys', async () => {
  const script = (w) => {
    const bucket = w.store.open('many');
    for (const half of [0, 1])
      w.batch.setMany(
        bucket,
        Array.from({ length: 150 }, (_, at) => [`k${half * 150 + at}`, w.bytes('')]),
      );
    w.batch.deleteMany(bucket, ['k0', 'none']);
    const first = bucket.listKeys(undefined);
    const second = bucket.listKeys(first.cursor);
    return [
      first.keys.length,
      new Set([...first.keys, ...second.keys]).size,
      second.cursor,
      w.batch.getMany(bucket, ['k0', 'k1']).map((it) => it?.[0]),
    ];
  };
  assert.deepEqual(await node.evaluate('/run', script), [256, 299, null, [null, 'k1']]);
});

test('limits are errors that name them', async () => {
  const script = (w) => {
    const bucket = w.store.open('');
    bucket.set('text', new Uint8Array(512 * 1024));
    const attempts = [
      () => bucket.get('k'.repeat(513)),
      () => bucket.set('k', new Uint8Array(512 * 1024 + 1)),
      () => w.batch.getMany(bucket, Array(257).fill('k')),
      () => w.atomics.increment(bucket, 'text', 1n),
    ];
    return attempts.map((run) => w.attempt(run).error.val);
  };
  assert.deepEqual(await node.evaluate('/run', script), [
    'the key has 513 bytes, but the limit is 512',
    'the value has 524289 bytes, but the limit is 524288',
    'the batch has 257 keys, but the limit is 256',
    'the value is not a counter',
  ]);
});

test('increments are exact across executors', async () => {
  const script = (w) => {
    w.logging.log('info', '', 'counting');
    return w.atomics.increment(w.store.open(''), 'hits', 1n);
  };
  const counts = await Promise.all(Array.from({ length: 300 }, () => node.evaluate('/run', script)));
  assert.deepEqual(
    counts.sort((a, b) => a - b),
    counts.map((_, at) => at + 1),
  );
  assert.equal(
    new Set(
      node
        .records()
        .filter(({ msg }) => msg === 'counting')
        .map(({ pid }) => pid),
    ).size,
    2,
  );
});

test("Spin's drafts share the same state, and add compare-and-swap", async () => {
  const script = (w) => {
    const bucket = w.store.open('');
    const [first, second] = [w.atomics.Cas.new(bucket, 'cas'), w.atomics.Cas.new(bucket, 'cas')];
    w.atomics.swap(first, w.bytes('won'));
    const { error } = w.attempt(() => w.atomics.swap(second, w.bytes('lost')));
    return [
      w.atomics.increment(bucket, 'hits', -301n),
      error.tag,
      w.text(error.val.current()),
      w.batch.getMany(bucket, ['none']),
      w.config.get('A'),
    ];
  };
  assert.deepEqual(await node.evaluate('/spin', script), [-1, 'cas-failed', 'won', [['none', null]], 'b']);
});

test('state outlives a restart', async () => {
  await node.stop();
  node = await startNode([], { dataDir: node.dataDir });
  assert.equal(await node.evaluate('/run', (w) => w.text(w.store.open('').get('cas'))), 'won');
});
