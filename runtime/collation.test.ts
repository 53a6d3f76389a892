import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { compareAscii } from './collation.ts';

const { compare } = new Intl.Collator('en-US');

test('printable ASCII compares as in ICU', () => {
  const characters = Array.from({ length: 95 }, (_, at) => String.fromCharCode(32 + at));
  for (const a of characters) for (const b of characters) assert.equal(compareAscii(a, b), compare(a, b), a + b);
  const text = fc.oneof(fc.string(), fc.string({ unit: fc.constantFrom(...'aAbB-1'), maxLength: 3 }));
  fc.assert(
    fc.property(text, text, (a, b) => compareAscii(a, b) === compare(a, b)),
    { seed: 1, numRuns: 5_000 },
  );
});

test('other text is left to the host', () => {
  assert.deepEqual([compareAscii('ä', 'b'), compareAscii('a', 'a\n')], [undefined, undefined]);
});
