import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { declaredPackages, referencedPackages } from './wit-text.ts';

test('the packages that any world names are found, and none in its comments', () => {
  const name = fc.stringMatching(/^[a-z]{1,4}(-[a-z]\d)?$/);
  const reference = fc.record({
    id: fc.tuple(name, name).map((parts) => parts.join(':')),
    version: fc.constantFrom('', '@0.2.0', '@1.10.3-draft.2', '@0.2.0-draft-2024-09-27'),
    form: fc.constantFrom('import @;', 'export\n@;', 'include @;', 'use @.{a, b};', '// import @;', '/* use @;\n*/'),
  });
  const property = fc.property(fc.array(reference), (references) => {
    const text = `package me:app@1.0.0;\nworld w {\n${references.map(({ id, version, form }) => form.replace('@', `${id}/face${version}`)).join('\n')}\n}`;
    const expected = references.filter(({ form }) => !form.startsWith('/')).map(({ id, version }) => id + version);
    assert.deepEqual([declaredPackages(text), referencedPackages(text)], [['me:app@1.0.0'], [...new Set(expected)]]);
  });
  fc.assert(property, { seed: 17, numRuns: 300 });
});
