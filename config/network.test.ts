import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { hostMatches, hostOfHeader, parseHostRule, parseNetRule } from './network.ts';

test('a Host header is matched without case, port or trailing dot', () => {
  const headers = [
    'Example.COM.:8080',
    'BÜCHER.example',
    '[0:0::1]:80',
    '127.0.0.1:',
    'a b',
    'a/b',
    'a@b',
    'a..b',
    'a:x',
    'a, b',
    '',
  ];
  assert.deepEqual(headers.map(hostOfHeader), [
    'example.com',
    'xn--bcher-kva.example',
    '::1',
    '127.0.0.1',
    ...Array(7).fill(undefined),
  ]);
});

test('any range comes back from its text', () => {
  const range = fc.oneof(fc.tuple(fc.ipV4(), fc.nat(32)), fc.tuple(fc.ipV6(), fc.nat(128)));
  const property = fc.property(
    range,
    fc.option(fc.integer({ min: 1, max: 65_535 }), { nil: undefined }),
    ([address, bits], port) => {
      assert.deepEqual(parseNetRule(`${address}/${bits}${port ? `:${port}` : ''}`), { address, bits, port });
    },
  );
  fc.assert(property, { seed: 9, numRuns: 500 });
});

test('a lone address is a range, and nonsense is refused', () => {
  assert.deepEqual(parseNetRule('10.0.0.5:5432'), { address: '10.0.0.5', bits: 32, port: 5432 });
  assert.deepEqual(parseNetRule('[::1]:80'), { address: '::1', bits: 128, port: 80 });
  assert.deepEqual(parseNetRule('::1'), { address: '::1', bits: 128, port: undefined });
  for (const text of ['localhost', '10.0.0.0/33', '10.0.0/8', '10.0.0.1:0', '10.0.0.1:70000', ''])
    assert.throws(() => parseNetRule(text), /not an address range/);
});

test('allowed_hosts entries match by name, wildcard and port', () => {
  const matches = (rule, host, port) => hostMatches(parseHostRule(rule), host, port);
  assert.deepEqual(
    ['a.example.com', 'a.b.example.com', 'example.com', 'badexample.com'].map((host) =>
      matches('*.Example.com', host, 1),
    ),
    [true, true, false, false],
  );
  assert.deepEqual(
    [443, 80, undefined].map((port) => matches('example.com:443', 'example.com', port)),
    [true, false, true],
  );
  assert.equal(matches('*:53', '::1', 53), true);
});
