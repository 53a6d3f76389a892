import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { expandProperties } from '../../runtime/property-escapes.ts';
import { featuresFor } from './features.ts';
import { propertiesIn } from './properties.ts';
import { toFunctionBody } from './rewrite.ts';

test('a pattern with its properties written out matches what it matched', () => {
  const atom = fc.constantFrom('\\p{L}', '\\P{Lu}', '\\p{Script=Greek}', '\\p{Nd}', 'a', '\\\\', '\\]', '\\[', '\\d');
  const group = fc
    .tuple(fc.constantFrom('', '^'), fc.array(atom, { minLength: 1, maxLength: 3 }))
    .map(([not, atoms]) => `[${not}${atoms.join('')}]`);
  const pattern = fc
    .array(fc.tuple(fc.oneof(atom, group), fc.constantFrom('', '+', '?')), { maxLength: 4 })
    .map((it) => it.flat().join(''));
  const text = fc.string({ unit: fc.constantFrom(...'aAéΩω٣1 []\\😀𝒜\u{10ffff}\0') });
  const property = fc.property(pattern, fc.constantFrom('gu', 'gv'), text, (source, flags, subject) => {
    const expanded = expandProperties(source, flags, propertiesIn(source));
    assert.doesNotMatch(expanded, /\\p\{/i);
    assert.deepEqual(subject.match(new RegExp(expanded, flags)), subject.match(new RegExp(source, flags)));
  });
  fc.assert(property, { seed: 34, numRuns: 300 });
});

test('a rewritten bundle keeps its lines and its result', async () => {
  const operand = fc.constantFrom(
    '1',
    '(2, 3)',
    'await(4)',
    'await\n5',
    '"é😀".length',
    '+/\\p{L}/u.test("é")',
    'named',
    'all.value',
    'await await 6',
  );
  const statement = fc.oneof(
    fc.array(operand, { minLength: 1, maxLength: 3 }).map((it) => `sum += ${it.join(' +\n')};`),
    operand.map((it) => `for await (const item of [${it}]) sum += item;`),
  );
  const offered = { importInterface: () => ({ value: 7 }), keep: (it) => it, keepInLoop: (it) => it };
  const run = (body, link) => new (async () => {}).constructor('__maki', body)(link);
  const property = fc.asyncProperty(fc.array(statement, { maxLength: 4 }), async (statements) => {
    const middle = `let sum = 0;\n${statements.join('\n')}\n`;
    const code = `import {\n value as named } from "a:b/c";\nimport * as all from "a:b/c";\n${middle}export {\n sum as default };`;
    const body = await toFunctionBody(code, { isProgram: true, keepsContext: true });
    const link = { offered };
    await run(body, link);
    assert.equal(link.exports.default, await run(`const named = 7, all = { value: 7 };${middle}return sum;`));
    assert.equal(body.split('\n').length, code.split('\n').length + 1);
  });
  await fc.assert(property, { seed: 35, numRuns: 200 });
});

test('a program gets only the features that it names', () => {
  const of = (code) => featuresFor(code, () => true);
  assert.deepEqual(of('var a = { async fetch(request, env) {\n return app.fetch(request); }, fetch: b };'), []);
  assert.deepEqual(of('(await fetch(request)).formData(); price.toLocaleString()'), [
    'forms/index',
    'features/intl',
    'features/brotli',
  ]);
});
