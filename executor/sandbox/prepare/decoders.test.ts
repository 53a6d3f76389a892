// The decoders, on damaged copies of the test guests, which real toolchains built.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import fc from 'fast-check';
import { guestFile } from '../../../test/support/paths.ts';
import { planComponent } from '../component/plan.ts';
import { SECTION } from '../wasm/opcodes.ts';
import { InvalidWasm, readSections } from '../wasm/reader.ts';
import { rewrite } from '../wasm/rewrite.ts';
import { guardGlue } from './guard-glue.ts';

const components = ['handler', 'standard', 'transform', 'spin'].map(
  (name) => new Uint8Array(readFileSync(guestFile(name))),
);
const CORE_MODULE = 1;

const value = fc.oneof(fc.nat(255), fc.nat(12), fc.constantFrom(0x40, 0x7f, 0x80, 0xff));
const changes = fc.array(fc.record({ section: fc.nat(), at: fc.nat(), value }), { minLength: 1, maxLength: 3 });

/** Damages `bytes` within the given sections or their heads, runs `decode`, and mends them again. */
function outcomeOf(bytes, sections, list, decode) {
  const undo = list.map(({ section, at, value }) => {
    const { body } = sections[section % sections.length];
    const place = body.byteOffset - bytes.byteOffset - 2 + (at % (body.length + 2));
    const before = bytes[place];
    bytes[place] = value;
    return () => (bytes[place] = before);
  });
  try {
    decode(bytes);
    return 'accepted';
  } catch (error) {
    assert.ok(error instanceof InvalidWasm, error.stack);
    return 'refused';
  } finally {
    for (const mend of undo.reverse()) mend();
  }
}

function fuzz(samples, isTarget, decode, numRuns) {
  const targets = samples.map((bytes) => readSections(bytes).filter(isTarget));
  const outcomes = new Set();
  const property = fc.property(fc.nat(samples.length - 1), changes, (at, list) => {
    outcomes.add(outcomeOf(samples[at], targets[at], list, decode));
  });
  fc.assert(property, { seed: 21, numRuns });
  assert.deepEqual(outcomes, new Set(['accepted', 'refused']));
}

test('a damaged component is planned or refused, and nothing else is thrown', () => {
  fuzz(
    components,
    ({ id }) => id !== CORE_MODULE && id !== SECTION.custom,
    planComponent,
    Number(process.env.RUNS ?? 1_500),
  );
});

test('a damaged core module is refused, or rewritten into a valid one', () => {
  const modules = components.flatMap((bytes) => planComponent(bytes).modules);
  const rewriteValid = (bytes) => {
    const wasValid = WebAssembly.validate(bytes);
    try {
      rewrite(bytes);
    } catch (error) {
      assert.ok(!wasValid || !/not valid here/.test(error.message), `the rewriter broke it: ${error.message}`);
      throw error;
    }
  };
  const isTarget = ({ id }) => id !== SECTION.data;
  fuzz(
    modules.filter(({ length }) => length < 100_000),
    isTarget,
    rewriteValid,
    Number(process.env.RUNS ?? 1_500),
  );
  fuzz(
    modules.filter(({ length }) => length >= 100_000),
    isTarget,
    rewriteValid,
    25,
  );
});

test('glue that reads a length without the known check of its bounds is refused', () => {
  assert.throws(
    () => guardGlue('\t\tvar len1 = arg1;\n\t\tvar result1 = copy(arg0, len1);'),
    /cannot place its limits/,
  );
});
