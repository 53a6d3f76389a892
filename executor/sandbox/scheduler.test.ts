import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SLICE_MS } from '../../config/limits.ts';
import { Scheduler } from './scheduler.ts';

test("an owner's many long tasks do not hold up another's", async () => {
  const scheduler = new Scheduler();
  const order = [];
  const add = (owner) =>
    new Promise((done) =>
      scheduler.add(owner, () => {
        for (const end = performance.now() + SLICE_MS; performance.now() < end; );
        done(order.push(owner));
      }),
    );
  await Promise.all([...Array(5).fill('flood'), 'a', 'a', 'b'].map(add));
  assert.deepEqual(order, ['flood', 'a', 'b', 'flood', 'a', 'flood', 'flood', 'flood']);
});
