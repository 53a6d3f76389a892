import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { connectBus } from '../../bus/connect.ts';
import { BUCKET, Bucket } from '../../sync/bucket.ts';
import { createBuckets } from '../../sync/setup.ts';
import { startNats } from '../../test/support/nats.ts';
import { QuotaExceeded } from '../capabilities/keyvalue/store.ts';
import { domainStore } from './domain-store.ts';
import { Usage } from './usage.ts';
import { SharedUsage } from './usage-record.ts';

const { connection } = await connectBus({ servers: [(await startNats()).url] }, 'executor');
after(() => connection.close());
await createBuckets(connection);
const state = new Bucket(connection, BUCKET.state);

const QUOTA = 1_000_000;
function executorOf(domain, bucket = state) {
  const usage = new Usage(new SharedUsage(state, domain), QUOTA);
  return { usage, store: domainStore(bucket, domain, usage) };
}

for (const [change, leftBytes, make] of [
  ['deletion', 600_000, (store) => store.delete('b', 'small')],
  ['growth', 730_000, (store) => store.put('b', 'small', new Uint8Array(130_000))],
]) {
  test(`a ${change} that another executor counts before it is reported is not taken twice`, async () => {
    const shared = new SharedUsage(state, change);
    const { usage, store } = executorOf(change);
    await store.put('b', 'large', new Uint8Array(600_000));
    await store.put('b', 'small', new Uint8Array(100_000));
    await usage.sync();

    await make(store);
    await shared.count(() => true);
    await usage.sync();
    assert.ok(usage.bytes >= leftBytes, `${usage.bytes}`);
    await shared.count(({ loose }) => loose);
    await usage.sync();
    assert.ok(usage.bytes >= leftBytes && usage.bytes < leftBytes + 500, `${usage.bytes}`);
  });
}

const attempt = (store, key, size) =>
  store.put('b', key, new Uint8Array(size)).catch((error) => {
    assert.ok(error instanceof QuotaExceeded, error);
    return false;
  });

/** The state bucket, with writes that reach NATS only once they are let through. */
function heldBucket() {
  const [arrived, through] = [Promise.withResolvers(), Promise.withResolvers()];
  const bucket = new Bucket(connection, BUCKET.state);
  bucket.put = async (...values) => {
    arrived.resolve();
    await through.promise;
    return state.put(...values);
  };
  return { bucket, arrived: arrived.promise, letThrough: through.resolve };
}

test('a count does not give away the room of a write that is under way', async () => {
  const { bucket, arrived, letThrough } = heldBucket();
  const [slow, other] = [executorOf('slow', bucket), executorOf('slow')];
  const writing = attempt(slow.store, 'first', 450_000);
  await arrived;
  await new SharedUsage(state, 'slow').count(() => true);
  assert.deepEqual([await attempt(other.store, 'a', 400_000), await attempt(other.store, 'b', 400_000)], [true, false]);
  letThrough();
  assert.equal(await writing, true);
});

test('the room of a write whose executor died comes back', async (t) => {
  const { bucket, arrived } = heldBucket();
  void attempt(executorOf('dead', bucket).store, 'first', 450_000);
  await arrived;
  const shared = new SharedUsage(state, 'dead');
  const counted = async () => {
    await shared.count(({ loose }) => loose);
    return (await shared.update(() => undefined)).record.bytes;
  };
  assert.ok((await counted()) > 450_000);
  t.mock.timers.enable({ apis: ['Date'], now: Date.now() + 60_000 });
  assert.equal(await counted(), 0);
});

test('writes that begin together on two executors are all reported before they are stored', async () => {
  const executors = [executorOf('burst'), executorOf('burst')];
  for (const { usage } of executors) await usage.isTight(0);
  const outcomes = await Promise.all(
    executors.flatMap(({ store }, number) =>
      Array.from({ length: 18 }, (_, at) => attempt(store, `${number}-${at}`, 50_000)),
    ),
  );
  const bytes = outcomes.filter(Boolean).length * 50_000;
  assert.ok(bytes > QUOTA / 2 && bytes <= QUOTA * (1 + 2 / 16), `${bytes} bytes stored`);
});
