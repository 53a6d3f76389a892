import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { after, test } from 'node:test';
import { jetstream } from '@nats-io/jetstream';
import { Objm } from '@nats-io/obj';
import { connect } from '@nats-io/transport-node';
import fc from 'fast-check';
import { BLOB_CHUNK_BYTES } from '../config/limits.ts';
import { startNats } from '../test/support/nats.ts';
import { CHUNKS } from './blob-layout.ts';
import { BlobStore } from './blob-store.ts';
import { Uploader } from './blob-upload.ts';
import { BUCKET, Bucket } from './bucket.ts';
import { sha256 } from './formats.ts';
import { Pacer } from './pacer.ts';
import { createBuckets } from './setup.ts';

const { url } = await startNats(`jetstream {}
  authorization { users: [
    { user: full, password: p }
    { user: earlier, password: p, permissions { publish { deny: "$JS.API.DIRECT.GET.KV_maki-state" } } }
  ] }`);
const connectAs = async (user) =>
  ((it) => after(() => it.close()) ?? it)(await connect({ servers: url, user, pass: 'p' }));
const [connection, earlier] = [await connectAs('full'), await connectAs('earlier')];
await createBuckets(connection);
const store = new BlobStore(connection);
const upload = (bytes, read = bytes) =>
  new Uploader(connection, new Pacer()).put({
    hash: sha256(bytes),
    size: bytes.length,
    open: () => [read],
    ifChanged: 'it changed',
  });
const assertStored = async (bytes) => assert.ok((await store.readWhole(sha256(bytes))).equals(bytes));

test("blobs of any size are ones that NATS's object store reads, and the other way round", async () => {
  const objects = await new Objm(connection).open(BUCKET.blobs);
  for (const size of [0, 1, BLOB_CHUNK_BYTES, BLOB_CHUNK_BYTES + 1, 3_000_000]) {
    const [ours, theirs] = [randomBytes(size), randomBytes(size + 1)];
    await upload(ours);
    await objects.putBlob({ name: sha256(theirs), options: { max_chunk_size: 512 * 1024 } }, theirs);
    await Promise.all([ours, theirs].map(assertStored));
    assert.ok(ours.equals(await objects.getBlob(sha256(ours))), `${size}`);
  }
});

test('uploads of one blob at once leave it whole', async () => {
  const bytes = randomBytes(2_000_000);
  await Promise.all([1, 2, 3].map(() => upload(bytes)));
  await assertStored(bytes);
});

test('what an upload left of a file that changed, or after a lost chunk, is not resumed', async () => {
  const [changed, gapped] = [randomBytes(300_000), randomBytes(300_000)];
  await assert.rejects(upload(changed, randomBytes(200_000)), /it changed/);
  assert.equal(await store.has(sha256(changed)), false);
  await assert.rejects(upload(gapped, gapped.subarray(0, 3 * BLOB_CHUNK_BYTES)), /it changed/);
  const { streams } = await jetstream(connection).jetstreamManager();
  await streams.purge(`OBJ_${BUCKET.blobs}`, { filter: CHUNKS + sha256(gapped), keep: 2 });
  for (const bytes of [changed, gapped]) await upload(bytes).then(() => assertStored(bytes));
});

test('a store that is too large to list still tells which blobs it has', async () => {
  const blobs = Array.from({ length: 2_100 }, () => randomBytes(8));
  await Promise.all(blobs.map((bytes) => upload(bytes)));
  const [there, absent] = [sha256(blobs[7]), sha256(randomBytes(8))];
  assert.deepEqual([...(await store.storedAmong([there, absent]))], [there]);
  const stored = await store.storedAmong([...blobs.map(sha256), ...blobs.map((bytes) => sha256(bytes.subarray(1)))]);
  assert.deepEqual(
    [blobs.every((bytes) => stored.has(sha256(bytes))), stored.has(sha256(blobs.at(-1).subarray(1)))],
    [true, false],
  );
});

test('entries come in the order of their last change, with a scout or without', async () => {
  const [bucket, slow] = [new Bucket(connection, BUCKET.state), new Bucket(earlier, BUCKET.state)];
  const steps = fc.array(fc.tuple(fc.constantFrom('a', 'b'), fc.nat(30), fc.constantFrom(undefined, 0, 1, 40_000)), {
    maxLength: 60,
    size: 'max',
  });
  const property = fc.asyncProperty(steps, async (all) => {
    const keys = new Set();
    await bucket.erase('>');
    for (const [prefix, number, size] of all) {
      const key = `${prefix}.${number}`;
      keys.delete(key);
      await (size === undefined ? bucket.erase(key) : keys.add(key) && bucket.put(key, new Uint8Array(size)));
    }
    for (const reader of [bucket, slow])
      assert.deepEqual(
        await Array.fromAsync(reader.entries('a.*'), ({ key }) => key),
        [...keys].filter((key) => key.startsWith('a')),
      );
  });
  await fc.assert(property, { seed: 13, numRuns: 25 });
});

test('a page of entries takes a few round trips', async () => {
  const bucket = new Bucket(connection, BUCKET.state);
  for (let at = 0; at < 600; at++) await bucket.put(`${at % 4 ? 'other' : 'page'}.${at}`, 'value');
  // A request that is sent after an answer came is one round trip further than that answer's.
  const next = bucket.next.bind(bucket);
  let reached = 0;
  bucket.next = async (...values) => {
    const own = reached + 1;
    return next(...values).finally(() => {
      reached = Math.max(reached, own);
    });
  };
  assert.equal((await Array.fromAsync(bucket.entries('page.*'))).length, 150);
  assert.ok(reached <= 4, `${reached}`);
});

test('a pacer waits while earlier requests get on, and gives all up once nothing does', async (t) => {
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const [pacer, answers] = [new Pacer(), [1, 2, 3, 4].map(() => Promise.withResolvers())];
  const outcomes = answers.map(({ promise }) => pacer.run(100, () => promise).catch((error) => error.message));
  for (const at of [0, 1]) {
    t.mock.timers.tick(3_900);
    answers[at].resolve('answered');
    await outcomes[at];
  }
  t.mock.timers.tick(4_100);
  const stalled = 'nothing has crossed the link to NATS for 4 s';
  assert.deepEqual(await Promise.all(outcomes), ['answered', 'answered', stalled, stalled]);
});
