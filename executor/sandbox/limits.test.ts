import assert from 'node:assert/strict';
import { test } from 'node:test';
import { compile, createEngine, heldBy, LINKERS, mount } from '../../test/support/sandbox.ts';
import { answerWith, CLOCK, componentOf, HANDLER_EXPORT, handlerModule, watHandler } from '../../test/support/wat.ts';

const ENDLESS = {
  'a busy loop': { code: '(loop (br 0))' },
  'a loop in a start function': { items: '(func $begin (loop (br 0))) (start $begin)' },
  'long straight code on the way back from a deep recursion': {
    items: `(global $x (mut i64) (i64.const -1)) (func $down (param i32)
      (if (local.get 0) (then (call $down (i32.sub (local.get 0) (i32.const 1)))))
      ${'(memory.fill (i32.const 20000) (i32.const 1) (i32.const 7)) (global.set $x (i64.div_u (i64.const -1) (i64.or (global.get $x) (i64.const 1))))'.repeat(12_000)})`,
    code: '(call $down (i32.const 10000))',
  },
  'a loop of growth beyond the maximum': { pages: '1 1', code: '(loop (drop (memory.grow (i32.const 900))) (br 0))' },
  'a loop of exceptions': { items: '(tag $e)', code: '(loop (try_table (catch_all 0) (throw $e)))' },
  'a long sleep': { ...CLOCK, code: '(call $block (call $after (i64.const -1)))' },
  'a loop of waits that are over at once': {
    ...CLOCK,
    code: '(loop (call $block (local.tee $i (call $after (i64.const 0)))) (call $drop (local.get $i)) (br 0))',
  },
};

for (const { glue, how } of LINKERS) {
  for (const [name, parts] of Object.entries(ENDLESS)) {
    test(`${name} ends at the time limit, and others are answered meanwhile, ${how}`, async () => {
      const engine = createEngine();
      const other = mount(await compile(await watHandler()), { engine, domain: 'other' });
      let outcome;
      mount(await compile(await watHandler(parts), { glue }), { engine, timeoutMs: 500 })
        .call()
        .then((it) => (outcome = it));
      let answered = 0;
      for (; !outcome; answered++) {
        await new Promise(setImmediate);
        assert.equal((await other.call('hello')).body.toString(), 'hello');
      }
      assert.equal(outcome.failure.kind, 'timeout');
      assert.ok(answered > 5, `${answered} answered`);
      await new Promise((resolve) => setTimeout(resolve, 20));
      assert.equal(engine.scheduler.waiting, 0);
      assert.equal(heldBy(engine).instances, 1);
    });
  }
}

for (const { glue, how } of LINKERS) {
  const run = async (parts, settings) => mount(await compile(await watHandler(parts), { glue }), settings).call();

  test(`endless recursion is a trap with a named stack, ${how}`, async () => {
    const { failure } = await run({ items: '(func $deeper (call $deeper))', code: '(call $deeper)' });
    assert.match(failure.message, /call stack/);
    assert.ok(
      failure.frames.some((frame) => frame.startsWith('deeper')),
      failure.frames.join(),
    );
  });

  test(`a loop in the allocator, where a guest cannot be paused, is a trap, ${how}`, async () => {
    const wat = handlerModule().replace('(local.set $at (global.get $heap))', '(loop (br 0))');
    const { failure } = await mount(await compile(await componentOf(wat, HANDLER_EXPORT), { glue })).call();
    assert.equal(failure.message, 'its allocator did not return');
  });

  test(`memory grows exactly to the limit, summed over all memories, and then answers -1, ${how}`, async () => {
    const { body, call } = await run(
      {
        items: '(memory $other 7)',
        code: `(loop (br_if 0 (i32.ge_s (memory.grow (i32.const 1)) (i32.const 0)))) ${answerWith('(memory.size)')}`,
      },
      { maxMemoryMb: 2 },
    );
    assert.equal(body.readInt32LE(), 32 - 7);
    assert.equal(call.starved, true);
    assert.equal((await run({ code: answerWith('(memory.grow (i32.const -1))') })).body.readInt32LE(), -1);
  });

  test(`the node's caps win over a function's limits, ${how}`, async () => {
    const engine = createEngine({ maxMemoryMb: 1, maxTimeoutMs: 50 });
    assert.equal((await run({ code: answerWith('(memory.grow (i32.const 16))') }, { engine })).body.readInt32LE(), -1);
    assert.match((await run({ code: '(loop (br 0))' }, { engine })).failure.message, /limit of 50 ms/);
  });

  test(`tables and GC objects are bounded, ${how}`, async () => {
    const grow = (count) =>
      run({ items: '(table $t 1 funcref)', code: answerWith(`(table.grow $t (ref.null func) (i32.const ${count}))`) });
    assert.equal((await grow(1_000)).body.readInt32LE(), 1);
    assert.equal((await grow(1_000_000)).body.readInt32LE(), -1);
    const { failure, call } = await run({
      items: '(type $link (struct (field anyref))) (global $head (mut anyref) (ref.null any))',
      code: '(loop (global.set $head (struct.new $link (global.get $head))) (br 0))',
    });
    assert.deepEqual([failure.kind, call.starved], ['trap', true]);
  });

  test(`a guest that catches its own exit does not run on, ${how}`, async () => {
    const { failure } = await run({
      uses: 'import wasi:cli/exit@0.2.12;',
      imports: '(import "wasi:cli/exit@0.2.12" "exit" (func $exit (param i32)))',
      code: '(loop (try_table (catch_all 0) (call $exit (i32.const 1))))',
    });
    assert.deepEqual([failure.kind, failure.message], ['exit', 'it exited with code 1']);
  });

  test(`handles are bounded and checked, ${how}`, async () => {
    assert.match(
      (await run({ ...CLOCK, code: '(loop (drop (call $after (i64.const 1))) (br 0))' })).failure.message,
      /more than 4096 handles/,
    );
    const { failure } = await run({ ...CLOCK, code: '(call $block (i32.const 1))' });
    assert.match(`${failure.kind}: ${failure.message}`, glue ? /^trap/ : /^trap: 1 is not a handle/);
    const twice = '(call $drop (local.tee $i (call $after (i64.const 1)))) (call $drop (local.get $i))';
    assert.match((await run({ ...CLOCK, code: twice })).failure.message, /is not a handle|unknown handle index/);
  });

  test(`what a guest returns is checked before it is copied, ${how}`, async () => {
    assert.match(
      (await run({ code: '(local.set $size (i32.const -1))' })).failure.message,
      /outside its memory|out of bounds/,
    );
    const headers = (
      count,
      length,
    ) => `(i32.store (i32.const 4) (i32.const 65536)) (i32.store (i32.const 8) (i32.const ${count}))
    (loop (i32.store offset=65540 (local.get $i) (i32.const ${length})) (br_if 0 (i32.lt_u (local.tee $i (i32.add (local.get $i) (i32.const 8))) (i32.const 60000))))`;
    assert.match((await run({ pages: 32, code: headers(100_001, 0) })).failure.message, /more than 100000 items/);
    const overlapping = headers(3_000, 60_000).replace(
      'offset=65540 (local.get $i) (i32.const 60000))',
      'offset=65540 (local.get $i) (i32.const 1000)) (i32.store offset=65536 (local.get $i) (i32.const 2000))',
    );
    assert.match((await run({ pages: 2, code: overlapping })).failure.message, /more data than its memory holds/);
  });

  test(`idle instances make way when room is short, and one domain cannot take all of it, ${how}`, async () => {
    const engine = createEngine({ memoryMb: 20 });
    const compiled = await compile(
      await watHandler({ ...CLOCK, pages: 48, code: '(call $block (call $after (i64.const 500000000)))' }),
      { glue },
    );
    const [greedy, modest] = ['greedy', 'modest'].map((domain) => mount(compiled, { engine, domain }));
    const flood = Array.from({ length: 8 }, () => greedy.call());
    await flood.at(-1);
    const outcomes = await Promise.all([...flood, modest.call()]);
    assert.deepEqual(
      outcomes.map((it) => it.failure?.kind ?? it.status),
      [200, 200, 200, 200, 'busy', 'busy', 'busy', 'busy', 200],
    );
    const later = await Promise.all(Array.from({ length: 4 }, () => modest.call()));
    assert.deepEqual(
      later.map((it) => it.status),
      [200, 200, 200, 200],
    );
    for (const { pool } of [greedy, modest]) pool.close();
    assert.deepEqual(heldBy(engine), {});
  });
}
