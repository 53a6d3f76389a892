import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Ledger, UNIT } from '../../../ledger/ledger.ts';
import { memoryStore } from '../../state/memory-store.ts';
import { GuestCall } from '../guest-call.ts';
import { GuestBucket } from './bucket.ts';
import { provideStore } from './store.ts';

const VALUE_BYTES = 500_000;

/** The key `large` has a value, and reading `late` waits for `answer`. */
async function bucketWithLateKey() {
  const [store, ledger, late] = [memoryStore(), new Ledger({}), Promise.withResolvers()];
  await store.put('b', 'large', new Uint8Array(VALUE_BYTES));
  const slow = { ...store, get: (bucket, key) => (key === 'late' ? late.promise : store.get(bucket, key)) };
  const call = new GuestCall(
    { domain: 'a.test', timeoutMs: 1_000, ledger, grants: new Map([[provideStore, slow]]) },
    '',
  );
  return {
    bucket: new GuestBucket(call, 'b', String),
    held: () => ledger.held(UNIT.bufferBytes),
    answer: late.resolve,
  };
}

test('the values of a batch count as they arrive, while another is still awaited', async () => {
  const { bucket, held, answer } = await bucketWithLateKey();
  const reading = bucket.getMany(['late', 'large', 'large']);
  await nextTurn();
  assert.equal(held(), 'latelargelarge'.length + 2 * VALUE_BYTES);
  answer(undefined);
  assert.deepEqual(
    (await reading).map((value) => value?.length),
    [undefined, VALUE_BYTES, VALUE_BYTES],
  );
  assert.equal(held(), 0);
});

test('a batch whose large values follow absent ones holds no more than a call may', async () => {
  const { bucket, held, answer } = await bucketWithLateKey();
  const reading = bucket.getMany([...Array(16).fill('none'), 'late', ...Array(95).fill('large')]);
  await nextTurn();
  assert.equal(Math.floor(held() / VALUE_BYTES), 33);
  answer(undefined);
  await assert.rejects(reading, /made the host hold more than 16777216 bytes/);
  assert.equal(held(), 0);
});
