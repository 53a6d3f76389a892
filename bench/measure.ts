import { readFileSync } from 'node:fs';
import { descendants, proportionalMb } from '../test/support/processes.ts';
import { h2load, wrk } from './load-tools.ts';

const TICK_MICROSECONDS = 10_000;

export const familyOf = ({ pids }) => pids.flatMap((pid) => [pid, ...descendants(pid)]);
export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];
export const spreadOf = (values) => ({ median: median(values), min: Math.min(...values), max: Math.max(...values) });

/**
 * The median, and an interval that holds the true one nine times in ten. Each value lies below the true median as a coin
 * shows heads, which says how many to drop from either end. Under five values, the whole range is less sure than that.
 */
export function intervalOf(values) {
  const count = values.length;
  let [dropped, exactly] = [0, 0.5 ** count];
  for (let atMost = exactly; ; dropped++) {
    exactly *= (count - dropped) / (dropped + 1);
    atMost += exactly;
    if (atMost > 0.05) break;
  }
  const kept = values.toSorted((a, b) => a - b).slice(dropped, count - dropped);
  return spreadOf(kept);
}

export const memoryOf = (system) => sum(familyOf(system).map((pid) => proportionalMb(pid)));

/** The processor time so far of each kind of process in a system. */
function cpuOf(system) {
  const times = {};
  for (const pid of familyOf(system)) {
    const [, name, rest] = /\((.*)\) (.*)/.exec(readFileSync(`/proc/${pid}/stat`, 'utf8'));
    times[name] = (times[name] ?? 0) + TICK_MICROSECONDS * sum(rest.split(' ').slice(11, 13).map(Number));
  }
  return times;
}

/** One run of a load tool: h2load over TLS, and otherwise wrk. */
export async function drive(system, workload, seconds) {
  const before = cpuOf(system);
  const { requests, microseconds, errors, p50, p99 } = await (workload.tls && workload.tls !== 'no ALPN'
    ? h2load
    : wrk)(system, workload, seconds);
  const cpuByProcess = Object.fromEntries(
    Object.entries(cpuOf(system)).map(([name, time]) => [name, (time - (before[name] ?? 0)) / requests]),
  );
  return {
    ...{ requests, errors, cpuByProcess },
    // A refusal is no answer.
    throughput: (1e6 * Math.max(0, requests - errors)) / microseconds,
    ...{
      p50Ms: p50 / 1_000,
      p99Ms: p99 / 1_000,
      cpuMicroseconds: sum(Object.values(cpuByProcess)),
      memoryMb: memoryOf(system),
    },
  };
}

export function summarise(runs) {
  const figures = ['throughput', 'p50Ms', 'p99Ms', 'cpuMicroseconds', 'memoryMb'].map((name) => [
    name,
    spreadOf(runs.map((run) => run[name])),
  ]);
  const cpuByProcess = Object.keys(runs[0].cpuByProcess).map((name) => [
    name,
    median(runs.map((run) => run.cpuByProcess[name])),
  ]);
  return {
    ...Object.fromEntries(figures),
    cpuByProcess: Object.fromEntries(cpuByProcess),
    errors: sum(runs.map(({ errors }) => errors)),
  };
}

export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export async function medianOf(count, measure) {
  const values = [];
  for (let round = 0; round < count; round++) values.push(await measure(round));
  return median(values);
}
