import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { copyToPassOn, dispose, share } from './recycling.ts';

test('only the last part of an unshared copy frees it', () => {
  const foreign = randomBytes(20_000);
  const [own, shared] = [copyToPassOn(foreign), copyToPassOn(foreign)];
  share(shared.subarray(0, 1));
  for (const bytes of [foreign, shared, own.subarray(0, 19_999)]) dispose(bytes);
  assert.deepEqual([own, shared], [foreign, foreign]);
  dispose(own.subarray(19_999));
  assert.deepEqual([own.length, foreign.length], [0, 20_000]);
});
