import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  MAX_PENDING_NAMES_PER_DOMAIN,
  MAX_RESOLVER_THREADS_PER_DOMAIN,
  MAX_RESOLVER_WAIT_MS,
} from '../../../config/limits.ts';
import { createEngine, heldBy } from '../../../test/support/sandbox.ts';
import { Names } from './names.ts';

test("names that hang take only their own domain's threads, and wait only so long for one", async (t) => {
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const engine = createEngine();
  const hanging = [];
  const names = new Names(engine.ledger, (name) =>
    name === 'quick.test' ? Promise.resolve(['127.0.0.1']) : new Promise((resolve) => hanging.push(resolve)),
  );
  const ask = (name) => names.resolve('a.test', name).catch(({ code }) => code);
  const asked = Array.from({ length: MAX_PENDING_NAMES_PER_DOMAIN }, (_, at) => ask(`${at}.test`));
  const again = ask('0.test');
  assert.equal(await ask('one-more.test'), 'EAI_AGAIN');
  assert.deepEqual(await names.resolve('b.test', 'quick.test'), ['127.0.0.1']);
  assert.deepEqual(heldBy(engine), {
    pendingNames: MAX_PENDING_NAMES_PER_DOMAIN,
    resolverThreads: MAX_RESOLVER_THREADS_PER_DOMAIN,
  });

  hanging[0](['127.0.0.2']);
  assert.deepEqual(await Promise.all([asked[0], again, ask('0.test')]), Array(3).fill(['127.0.0.2']));
  assert.equal(hanging.length, MAX_RESOLVER_THREADS_PER_DOMAIN + 1);
  t.mock.timers.tick(MAX_RESOLVER_WAIT_MS);
  assert.deepEqual(new Set(await Promise.all(asked.slice(hanging.length))), new Set(['EAI_AGAIN']));
  for (const answer of hanging) answer([]);
  await Promise.all(asked);
  assert.deepEqual(heldBy(engine), {});
});
