// What one executor does with more work than it can finish, in this build and in the first release.
import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_TIMEOUT_MS } from '../config/limits.ts';
import { send } from '../test/support/http.ts';
import { functionOf, project } from '../test/support/node.ts';
import { released } from '../test/support/released.ts';
import { busyHandler, watHandler } from '../test/support/wat.ts';
import { median, medianOf, timed } from './measure.ts';
import { maki, projectOf } from './systems.ts';

const COST_MS = 32;
const FACTOR = 10;
const BURSTS = 5;
const SUSTAINED_MS = 10_000;
const LONGEST_RECOVERY_MS = 60_000;
const TRIAL_ROUNDS = 10_000_000;

/** Runs `measure` on each build in turn, and names its figures by the build. */
async function onBothBuilds(measure) {
  const figures = {};
  for (const [suffix, build] of [
    ['', {}],
    [' (first release)', await released()],
  ]) {
    const start = (config) => maki(config, ['--executors', 1], build);
    for (const [name, value] of Object.entries(await measure(start))) figures[name + suffix] = value;
  }
  return figures;
}

async function ask(port, path = '/') {
  const sentAt = performance.now();
  const { status } = await send(port, path).catch(() => ({ status: 0 }));
  return { status, endedAt: performance.now(), ms: performance.now() - sentAt };
}

async function costOf(port) {
  await medianOf(10, () => ask(port));
  return medianOf(21, async () => (await ask(port)).ms);
}

/** From now until the sending of the first call that is answered in less than twice its usual time. */
async function recoveryMs(port, costMs) {
  const since = performance.now();
  while (performance.now() - since < LONGEST_RECOVERY_MS) {
    const { status, ms, endedAt } = await ask(port);
    if (status === 200 && ms < 2 * costMs) return Math.round(endedAt - ms - since);
  }
  throw new Error(`it was not back to normal after ${LONGEST_RECOVERY_MS} ms`);
}

/** `calls` were sent, and `answered` of them count towards `capacity`. */
function describe(calls, answered, capacity, recovery) {
  const refused = calls.filter(({ status }) => status === 503);
  return {
    '% of capacity answered': (100 * answered) / capacity,
    '% of the rest that got 503': (100 * refused.length) / calls.filter(({ status }) => status !== 200).length,
    ...(refused.length > 0 && { 'ms to a 503, p50': median(refused.map(({ ms }) => ms)) }),
    'ms until back to normal': recovery,
  };
}

async function burst(port, costMs) {
  const calls = await Promise.all(
    Array.from({ length: Math.round((FACTOR * DEFAULT_TIMEOUT_MS) / costMs) }, () => ask(port)),
  );
  const recovery = await recoveryMs(port, costMs);
  const answered = calls.filter(({ status }) => status === 200).length;
  return describe(calls, answered, DEFAULT_TIMEOUT_MS / (await costOf(port)), recovery);
}

async function sustain(port, costMs) {
  const [began, sent] = [performance.now(), []];
  for (let at = 0; at < SUSTAINED_MS; at = performance.now() - began) {
    while (sent.length < (FACTOR * at) / costMs) sent.push(ask(port));
    await sleep(1);
  }
  const recovery = await recoveryMs(port, costMs);
  const calls = await Promise.all(sent);
  const inTime = calls.filter(({ status, endedAt }) => status === 200 && endedAt - began <= SUSTAINED_MS);
  return describe(calls, inTime.length, SUSTAINED_MS / (await costOf(port)), recovery);
}

export function overload() {
  return onBothBuilds(async (start) => {
    const trial = await start(projectOf(await busyHandler(TRIAL_ROUNDS)));
    const config = projectOf(await busyHandler(Math.round((TRIAL_ROUNDS * COST_MS) / (await costOf(trial.port)))));
    const costMs = await trial.process.sync(config).then(() => costOf(trial.port));
    await trial.process.stop();

    // Each load meets a new node, which knows nothing of the handler.
    const onNewNode = async (load) => {
      const { port, process: node } = await start(config);
      return load(port, costMs).finally(() => node.stop());
    };
    const bursts = [];
    while (bursts.length < BURSTS) bursts.push(await onNewNode(burst));
    const ofBursts = (name) => bursts.map((figures) => figures[name]);
    return Object.fromEntries([
      ['ms for one call', costMs],
      ...Object.keys(bursts[0]).map((name) => [`burst: ${name}`, median(ofBursts(name))]),
      ['worst burst: % of capacity answered', Math.min(...ofBursts('% of capacity answered'))],
      ...Object.entries(await onNewNode(sustain)).map(([name, value]) => [`sustained: ${name}`, value]),
    ]);
  });
}

const LOOPS = {
  'an empty loop': '',
  'i64.div_u': '(global.set $x (i64.div_u (i64.const -1) (i64.or (global.get $x) (i64.const 3))))'.repeat(20),
  'memory.size': '(drop (memory.size))'.repeat(50),
};

/** How long a small call takes while another function of its executor runs a loop. */
export function spinning() {
  return onBothBuilds(async (start) => {
    const figures = {};
    for (const [name, round] of Object.entries(LOOPS)) {
      const spinner = await watHandler({
        items: '(global $x (mut i64) (i64.const 5))',
        code: `(loop ${round} (br 0))`,
      });
      const files = { 'spin.wasm': spinner, 'small.wasm': await watHandler() };
      const { port, process: node } = await start(project(files, functionOf('spin.wasm') + functionOf('small.wasm')));
      await medianOf(200, () => ask(port, '/small'));
      let spins = true;
      const times = [];
      ask(port, '/spin').then(() => (spins = false));
      await sleep(200);
      while (spins) times.push(await timed(() => send(port, '/small')));
      figures[`ms for a small call beside ${name}, p50`] = median(times);
      await node.stop();
    }
    return figures;
  });
}
