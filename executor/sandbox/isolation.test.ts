import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { compile, mount } from '../../test/support/sandbox.ts';
import { answerWith, watHandler } from '../../test/support/wat.ts';

/** Carries out the steps in the body, four bytes each, then answers with all of its state that it can see. */
const machine = await watHandler({
  pages: 2,
  uses: 'import wasi:cli/stdout@0.2.12;',
  imports: '(import "wasi:cli/stdout@0.2.12" "get-stdout" (func $open (result i32)))',
  items: `(memory $other 1) (data (memory 0) (i32.const 70000) "seed") (data $passive "abcd")
    (global $count (mut i32) (i32.const 3)) (global $wide (mut v128) (v128.const i64x2 1 2)) (global $chosen (mut funcref) (ref.null func))
    (table $t 2 funcref) (elem declare func $begin)
    (func $begin (global.set $count (i32.const 5)) (i32.store $other (i32.const 9) (i32.const 9))) (start $begin)`,
  code: `(block $done (loop $next
      (br_if $done (i32.lt_s (local.get $length) (i32.const 4)))
      (local.set $i (i32.load16_u offset=1 (local.get $body)))
      (block $end (block $7 (block $6 (block $5 (block $4 (block $3 (block $2 (block $1 (block $0
        (br_table $0 $1 $2 $3 $4 $5 $6 $7 $end (i32.load8_u (local.get $body))))
        (i32.store8 (i32.sub (i32.sub (i32.shl (memory.size) (i32.const 16)) (i32.const 1)) (local.get $i)) (i32.load8_u offset=3 (local.get $body))) (br $end))
        (i32.store8 $other (local.get $i) (i32.const 1)) (br $end))
        (global.set $count (local.get $i)) (global.set $wide (i32x4.splat (local.get $i))) (global.set $chosen (ref.func $begin)) (br $end))
        (drop (memory.grow (i32.const 1))) (br $end))
        (drop (call $open)) (br $end))
        (table.set $t (i32.const 1) (ref.func $begin)) (drop (table.grow $t (ref.null func) (i32.const 1))) (br $end))
        (data.drop $passive) (br $end))
        unreachable)
      (local.set $body (i32.add (local.get $body) (i32.const 4)))
      (local.set $length (i32.sub (local.get $length) (i32.const 4)))
      (br $next)))
    (i32.store (i32.const 100) (global.get $count)) (v128.store (i32.const 104) (global.get $wide))
    (i32.store (i32.const 120) (ref.is_null (global.get $chosen))) (i32.store (i32.const 124) (ref.is_null (table.get $t (i32.const 1))))
    (i32.store (i32.const 128) (table.size $t)) (i32.store (i32.const 132) (call $open))
    (memory.init 0 $passive (i32.const 136) (i32.const 0) (i32.const 4))
    (local.set $i (i32.shl (memory.grow (i32.const 1)) (i32.const 16)))
    (local.set $status (i32.add (i32.const 200) (i32.load8_u offset=65535 (local.get $i))))
    (memory.copy 0 $other (local.get $i) (i32.const 0) (i32.const 65535))
    (local.set $out (i32.const 0)) (local.set $size (i32.shl (memory.size) (i32.const 16)))`,
});

const kind = fc.oneof({ weight: 12, arbitrary: fc.nat(4) }, { weight: 1, arbitrary: fc.integer({ min: 5, max: 7 }) });
const steps = fc
  .array(fc.tuple(kind, fc.nat(255), fc.nat(255), fc.nat(255)), { maxLength: 6 })
  .map((list) => Buffer.from(list.flat()));
const outcomeOf = ({ status, body, failure }) => failure?.kind ?? `${status} ${body.toString('base64')}`;

test('after any calls, a rewound instance answers as a new one does', async () => {
  const compiled = await compile(machine);
  const reused = mount(compiled);
  let calls = 0;
  const property = fc.asyncProperty(steps, async (body) => {
    const fresh = mount(compiled, { engine: reused.engine });
    assert.ok(outcomeOf(await reused.call(body)) === outcomeOf(await fresh.call(body)), 'the answers differ');
    fresh.pool.close();
    calls++;
  });
  await fc.assert(property, { seed: 5, numRuns: 300 });
  assert.ok(reused.created > 5 && reused.created < calls / 3, `${reused.created} instances served ${calls} calls`);
});

for (const glue of [false, true]) {
  const how = glue ? "through jco's glue" : 'linked directly';
  test(`a JavaScript guest ${how} sees nothing of earlier or concurrent calls`, async () => {
    const guest = mount(await compile('handler', { glue }));
    const remember = (w, { secret, waitMs }) => {
      const before = globalThis.secret;
      globalThis.secret = secret;
      if (waitMs) w.sleep(waitMs);
      return [before, globalThis.secret];
    };
    for (const secret of [1, 2, 3]) assert.deepEqual(await guest.evaluate(remember, { secret }), [null, secret]);
    const secrets = Array.from({ length: 20 }, (_, index) => index);
    const answers = await Promise.all(secrets.map((secret) => guest.evaluate(remember, { secret, waitMs: 30 })));
    assert.deepEqual(
      answers,
      secrets.map((secret) => [null, secret]),
    );
  });
}

test('a start function that draws randomness runs anew for each call', async () => {
  const component = await watHandler({
    uses: 'import wasi:random/random@0.2.12;',
    imports: '(import "wasi:random/random@0.2.12" "get-random-u64" (func $random (result i64)))',
    items: '(func $begin (i64.store (i32.const 200) (call $random))) (start $begin)',
    code: '(local.set $out (i32.const 200)) (local.set $size (i32.const 8))',
  });
  const guest = mount(await compile(component));
  const draws = new Set();
  for (let count = 0; count < 5; count++) draws.add((await guest.call()).body.toString('hex'));
  assert.equal(draws.size, 5);
});

test('state in a GC object does not outlive its call', async () => {
  const component = await watHandler({
    items: '(type $cell (struct (field (mut i32)))) (global $cell (ref $cell) (struct.new $cell (i32.const 0)))',
    code: `(struct.set $cell 0 (global.get $cell) (i32.add (struct.get $cell 0 (global.get $cell)) (i32.const 1)))
      ${answerWith('(struct.get $cell 0 (global.get $cell))')}`,
  });
  const guest = mount(await compile(component));
  for (let count = 0; count < 3; count++) assert.equal((await guest.call()).body.readInt32LE(), 1);
});

test('bytes written past the size that a guest was told are wiped too', async () => {
  const component = await watHandler({
    code: `(if (i32.eq (local.get $length) (i32.const 1)) (then (i32.store (i32.const 70000) (i32.const 42)))
      (else (drop (memory.grow (i32.const 1))) ${answerWith('(i32.load (i32.const 70000))')}))`,
  });
  const guest = mount(await compile(component));
  await guest.call();
  assert.equal((await guest.call('x')).status, 200);
  assert.equal((await guest.call()).body.readInt32LE(), 0);
  assert.equal(guest.created, 1);
});

for (const limits of ['0', '0 0', '1 4 shared']) {
  test(`a memory of the kind "${limits}" is as new at each call`, async () => {
    const component = await watHandler({
      items: `(memory $odd ${limits})`,
      code: `(if (i32.ge_s (memory.grow $odd (i32.const 1)) (i32.const 0)) (then
        (local.set $i (i32.load $odd (i32.const 8))) (i32.store $odd (i32.const 8) (i32.const 42))))
        ${answerWith('(local.get $i)')}`,
    });
    const guest = mount(await compile(component));
    for (let count = 0; count < 3; count++) {
      const { body, failure } = await guest.call();
      assert.equal(failure?.message ?? body.readInt32LE(), 0);
    }
  });
}
