// What a guest makes the executor hold is on the ledger, and within the call's limits.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parse, print } from '@bytecodealliance/jco-transpile/wasm-tools';
import { MIB } from '../../config/limits.ts';
import { sha256 } from '../../sync/formats.ts';
import { scratch, until } from '../../test/support/processes.ts';
import { assertSettled, compile, createEngine, heldBy, LINKERS, mount } from '../../test/support/sandbox.ts';
import {
  answerWith,
  CLOCK,
  componentOf,
  FIELDS,
  HANDLER_EXPORT,
  handlerModule,
  LARGE_FIELDS,
  THINGS,
  times,
  watHandler,
} from '../../test/support/wat.ts';

const NAP = '(call $block (call $after (i64.const 700000000)))';
const CAUGHT = '(block (result exnref) (try_table (catch_all_ref 0) (throw $e)) unreachable)';

for (const { glue, how } of LINKERS) {
  const load = async (parts, settings) => mount(await compile(await watHandler(parts), { glue }), settings);
  const run = async (parts, settings) => (await load(parts, settings)).call();

  test(`clones of header fields fail at the call's limit, and dropped ones are given back, ${how}`, async () => {
    const hoard = `(loop ${LARGE_FIELDS} (drop (call $clone (local.get $i))) (call $dropFields (local.get $i)) (br 0))`;
    const { failure } = await run({ ...FIELDS, pages: 4, code: hoard });
    assert.deepEqual([failure.kind, failure.message], ['memory', 'it made the host hold more than 16777216 bytes']);
    const tidy = times(
      300,
      `${LARGE_FIELDS} (call $dropFields (call $clone (local.get $i))) (call $dropFields (local.get $i))`,
    );
    assert.equal((await run({ ...FIELDS, pages: 4, code: tidy })).status, 200);
  });

  test(`the tables that a module starts with are charged, ${how}`, async () => {
    const engine = createEngine({ memoryMb: 200 });
    const guest = await load({ ...CLOCK, items: '(table 990000 funcref)', code: NAP }, { engine });
    const calls = Array.from({ length: 20 }, () => guest.call());
    assert.equal((await calls.at(-1)).failure.kind, 'busy');
    const { instances, instanceBytes } = heldBy(engine);
    assert.deepEqual([instances, Math.round(instanceBytes / instances / MIB)], [4, 31]);
    await Promise.all(calls);
  });

  test(`growth that a memory's or a table's own maximum refuses is given back at once, ${how}`, async () => {
    const grow = '(drop (memory.grow (i32.const 900))) (drop (table.grow $t (ref.null func) (i32.const 900000)))';
    const fits = answerWith('(table.grow $t (ref.null func) (i32.const 200000))');
    const guest = await load({
      ...CLOCK,
      pages: '1 1',
      items: '(table $t 1 200001 funcref)',
      code: times(50, grow) + NAP + fits,
    });
    const outcome = guest.call();
    await until(() => guest.created === 1 && guest.engine.scheduler.backlogMs === 0);
    assert.ok(heldBy(guest.engine).instanceBytes < MIB);
    const { body, call } = await outcome;
    assert.deepEqual([body.readInt32LE(), call.starved], [1, false]);
  });

  test(`5,000 headers that all point at one string are refused before they are copied, ${how}`, async () => {
    const entry =
      '(v128.store offset=131072 (i32.shl (global.get $left) (i32.const 4)) (v128.const i32x4 65536 1 65536 65536))';
    const list = `(memory.fill (i32.const 65536) (i32.const 97) (i32.const 65536)) ${times(5_000, entry)}`;
    const returned = '(i32.store (i32.const 4) (i32.const 131088)) (i32.store (i32.const 8) (i32.const 5000))';
    const passed =
      '(block (try_table (catch_all 0) (call $fromList (i32.const 131088) (i32.const 5000) (i32.const 112))))';
    for (const use of [returned, passed]) {
      const { failure } = await run({ ...FIELDS, pages: 4, code: list + use });
      assert.equal(failure.message, 'it passed more data than its memory holds');
    }
  });

  test(`a guest throws and catches far more exceptions than its memory could hold, ${how}`, async () => {
    const once =
      '(local.set $i (i32.add (block (result i32) (try_table (catch $e 0) (throw $e (i32.const 2))) unreachable) (local.get $i)))';
    const guest = await load(
      { items: '(tag $e (param i32))', code: times(4_000, once) + answerWith('(local.get $i)') },
      { maxMemoryMb: 1 },
    );
    for (const _ of [1, 2]) assert.equal((await guest.call()).body.readInt32LE(), 8_000);
    await new Promise(setImmediate);
    assert.deepEqual([guest.created, heldBy(guest.engine).instanceBytes < MIB], [1, true]);
  });

  const KEEPERS = {
    'a table': ['(table $t 990000 exnref)', `(table.set $t (global.get $left) ${CAUGHT})`],
    'a table that grows': ['(table $t 0 exnref)', `(drop (table.grow $t ${CAUGHT} (i32.const 1)))`],
    'GC objects': [
      '(type $link (struct (field anyref) (field exnref))) (global $head (mut anyref) (ref.null any))',
      `(global.set $head (struct.new $link (global.get $head) ${CAUGHT}))`,
    ],
    'other exceptions': [
      '(tag $link (param exnref)) (global $head (mut exnref) (ref.null exn))',
      '(global.set $head (block (result exnref) (try_table (catch_all_ref 0) (throw $link (global.get $head))) unreachable))',
    ],
  };
  for (const [place, [items, keep]] of Object.entries(KEEPERS)) {
    test(`exceptions that are kept in ${place} count against the memory limit, ${how}`, async () => {
      const keeping = (count) => run({ items: `(tag $e) ${items}`, code: times(count, keep) }, { maxMemoryMb: 8 });
      assert.equal((await keeping(5_000)).status, 200);
      const { failure, call } = await keeping(10_000);
      assert.deepEqual([failure.kind, call.starved], ['trap', true]);
    });
  }

  test(`arrays in constant expressions run, and count against the memory limit, ${how}`, async () => {
    const parts = (length) => ({
      items: `(type $words (array (mut i32))) (global $half i32 (i32.const ${length / 2}))
        (global $a (mut (ref $words)) (array.new $words (i32.const 7) (i32.mul (global.get $half) (i32.const 2))))
        (table 1 anyref (array.new_default $words (i32.sub (i32.const -3) (i32.const -5))))`,
      code: answerWith('(i32.add (array.len (global.get $a)) (array.get $words (global.get $a) (i32.const 1)))'),
    });
    const { body, call } = await run(parts(1_000_000), { maxMemoryMb: 4 });
    assert.deepEqual([body.readInt32LE(), call.memoryBytes], [1_000_007, 65_536 + 4_000_032 + 40]);
    assert.equal(
      (await run(parts(2_000_000), { maxMemoryMb: 4 })).failure.message,
      'it cannot start within its memory limit',
    );
  });

  test(`an allocator that loops on a nearly full stack fails with a cause, and is freed, ${how}`, async () => {
    // It recurses as deep as the path is long.
    const wat = handlerModule({
      pages: 8,
      items:
        '(func $down (param i32) (if (local.get 0) (then (call $down (i32.sub (local.get 0) (i32.const 1)))) (else (loop (br 0)))))',
    }).replace(
      '(local.set $at (global.get $heap))',
      '(if (i32.gt_u (local.get $bytes) (i32.const 99)) (then (call $down (local.get $bytes)))) $&',
    );
    const compiled = await compile(await componentOf(wat, HANDLER_EXPORT), { glue });
    for (const timeoutMs of [10, 20_000]) {
      const guest = mount(compiled, { timeoutMs });
      const causes = new Set();
      const overflows = async (depth) => {
        const { failure } = await guest.call('', { target: '/'.repeat(depth) });
        await assertSettled(guest.engine);
        causes.add(/call stack|did not return|time limit/.exec(failure.message)?.[0] ?? failure.message);
        return /call stack/.test(failure.message);
      };
      let [low, high] = [100, 200_000];
      while (high - low > 1) {
        const middle = (low + high) >> 1;
        if (await overflows(middle)) high = middle;
        else low = middle;
      }
      for (let depth = low - 600; depth < low + 3_000; depth += 150) await overflows(depth);
      assert.deepEqual(causes, new Set(['call stack', timeoutMs === 10 ? 'time limit' : 'did not return']));
    }
  });
}

test("a guest's own resources are bounded as the host's are, and dropped ones make room", async () => {
  const run = async (code) => mount(await compile(await watHandler({ ...THINGS, code }))).call();
  const stubborn = '(loop (try_table (catch_all 0) (drop (call $new (i32.const 1)))) (br 0))';
  assert.equal((await run(stubborn)).failure.message, 'more than 4096 handles are open');
  assert.equal((await run(times(20_000, '(call $dropThing (call $new (global.get $left)))'))).status, 200);
});

test('a component on which jco gives up does not keep the next from being prepared', async () => {
  const engine = createEngine({ dataDir: scratch() });
  const good = await watHandler();
  const bad = await parse((await print(good)).replaceAll('string-encoding=utf8', 'string-encoding=latin1+utf16'));
  await assert.rejects(
    engine.compile(sha256(bad), async () => bad),
    /is not a valid component/,
  );
  assert.equal((await engine.compile(sha256(good), async () => good)).world, 'handler');
});
