import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { compile, heldBy, mount } from '../../test/support/sandbox.ts';
import { CLOCK, componentOf, HANDLER_EXPORT, handlerModule, THINGS, watHandler } from '../../test/support/wat.ts';
import { Instance } from './instance.ts';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

const SLEEP = '(call $block (call $after (i64.const -1)))';
const SPIN = '(loop (br 0))';
/** Leaves a mark if it gets to run after `code`. */
const stubborn = (code) => `(block (try_table (catch_all 0) ${code})) (i32.store8 (i32.const 500) (i32.const 1))`;
const SUSPENDED = {
  sleeps: { ...CLOCK, code: stubborn(SLEEP) },
  spins: { code: stubborn(SPIN) },
  'spins in its start function': { items: `(func $begin ${stubborn(SPIN)}) (start $begin)` },
};

const [instances, memories] = [new Map(), []];
const { memoryOf } = Instance.prototype;
Instance.prototype.memoryOf = function (memory) {
  instances.set(this.call.startedAt, new WeakRef(this));
  memories.push(new Uint8Array(memory.buffer));
  return memoryOf.call(this, memory);
};

for (const glue of [false, true]) {
  for (const [name, parts] of Object.entries(SUSPENDED)) {
    test(`a guest that ${name} when its call ends runs no further, and is freed${glue ? " (jco's glue)" : ''}`, async () => {
      instances.clear();
      const guest = mount(await compile(await watHandler(parts), { glue }), { timeoutMs: 300 });
      // Calls that spin take turns, so most of them are paused when the time is up.
      const kinds = await Promise.all([1, 2, 3, 4].map(async () => (await guest.call()).failure.kind));
      assert.deepEqual([new Set(kinds), instances.size], [new Set(['timeout']), 4]);
      const alive = () => [...instances.values()].filter((instance) => instance.deref()).length;
      for (let round = 0; round < 5; round++) {
        await sleep(20);
        collectGarbage();
      }
      assert.deepEqual(new Set(memories.splice(0).map((bytes) => bytes[500])), new Set([0]));
      assert.equal(alive(), 0);
    });
  }
}

for (const glue of [false, true]) {
  test(`a guest that waits in its allocator harms nobody else${glue ? " (jco's glue)" : ''}`, async () => {
    const wat = handlerModule(CLOCK).replace(
      '(local.set $at (global.get $heap))',
      (found) => `${stubborn(SLEEP)} ${found}`,
    );
    const component = await componentOf(wat, `${CLOCK.uses} ${HANDLER_EXPORT}`);
    const { failure, status } = await mount(await compile(component, { glue }), { timeoutMs: 300 }).call();
    assert.equal(failure?.kind ?? status, 'trap');
    // A rejection that nobody handles would fail the test by now.
    await sleep(50);
  });
}

test('a guest that waits in a destructor harms nobody else', async () => {
  const component = await watHandler({
    uses: `${CLOCK.uses} ${THINGS.uses}`,
    imports: `${CLOCK.imports} ${THINGS.imports}`,
    items: `(func (export "things#[dtor]thing") (param i32) ${stubborn(SLEEP)})`,
    code: '(call $dropThing (call $new (i32.const 1)))',
  });
  const { failure, status } = await mount(await compile(component), { timeoutMs: 300 }).call();
  assert.equal(failure?.kind ?? status, 200);
  await sleep(50);
});

test('an idle instance does not keep its last call', async () => {
  const guest = mount(await compile(await watHandler()));
  const last = await guest.call('hello').then(({ call }) => new WeakRef(call));
  await sleep(20);
  collectGarbage();
  assert.deepEqual([last.deref(), heldBy(guest.engine).instances], [undefined, 1]);
});
