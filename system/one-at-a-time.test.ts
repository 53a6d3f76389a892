import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { oneAtATime } from './one-at-a-time.ts';

test('work of one name takes turns, also after some fails', async () => {
  const steps = [];
  const work = async () => {
    steps.push('begin');
    await sleep(20);
    steps.push('end');
    throw new Error('failed');
  };
  await Promise.allSettled([1, 2, 3].map(() => oneAtATime(`test ${process.pid}`, work)));
  assert.deepEqual(steps, ['begin', 'end', 'begin', 'end', 'begin', 'end']);
});
