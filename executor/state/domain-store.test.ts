import assert from 'node:assert/strict';
import { test } from 'node:test';
import { connect } from '@nats-io/transport-node';
import { BUCKET, Bucket } from '../../sync/bucket.ts';
import { createBuckets } from '../../sync/setup.ts';
import { startNats } from '../../test/support/nats.ts';
import { domainStore } from './domain-store.ts';
import { Usage } from './usage.ts';
import { SharedUsage } from './usage-record.ts';

const { url } = await startNats(`jetstream {}
  authorization { users: [
    { user: full, password: p }
    { user: earlier, password: p, permissions { publish { deny: "$JS.API.STREAM.INFO.>" } } }
  ] }`);

async function open(t, user, domain) {
  const connection = await connect({ servers: url, user, pass: 'p' });
  t.after(() => connection.close());
  if (user === 'full') await createBuckets(connection, 1);
  const bucket = new Bucket(connection, BUCKET.state);
  const shared = new SharedUsage(bucket, domain);
  return { bucket, shared, store: domainStore(bucket, domain, new Usage(shared, 1_000_000)) };
}

test("all keys are listed, also for a user that may not ask for the stream's info", async (t) => {
  const { store } = await open(t, 'full', 'a.test');
  const keys = ['*', 'a.b', 'é'];
  for (const key of keys) await store.put('b', key, new Uint8Array(1));
  await store.put('other', 'k', new Uint8Array(1));
  assert.deepEqual((await store.allKeys('b')).sort(), keys);
  assert.deepEqual((await (await open(t, 'earlier', 'a.test')).store.allKeys('b')).sort(), keys);
});

test('an expired entry is absent, and goes when it is read or counted', async (t) => {
  const { store, bucket, shared } = await open(t, 'full', 'b.test');
  const details = { expiration: Date.now() / 1_000 + 60, metadata: '"é\\r\\n"' };
  for (const key of ['read', 'unread']) await store.put('b', key, new Uint8Array(1), undefined, details);
  assert.deepEqual((await store.get('b', 'read')).details, details);

  t.mock.timers.enable({ apis: ['Date'], now: Date.now() + 61_000 });
  const stored = async () => (await bucket.keys('v1.b=test.>')).total;
  assert.deepEqual([(await store.keys('b', 0, 10)).keys, await stored()], [[], 2]);
  assert.deepEqual([await store.get('b', 'read'), await stored()], [undefined, 1]);
  await shared.count(() => true);
  assert.equal(await stored(), 0);
});
