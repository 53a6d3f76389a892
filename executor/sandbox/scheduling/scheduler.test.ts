// The real scheduler and calls, with a clock that only the guests advance, so that no result depends on this machine.
import assert from 'node:assert/strict';
import { beforeEach, mock, test } from 'node:test';
import { MeteredCall } from '../metered-call.ts';
import { VERDICT } from '../wasm/hooks.ts';
import { CallQueue } from './call-queue.ts';
import { Scheduler } from './scheduler.ts';

const LIMIT_MS = 3_000;
const STEP_MS = 0.5;
let now;
let scheduler;
let arrivals;
performance.now = () => now;
beforeEach(() => {
  [now, scheduler, arrivals] = [1, new Scheduler(), []];
  mock.timers.reset();
  mock.timers.enable({ apis: ['setTimeout'] });
});

function advance(ms) {
  now += ms;
}

/** Plays the event loop: it fires timers and lets calls arrive, and moves the clock on while the thread is idle. */
async function runUntil(work) {
  let done = false;
  const result = work.finally(() => (done = true));
  for (let ticked = now; !done; ) {
    await new Promise(setImmediate);
    if (scheduler.backlogMs === 0) advance(STEP_MS);
    mock.timers.tick(Math.floor(now - ticked));
    ticked += Math.floor(now - ticked);
    while (arrivals[0]?.at <= now) arrivals.shift().start();
  }
  return result;
}

/** A function whose instances take `setupMs` to make. A guest is a list of steps: milliseconds of work, or `{ waitMs }`. */
function createFunction({ domain = 'site', setupMs = 0, timeoutMs = LIMIT_MS } = {}) {
  let idle = 0;
  const queue = new CallQueue({ scheduler, domain, timeoutMs, hasInstance: () => idle > 0 });
  const it = {
    instances: 0,
    async call(...steps) {
      const call = new MeteredCall(timeoutMs);
      const guest = async () => {
        if (idle > 0) idle--;
        else {
          it.instances++;
          advance(setupMs);
          call.setupMs = call.busyMs;
          queue.noteNewInstance(call.busyMs);
          call.renewSlice();
        }
        for (const step of steps) {
          if (step.waitMs) await call.wait(new Promise((resolve) => setTimeout(resolve, step.waitMs)));
          for (let left = step.waitMs ? 0 : step; left > 0; left -= STEP_MS) {
            advance(STEP_MS);
            if (call.refuel() === VERDICT.yield) await call.pause();
            if (call.stopped) return;
          }
        }
        queue.forecast.noteFinished(call.workMs, call.waitedMs);
        idle++;
      };
      const end = () => call.end(undefined);
      const outcome = await call
        .enqueue(queue, () => guest().then(end, end))
        .then(
          () => 'answered',
          ({ kind }) => kind,
        );
      return { outcome, ms: now - call.startedAt, at: call.startedAt };
    },
    burst: (count, ...steps) => Promise.all(Array.from({ length: count }, () => it.call(...steps))),
    later(at, ...steps) {
      return new Promise((resolve) => {
        arrivals.push({ at, start: () => resolve(it.call(...steps)) });
        arrivals.sort((a, b) => a.at - b.at);
      });
    },
    steadily: (everyMs, forMs, ...steps) =>
      Promise.all(
        Array.from({ length: Math.floor(forMs / everyMs) }, (_, index) => it.later(now + index * everyMs, ...steps)),
      ),
  };
  return it;
}

const count = (calls, outcome) => calls.filter((it) => it.outcome === outcome).length;
const summary = (calls) => ['answered', 'busy', 'timeout'].map((it) => `${count(calls, it)} ${it}`).join(', ');

for (const costMs of [8, 32, 300]) {
  for (const [history, earlierMs] of Object.entries({
    'no history': 0,
    'a history of quick calls': 0.5,
    'a history of slow calls': 600,
  })) {
    test(`ten times capacity of ${costMs} ms calls at once, with ${history}: capacity is answered, the rest refused`, async () => {
      const fn = createFunction({ setupMs: 5 });
      for (let round = 0; round < 16 && earlierMs > 0; round++) await runUntil(fn.call(earlierMs));
      const capacity = Math.floor(LIMIT_MS / costMs);
      const calls = await runUntil(fn.burst(10 * capacity, costMs));
      assert.ok(count(calls, 'answered') >= 0.8 * capacity, summary(calls));
      // A few are started before the first has shown what a call costs.
      assert.ok(count(calls, 'timeout') <= 8, summary(calls));
      const early = calls.filter(({ outcome, ms }) => outcome === 'busy' && ms < 100 + 6 * costMs);
      assert.ok(early.length >= 0.75 * calls.length, `${early.length} refused early`);
      assert.equal(scheduler.waiting, 0);
    });
  }
}

test('a lasting overload is answered at capacity, and is gone within a second of its end', async () => {
  const fn = createFunction({ setupMs: 5 });
  const afterwards = fn.later(now + 11_000, 32);
  const calls = await runUntil(fn.steadily(3.2, 10_000, 32));
  assert.ok(count(calls, 'answered') >= (0.95 * 10_000) / 32, summary(calls));
  assert.ok(count(calls, 'timeout') <= 3, summary(calls));
  assert.ok(calls.filter(({ outcome, ms }) => outcome === 'busy' && ms === 0).length > 0.95 * count(calls, 'busy'));
  const { outcome, ms } = await runUntil(afterwards);
  assert.deepEqual([outcome, ms < 35], ['answered', true]);
});

test('a load that fits is never refused, also after calls of a slower kind', async () => {
  const fn = createFunction();
  for (let round = 0; round < 16; round++) await runUntil(fn.call(900));
  assert.equal(summary(await runUntil(fn.burst(2_000, 1))), '2000 answered, 0 busy, 0 timeout');
  assert.equal(summary(await runUntil(fn.burst(85, 32))), '85 answered, 0 busy, 0 timeout');
  assert.equal(summary(await runUntil(fn.steadily(36, 7_200, 32))), '200 answered, 0 busy, 0 timeout');
});

test('calls do not each make an instance when finishing one is quicker', async () => {
  const computing = createFunction({ setupMs: 100 });
  assert.equal(count(await runUntil(computing.burst(40, 10)), 'answered'), 40);
  assert.ok(computing.instances <= 2, `${computing.instances} instances`);
  const chatty = createFunction({ setupMs: 100 });
  assert.equal(count(await runUntil(chatty.burst(60, ...Array(40).fill({ waitMs: 1 }))), 'answered'), 60);
  assert.ok(chatty.instances <= 10, `${chatty.instances} instances`);
});

test('guests that only wait overlap by the thousand', async () => {
  const fn = createFunction({ setupMs: 0.25 });
  assert.equal(count(await runUntil(fn.burst(2_000, { waitMs: 2_000 })), 'answered'), 2_000);
});

test('a short call gets past calls that spin, and past a slow one that is known to finish', async () => {
  const fn = createFunction();
  const short = fn.later(now + 500, 1);
  assert.equal(summary(await runUntil(fn.burst(5, Infinity))), '0 answered, 0 busy, 5 timeout');
  assert.ok((await short).ms < 10);
  await runUntil(fn.call(1_000));
  const beside = fn.later(now + 200, 1);
  await runUntil(fn.call(1_000));
  assert.ok((await beside).ms < 10);
});

test('domains share the thread equally, however many functions and calls each has', async () => {
  const floods = [1, 2, 3].map(() => createFunction({ domain: 'flood' }).burst(300, 32));
  const modest = createFunction({ domain: 'modest' }).burst(40, 32);
  const [answers, ...flooded] = await runUntil(Promise.all([modest, ...floods]));
  assert.equal(count(answers, 'answered'), 40);
  assert.ok(Math.max(...answers.map(({ ms }) => ms)) > 1.9 * 40 * 32);
  assert.ok(count(flooded.flat(), 'answered') >= 40, summary(flooded.flat()));
});
