import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parse } from '@bytecodealliance/jco-transpile/wasm-tools';
import fc from 'fast-check';
import { watHandler } from '../../../test/support/wat.ts';
import { InvalidWasm } from '../wasm/reader.ts';
import { planComponent } from './plan.ts';

const component = await watHandler({
  uses: 'import wasi:random/random@0.2.12;',
  imports: '(import "wasi:random/random@0.2.12" "get-random-bytes" (func (param i64 i32)))',
});

test('a plan names what a component imports and exports', () => {
  const { plan } = planComponent(component);
  assert.deepEqual(
    plan.imports.map(([name, functions]) => [name, functions.map((it) => it.name)]),
    [['wasi:random/random@0.2.12', ['get-random-bytes']]],
  );
  assert.deepEqual(
    plan.exports.map(([name, [[member]]]) => `${name}#${member}`),
    ['makiatto:http/handler@0.1.0#handle-request'],
  );
  assert.equal(plan.flat, true);
});

test('damaged or cut components are planned or refused, and nothing else is thrown', () => {
  let refused = 0;
  const property = fc.property(
    fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 }),
    fc.option(fc.nat()),
    (changes, cut) => {
      const bytes = Uint8Array.from(component).subarray(
        0,
        cut !== null && changes.length === 0 ? cut % component.length : undefined,
      );
      for (const [at, value] of changes) bytes[at % bytes.length] = value;
      try {
        planComponent(bytes);
      } catch (error) {
        assert.ok(error instanceof InvalidWasm, error.stack);
        refused++;
      }
    },
  );
  fc.assert(property, { seed: 4, numRuns: 4_000 });
  assert.ok(refused > 500);
});

test('a component that multiplies its instances is refused', async () => {
  let wat = '(component (core module) (core instance (instantiate 0)))';
  for (let level = 0; level < 25; level++)
    wat = `(component ${wat} (instance (instantiate 0)) (instance (instantiate 0)))`;
  const bytes = await parse(wat);
  assert.throws(() => planComponent(bytes), /more than 500 core instances/);
});
