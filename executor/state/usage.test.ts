import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { connectBus } from '../../bus/connect.ts';
import { BUCKET, Bucket } from '../../sync/bucket.ts';
import { createBuckets } from '../../sync/setup.ts';
import { startNats } from '../../test/support/nats.ts';
import { domainStore } from './domain-store.ts';
import { Usage } from './usage.ts';
import { SharedUsage } from './usage-record.ts';

const { connection } = await connectBus({ servers: [(await startNats()).url] }, 'executor');
after(() => connection.close());
await createBuckets(connection);
const state = new Bucket(connection, BUCKET.state);

for (const [change, leftBytes, make] of [
  ['deletion', 600_000, (store) => store.delete('b', 'small')],
  ['growth', 730_000, (store) => store.put('b', 'small', new Uint8Array(130_000))],
]) {
  test(`a ${change} that another executor counts before it is reported is not taken twice`, async () => {
    const shared = new SharedUsage(state, change);
    const usage = new Usage(shared, 1_000_000);
    const store = domainStore(state, change, usage);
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
