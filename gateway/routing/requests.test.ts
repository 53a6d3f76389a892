import assert from 'node:assert/strict';
import { posix } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { parseNetRule } from '../../config/network.ts';
import { chooseRange } from '../static/conditions.ts';
import { isDue, retryDelay } from '../tls/acme.ts';
import { bodyLength, identify } from './client.ts';
import { encodePath, normalPath } from './paths.ts';

test('a normal path has no dot segment, and is what POSIX makes of it', () => {
  const raw = fc
    .array(fc.constantFrom('a', '.b', '', '.', '..', '%2e', '%2E%2e', '%2F', 'é', '%25', '+'), { minLength: 1 })
    .map((parts) => `/${parts.join('/')}`);
  const property = fc.property(raw, (path) => {
    const expected = posix.normalize(`/root${decodeURIComponent(path)}`);
    const normal = normalPath(path);
    if (normal === undefined) assert.doesNotMatch(expected, /^\/root(\/|$)/);
    else assert.equal(`/root${normal}`.replace(/\/$/, ''), expected.replace(/\/$/, ''));
    if (normal) assert.equal(normalPath(encodePath(normal)), normal);
  });
  fc.assert(property, { seed: 15, numRuns: 2_000 });
  assert.deepEqual(['/%', '/%ff', '/a%00', 'a', '*'].map(normalPath), Array(5).fill(undefined));
});

test('a chosen range always lies within the content', () => {
  const bound = fc.option(fc.nat(30), { nil: '' });
  const property = fc.property(bound, bound, fc.integer({ min: 1, max: 20 }), (first, last, size) => {
    const range = chooseRange(['range', `bytes=${first}-${last}`], size, { etag: '""' });
    const [start, end] =
      first === '' ? [Math.max(0, size - last), size - 1] : [first, Math.min(last === '' ? size : last, size - 1)];
    if (first === '' && last === '') assert.equal(range, undefined);
    else
      assert.deepEqual(
        typeof range === 'object' ? [range.start, range.end] : range,
        start <= end ? [start, end] : 'unsatisfiable',
      );
  });
  fc.assert(property, { seed: 16, numRuns: 1_000 });
});

test('framing that two parsers could read differently has no length', () => {
  const [length, coding] = ['content-length', 'transfer-encoding'];
  const lists = [
    [],
    [length, '5'],
    [coding, 'Chunked'],
    [length, '5', length, '5'],
    [length, '5', coding, 'chunked'],
    [length, '+5'],
    [coding, 'gzip, chunked'],
  ];
  assert.deepEqual(lists.map(bodyLength), [0, 5, undefined, ...Array(4).fill(Number.NaN)]);
});

test('the client is the last hop that no trusted proxy stands for', () => {
  const proxies = [parseNetRule('10.0.0.0/8')];
  const headers = [
    'x-forwarded-for',
    '192.0.2.66, 192.0.2.7:51000',
    'x-forwarded-for',
    '10.1.1.1',
    'x-forwarded-proto',
    'https',
  ];
  assert.deepEqual(identify('10.0.0.1', false, headers, proxies), { address: '192.0.2.7', secure: true });
  assert.deepEqual(identify('192.0.2.9', false, headers, proxies), { address: '192.0.2.9', secure: false });
  assert.deepEqual(identify('10.0.0.1', false, ['x-forwarded-for', '<script>'], proxies), {
    address: '10.0.0.1',
    secure: false,
  });
});

test('certificates are renewed with a third of their life left, and failures back off to a day', () => {
  const held = (source) => ({ stored: { source }, validity: { from: new Date(0), to: new Date(90) } });
  assert.deepEqual(
    [59, 61].map((now) => isDue(held('acme'), now)),
    [false, true],
  );
  assert.deepEqual(
    [89, 91].map((now) => isDue(held('added'), now)),
    [false, true],
  );
  assert.deepEqual([1, 2, 30].map(retryDelay), [120_000, 240_000, 86_400_000]);
});
