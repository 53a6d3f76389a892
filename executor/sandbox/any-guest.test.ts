import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { MAX_HOST_BUFFER_BYTES, MIB } from '../../config/limits.ts';
import { assertSettled, compile, createEngine, heldBy, LINKERS, mount } from '../../test/support/sandbox.ts';
import { CLOCK, FIELDS, LARGE_FIELDS, times, watHandler } from '../../test/support/wat.ts';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

const LIMIT_MB = 8;
/** Handles, code and the glue's own objects, which are bounded but not charged by the byte. */
const UNCHARGED_BYTES = 8 * MIB;
const CAUGHT = '(block (result exnref) (try_table (catch_all_ref 0) (throw $e)) unreachable)';

const ACTIONS = [
  '(drop (memory.grow (i32.const 1)))',
  '(drop (memory.grow $capped (i32.const 50)))',
  '(memory.fill (i32.const 200000) (global.get $left) (i32.const 60000))',
  '(local.set $i (i32.div_u (memory.size) (global.get $left)))',
  '(drop (table.grow $functions (ref.null func) (i32.const 1000)))',
  `(table.set $exceptions (i32.rem_u (global.get $left) (i32.const 100000)) ${CAUGHT})`,
  `(drop ${CAUGHT})`,
  '(global.set $head (struct.new $link (global.get $head) (array.new_default $bytes (i32.const 500))))',
  '(call $down (i32.const 300))',
  '(drop (call $after (i64.const 0)))',
  '(call $block (local.tee $i (call $after (i64.const 0)))) (call $drop (local.get $i))',
  '(block (try_table (catch_all 0) (call $block (i32.const 77777))))',
  LARGE_FIELDS,
  `${LARGE_FIELDS} (drop (call $clone (local.get $i))) (call $dropFields (local.get $i))`,
  `${LARGE_FIELDS} (call $dropFields (local.get $i))`,
  '(v128.store (i32.const 96) (v128.const i32x4 0 1 0 1)) (call $fromList (i32.const 96) (i32.const 1) (i32.const 112))',
];

const step = fc.tuple(
  fc.constantFrom(1, 100, 3_000, 90_000),
  fc.array(fc.constantFrom(...ACTIONS), { minLength: 1, maxLength: 2 }),
);

/** It logs before and after each step, which is when the test looks at what is held. */
function handlerOf(steps) {
  const report = '(call $log (i32.const 2) (i32.const 0) (i32.const 0) (i32.const 0) (i32.const 0))';
  return watHandler({
    pages: 4,
    uses: `${CLOCK.uses} ${FIELDS.uses} import wasi:logging/logging@0.1.0-draft;`,
    imports: `${CLOCK.imports} ${FIELDS.imports} (import "wasi:logging/logging@0.1.0-draft" "log" (func $log (param i32 i32 i32 i32 i32)))`,
    items: `(memory $capped 0 1) (table $functions 0 funcref) (table $exceptions 100000 exnref) (tag $e)
      (type $bytes (array i8)) (type $link (struct (field anyref) (field anyref))) (global $head (mut anyref) (ref.null any))
      (func $down (param i32) (if (local.get 0) (then (call $down (i32.sub (local.get 0) (i32.const 1))))))`,
    code: report + steps.map(([count, actions]) => times(count, actions.join(' ')) + report).join(' '),
  });
}

function realBytes() {
  collectGarbage();
  collectGarbage();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

for (const { glue, how } of LINKERS) {
  test(`whatever a guest does, it stays within its limits, and what it holds is on the ledger, ${how}`, async () => {
    const engine = createEngine();
    const outcomes = new Set();
    const property = fc.asyncProperty(fc.array(step, { minLength: 1, maxLength: 3 }), async (steps) => {
      const looks = [];
      const onLog = () => {
        const { instanceBytes, bufferBytes = 0 } = heldBy(engine);
        looks.push({ real: realBytes(), charged: instanceBytes + bufferBytes, bufferBytes });
      };
      const compiled = await compile(await handlerOf(steps), { glue });
      let turns = 0;
      const ticker = setInterval(() => turns++, 0);
      const { failure, call } = await mount(compiled, { engine, onLog, maxMemoryMb: LIMIT_MB, timeoutMs: 800 }).call();
      clearInterval(ticker);
      outcomes.add(failure?.kind ?? 'answered');
      assert.ok(call.memoryBytes <= LIMIT_MB * MIB);
      assert.ok(failure?.kind !== 'timeout' || turns > 0, 'it never let go of the thread');
      for (const { real, charged, bufferBytes } of looks) {
        assert.ok(bufferBytes <= MAX_HOST_BUFFER_BYTES);
        assert.ok(
          real - looks[0].real <= charged + UNCHARGED_BYTES,
          `${real - looks[0].real} held, ${charged} charged`,
        );
      }
      await assertSettled(engine);
    });
    await fc.assert(property, { seed: 20, numRuns: Number(process.env.RUNS ?? 25), endOnFailure: true });
    assert.deepEqual(outcomes, new Set(['answered', 'trap', 'memory', 'timeout']));
  });
}
