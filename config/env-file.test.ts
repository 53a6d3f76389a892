import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { parseEnvFile } from './env-file.ts';

test('values keep their punctuation', () => {
  const text = String.raw`
# a comment
URL=postgres://u:p@h:5432/db?a=b#frag
export  PRICE = $5 $HOME # a comment
COLOUR=#fff
EMPTY=
ALSO_EMPTY= # nothing
SAYS=it's "fine"
JSON={"a": "b"}
SINGLE='a \n # "b"'
DOUBLE="a\n \"b\" \\ \d # c" # a comment
TWO="a" and "b"
KEY="-----BEGIN-----
x=y
-----END-----"
export=1`;
  const { values, problems } = parseEnvFile(text);
  assert.deepEqual(problems, []);
  assert.deepEqual(Object.fromEntries(values), {
    ...{
      URL: 'postgres://u:p@h:5432/db?a=b#frag',
      PRICE: '$5 $HOME',
      COLOUR: '#fff',
      EMPTY: '',
      ALSO_EMPTY: '',
      SAYS: `it's "fine"`,
    },
    ...{ JSON: '{"a": "b"}', SINGLE: 'a \\n # "b"', DOUBLE: 'a\n "b" \\ \\d # c', TWO: '"a" and "b"' },
    ...{ KEY: '-----BEGIN-----\nx=y\n-----END-----', export: '1' },
  });
});

test('every bad line is reported by number, and never quoted', () => {
  const { values, problems } = parseEnvFile('A=1\nhunter2\nB="hunter2\nC="3"\n');
  assert.deepEqual(
    problems.map(({ line }) => line),
    [2, 3],
  );
  assert.doesNotMatch(JSON.stringify(problems), /hunter2/);
  assert.deepEqual(
    [...values],
    [
      ['A', '1'],
      ['C', '3'],
    ],
  );
});

test('any values come back from their quoted form', () => {
  const value = fc.string({ unit: fc.constantFrom(...'a=#$:"\'\\\n \tné') });
  const property = fc.property(
    fc.dictionary(fc.stringMatching(/^[A-Z]\w{0,5}$/), value),
    fc.boolean(),
    (env, exported) => {
      const lines = Object.entries(env).map(
        ([name, text]) => `${exported ? 'export ' : ''}${name}="${text.replace(/["\\]/g, '\\$&')}"`,
      );
      assert.deepEqual(parseEnvFile(lines.join('\n')), { values: new Map(Object.entries(env)), problems: [] });
    },
  );
  fc.assert(property, { seed: 8, numRuns: 1_000 });
});
