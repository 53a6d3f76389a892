import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { MAX_CRYPTO_THREADS_PER_DOMAIN } from '../../../config/limits.ts';
import { createEngine, heldBy } from '../../../test/support/sandbox.ts';
import { GuestCall } from '../guest-call.ts';
import { provideCryptoThreads } from './crypto.ts';

test("a domain's work holds its threads though its calls end, and leaves the rest to others", async () => {
  const engine = createEngine();
  const threads = provideCryptoThreads(engine)();
  const callOf = (domain) =>
    new GuestCall({ domain, timeoutMs: 1_000, ledger: engine.ledger, grants: new Map() }, 'id');
  const running = [];
  const work = () => new Promise((resolve) => running.push(resolve));
  const calls = Array.from({ length: MAX_CRYPTO_THREADS_PER_DOMAIN + 2 }, () => callOf('a.test'));
  const results = calls.map((call) => threads.run(call, work));
  for (const call of calls.slice(0, -1)) call.end(undefined);
  assert.equal(await threads.run(callOf('b.test'), async () => 'other'), 'other');
  assert.deepEqual(
    [running.length, heldBy(engine)],
    [MAX_CRYPTO_THREADS_PER_DOMAIN, { cryptoThreads: MAX_CRYPTO_THREADS_PER_DOMAIN }],
  );

  // Of the two that wait, only the one whose call lives gets its work done.
  for (const finish of running.splice(0)) finish('early');
  await nextTurn();
  assert.equal(running.length, 1);
  running[0]('late');
  assert.deepEqual([(await Promise.all(results)).slice(-2), heldBy(engine)], [[undefined, 'late'], {}]);
});
