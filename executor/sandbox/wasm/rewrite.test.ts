import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parse } from '@bytecodealliance/jco-transpile/wasm-tools';
import fc from 'fast-check';
import { createHooks, EXPORT, FUEL, VERDICT } from './hooks.ts';
import { OP, SECTION } from './opcodes.ts';
import { InvalidWasm, Reader, readSections } from './reader.ts';
import { rewrite } from './rewrite.ts';

/** Instantiates the rewritten module with hooks that stop it after `checks` questions. */
function instantiate(original, checks = Infinity) {
  const { exports } = new WebAssembly.Instance(new WebAssembly.Module(rewrite(original).bytes));
  const memory = (index) => exports[EXPORT.memory + index];
  let asked = 0;
  const hooks = createHooks({
    check: () => (++asked > checks ? VERDICT.stop : VERDICT.go),
    pause: () => 0,
    memorySize: (_, index) => memory(index).buffer.byteLength / 65_536,
    memoryGrow: (_, index, pages) => memory(index).grow(pages),
    tableGrow: () => 1,
    tableRefused: () => 0,
    allocate: () => 1,
    throwing: () => 1,
  });
  for (const [index, hook] of hooks.entries()) exports[EXPORT.hooks].set(index, hook);
  return exports;
}

const { expression } = fc.letrec((tie) => {
  const shape = (template) =>
    fc
      .tuple(tie('expression'), tie('expression'), tie('expression'))
      .map((parts) => template.replace(/[ABC]\b/g, (it) => parts['ABC'.indexOf(it)]));
  const address = '(i32.and A (i32.const 0xfff))';
  return {
    expression: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(
        fc.integer().map((value) => `(i32.const ${value})`),
        fc.constantFrom('(local.get 0)', '(global.get $g)', '(memory.size $b)'),
      ),
      ...[
        '(i32.add A B)',
        '(i32.div_s A B)',
        '(select (result i32) A B C)',
        '(if (result i32) A (then B) (else C))',
        '(block (result i32) (global.set $g A) B)',
        '(block (result i32) (br_table 0 0 A B))',
        '(block (result i32) (global.set $n (i32.const 5)) (loop (global.set $g (i32.mul (global.get $g) (i32.const 31))) (global.set $n (i32.sub (global.get $n) (i32.const 1))) (br_if 0 (global.get $n))) A)',
        `(block (result i32) (i32.store $b offset=300 ${address} B) (i32.load $b offset=300 (i32.const 4)))`,
        `(block (result i32) (memory.fill $a ${address} B (i32.const 99)) (memory.copy $b $a (i32.const 1) (i32.const 2) (i32.const 4000)) C)`,
        `(block (result i32) (memory.init $a $d ${address} (i32.const 1) (i32.const 3)) (i32.load8_s $a (i32.const 2)))`,
        '(memory.grow $b (i32.and A (i32.const 1)))',
        '(i32x4.extract_lane 1 (i8x16.shuffle 0 17 2 19 4 21 6 23 8 25 10 27 12 29 14 31 (i32x4.splat A) (v128.const i64x2 -1 0x0b0b0b0b)))',
        `(i32x4.extract_lane 0 (v128.load32_lane $b 0 ${address} (i32x4.splat B)))`,
        '(i32.trunc_sat_f64_s (f64.mul (f64.convert_i32_s A) (f64.const 0x1.0b0b0bp-3)))',
        '(i32.wrap_i64 (i64.mul (i64.extend_i32_s A) (i64.const -0x0b0b0b0b0b0b0b0b)))',
        `(i32.atomic.rmw.add $a (i32.const 8) A)`,
        '(call $tail A)',
        '(call_indirect $t (type $unary) A (i32.and B (i32.const 1)))',
        '(call_ref $unary A (ref.func $twice))',
        '(table.grow $t (ref.func $twice) (i32.and A (i32.const 3)))',
        '(ref.is_null (table.get $t (i32.and A (i32.const 1))))',
        '(block (result i32) (try_table (result i32) (catch $e 0) (if A (then (throw $e B))) C))',
        '(struct.get $s 0 (struct.new $s A))',
        '(array.len (array.new $v A (i32.and B (i32.const 15))))',
      ].map(shape),
    ),
  };
});

const moduleOf = (body) => `(module
  (type $unary (func (param i32) (result i32))) (type $s (struct (field i32))) (type $v (array (mut i32)))
  (memory $a (export "a") 1) (memory $b (export "b") 1) (data $d "hello")
  (global $g (export "g") (mut i32) (i32.const 7)) (global $n (mut i32) (i32.const 0))
  (table $t 2 funcref) (elem (table $t) (i32.const 0) func $twice) (tag $e (param i32))
  (func $twice (type $unary) (i32.shl (local.get 0) (i32.const 1)))
  (func $tail (type $unary) (return_call $twice (local.get 0)))
  (func (export "run") (type $unary) ${body}))`;

function observe(exports, input) {
  let result;
  try {
    result = exports.run(input);
  } catch (error) {
    result = error.message;
  }
  return {
    result,
    global: exports.g.value,
    memories: [exports.a, exports.b].map(({ buffer }) => Buffer.from(buffer).toString('base64')),
  };
}

test('a rewritten module computes what the original does', async () => {
  const property = fc.asyncProperty(expression, fc.integer(), async (body, input) => {
    const original = await parse(moduleOf(body));
    const expected = observe(new WebAssembly.Instance(new WebAssembly.Module(original)).exports, input);
    assert.deepEqual(observe(instantiate(original), input), expected);
  });
  await fc.assert(property, { seed: 1, numRuns: 200 });
});

test('every hint marks the branch of a fuel check, and those of the guest are dropped', async () => {
  const ownHint = '(func (param i32) (@metadata.code.branch_hint "\\01") (if (local.get 0) (then)) (loop))';
  const property = fc.asyncProperty(expression, async (body) => {
    const text = moduleOf(body).replace('(memory $a', '(import "a" "b" (func)) (memory $a');
    const original = await parse(`${text.slice(0, -1)} ${ownHint})`);
    const { bytes } = rewrite(original);
    const [given, made] = [original, bytes].map((it) =>
      WebAssembly.Module.customSections(new WebAssembly.Module(it), 'metadata.code.branch_hint'),
    );
    assert.deepEqual([given.length, made.length], [1, 1]);
    const code = new Reader(readSections(bytes).find(({ id }) => id === SECTION.code).body);
    const bodies = code.vector(() => code.take(code.u32()));
    const hints = new Reader(new Uint8Array(made[0]));
    const marked = hints.vector(() => {
      const marks = bodies[hints.u32() - 1];
      return hints.vector(() => {
        const at = hints.u32();
        assert.deepEqual([marks[at - 1], marks[at], marks[at + 2]], [OP.i32LtS, OP.if, OP.call]);
        assert.deepEqual([...hints.take(2)], [1, 0]);
      }).length;
    });
    assert.deepEqual([marked.at(-1), hints.done], [2, true]);
  });
  await fc.assert(property, { seed: 4, numRuns: 30 });
});

test('damaged bytes are refused as invalid, or rewritten into a valid module', async () => {
  const samples = await Promise.all(
    fc.sample(expression, { seed: 2, numRuns: 10 }).map((body) => parse(moduleOf(body))),
  );
  const outcomes = new Set();
  const property = fc.property(fc.constantFrom(...samples), fc.nat(), fc.nat(255), (sample, at, value) => {
    const bytes = Uint8Array.from(sample);
    bytes[at % bytes.length] = value;
    try {
      outcomes.add(WebAssembly.validate(rewrite(bytes).bytes));
    } catch (error) {
      assert.ok(error instanceof InvalidWasm, error.stack);
      outcomes.add('refused');
    }
  });
  fc.assert(property, { seed: 3, numRuns: 2_000 });
  assert.deepEqual(outcomes, new Set([true, 'refused']));
});

const ENDLESS = {
  'a loop': '(func (export "run") (loop (br 0)))',
  'a branch table': '(func (export "run") (loop (br_table 0 0 (i32.const 1))))',
  'tail calls': '(func $f (export "run") (return_call $f))',
  'indirect tail calls': '(table funcref (elem $f)) (func $f (export "run") (return_call_indirect (i32.const 0)))',
  'tail calls by reference': '(type $t (func)) (func $f (export "run") (type $t) (return_call_ref $t (ref.func $f)))',
  'a loop that catches all': '(func (export "run") (loop (try_table (catch_all 0) (loop (br 0)))))',
  'a loop by throwing': '(tag $e) (func (export "run") (loop (try_table (catch_all 0) (throw $e))))',
  'a loop in the older form of exceptions': '(func (export "run") loop try loop br 0 end catch_all end br 0 end)',
  'a tree of calls with no loop':
    '(func $f (param i32) (if (local.get 0) (then (call $f (i32.sub (local.get 0) (i32.const 1))) (call $f (i32.sub (local.get 0) (i32.const 1)))))) (func (export "run") (call $f (i32.const 64)))',
  'a few large fills with no loop': `(memory 512) (func (export "run") ${'(memory.fill (i32.const 0) (i32.const 1) (i32.const 0x2000000))'.repeat(8)})`,
};

for (const [name, items] of Object.entries(ENDLESS)) {
  test(`the host can stop ${name}`, async () => {
    assert.throws(instantiate(await parse(`(module ${items})`), 4).run, /unreachable/);
  });
}

const SLOW_ROUNDS = {
  'i64.div_u': [16, '(global.set $x (i64.div_u (i64.const -1) (i64.or (global.get $x) (i64.const 1))))'],
  'f64.sqrt': [16, '(drop (f64.sqrt (f64.convert_i64_u (global.get $x))))'],
  'memory.size': [256, '(drop (memory.size))'],
  'a long round': [3_000, '(drop (i32.const 1))'.repeat(1_500)],
  'the longer arm of a branch': [200, `(if (global.get $rounds) (then ${'(drop (i32.const 1))'.repeat(100)}))`],
  'calls of a function with no check': [32, '(call $leaf)'],
};

for (const [name, [leastPrice, round]] of Object.entries(SLOW_ROUNDS)) {
  test(`a loop of ${name} pays for its work`, async () => {
    const exports = instantiate(
      await parse(`(module (memory 1) (global $x (mut i64) (i64.const 5)) (global $rounds (export "rounds") (mut i32) (i32.const 1))
        (func $leaf) (func (export "run") (loop ${round} (global.set $rounds (i32.add (global.get $rounds) (i32.const 1))) (br 0))))`),
      0,
    );
    assert.throws(exports.run, /unreachable/);
    const price = FUEL / (exports.rounds.value - 1);
    assert.ok(price >= leastPrice && price < 2 * leastPrice + 16, `${price} for each round`);
  });
}

test('on any path, the work between two questions to the host is bounded', async () => {
  // Each `work` is 40 instructions, and counts itself.
  const work = `(global.set $work (i32.add (global.get $work) (i32.const 40))) ${'(drop (i32.const 1))'.repeat(18)}`;
  const coin =
    '(global.set $coin (i32.add (i32.mul (global.get $coin) (i32.const 69069)) (i32.const 1))) (i32.shr_u (global.get $coin) (i32.const 31))';
  const { code } = fc.letrec((tie) => ({
    code: fc.oneof(
      { maxDepth: 4 },
      fc.integer({ min: 1, max: 30 }).map((count) => work.repeat(count)),
      ...[
        'A B',
        `${coin} (if (then A) (else B))`,
        `(block A ${coin} (br_if 0) B)`,
        `(block (block A ${coin} (br_table 0 1)) B)`,
        `(loop A ${coin} (br_if 0) B)`,
        `(block (try_table (catch_all 0) A ${coin} (if (then (throw $e))) B))`,
        `A ${coin} (if (then (return))) B`,
        'A (if (local.get 0) (then (call $f (i32.sub (local.get 0) (i32.const 1))))) B',
      ].map((shape) =>
        fc.tuple(tie('code'), tie('code')).map(([a, b]) => shape.replace(/\b[AB]\b/g, (it) => (it === 'A' ? a : b))),
      ),
    ),
  }));
  const property = fc.asyncProperty(code, fc.constantFrom(0, 300), async (body, depth) => {
    const exports = instantiate(
      await parse(`(module (tag $e) (global $work (export "work") (mut i32) (i32.const 0)) (global $coin (mut i32) (i32.const 1))
        (func $f (param i32) (loop) ${body}) (func (export "run") (loop (call $f (i32.const ${depth})) (br 0))))`),
      4,
    );
    assert.throws(exports.run, /unreachable/);
    assert.ok(exports.work.value <= 1.05 * 5 * FUEL, `${exports.work.value} instructions on ${5 * FUEL} fuel`);
  });
  await fc.assert(property, { seed: 22, numRuns: 150 });
});

test('what the rewriter cannot bound is refused', async () => {
  const refusal = async (wat, message) => {
    const bytes = await parse(wat);
    assert.throws(() => rewrite(bytes), message);
  };
  await refusal('(module (memory i64 1))', /64-bit/);
  await refusal(
    '(module (type (array i8)) (import "a" "b" (global i32)) (global anyref (array.new_default 0 (global.get 0))))',
    /imported global/,
  );
  await refusal('(module (func (export "maki:fuel")))', /reserved/);
  await refusal('(module (import "other" "maki:fuel" (global (mut i32))))', /reserved/);
  await refusal('(module (func (global.set 0 (i32.const 1))))', /not valid/);
  await refusal(
    '(module (memory 1 1 shared) (func (drop (memory.atomic.wait32 (i32.const 0) (i32.const 0) (i64.const -1)))))',
    InvalidWasm,
  );
});
