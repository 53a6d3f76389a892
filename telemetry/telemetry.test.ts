import assert from 'node:assert/strict';
import { test } from 'node:test';
import { formatRecord } from './log.ts';
import { Metrics } from './metrics.ts';

test("a guest's text cannot forge a line or steer a terminal", () => {
  const line = formatRecord({ time: '2026-01-01T00:00:00Z', level: 'info', msg: 'a\nb\r\x1b[2J\u202eé' });
  assert.ok(line.endsWith('a\\nb\\u000d\\u001b[2J\\u202eé'), line);
});

test('label sets are bounded, and nothing goes uncounted', () => {
  const metrics = new Metrics();
  const counter = metrics.counter('things_total', 'Things');
  for (let index = 0; index < 2_500; index++) counter({ domain: `d${index}` }).value++;
  const [{ values }] = metrics.snapshot();
  assert.equal(values.length, 2_001);
  assert.deepEqual(values.at(-1), { labels: { domain: 'other' }, value: 500 });
});
