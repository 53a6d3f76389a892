import assert from 'node:assert/strict';
import { test } from 'node:test';
import { retryAfterMs } from './authority-limits.ts';

test('Retry-After is seconds or a date, and at most 30 days', () => {
  const now = Date.parse('2030-01-01T00:00:00Z');
  const headers = [
    '122400',
    'Tue, 01 Jan 2030 01:00:00 GMT',
    'Mon, 31 Dec 2029 00:00:00 GMT',
    '9'.repeat(30),
    '-1',
    'soon',
    undefined,
  ];
  assert.deepEqual(
    headers.map((header) => retryAfterMs(header, now)),
    [122_400_000, 3_600_000, 0, 30 * 864e5, undefined, undefined, undefined],
  );
});
