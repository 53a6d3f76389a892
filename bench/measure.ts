import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { writeFiles } from '../test/support/node.ts';
import { descendants, mustRun, residentMb, scratch } from '../test/support/processes.ts';

const TICK_MICROSECONDS = 10_000;
const REPORT = `function done(summary, latency)
  local e = summary.errors
  print(string.format('{"requests":%d,"microseconds":%d,"errors":%d,"p50":%d,"p99":%d}', summary.requests, summary.duration,
    e.connect + e.read + e.write + e.status + e.timeout, latency:percentile(50), latency:percentile(99)))
end`;

export const familyOf = ({ pids }) => pids.flatMap((pid) => [pid, ...descendants(pid)]);
export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];
export const spreadOf = (values) => ({ median: median(values), min: Math.min(...values), max: Math.max(...values) });
export const memoryOf = (system) => sum(familyOf(system).map((pid) => residentMb(pid)));

/** The processor time so far of each kind of process in a system. */
function cpuOf(system) {
  const times = {};
  for (const pid of familyOf(system)) {
    const [, name, rest] = /\((.*)\) (.*)/.exec(readFileSync(`/proc/${pid}/stat`, 'utf8'));
    times[name] = (times[name] ?? 0) + TICK_MICROSECONDS * sum(rest.split(' ').slice(11, 13).map(Number));
  }
  return times;
}

/** One run of wrk. `lua` may change the request. */
export async function drive(system, { path = '/', connections = 64, lua = '' }, seconds) {
  const script = join(
    writeFiles(scratch(), { 'run.lua': `wrk.headers["Host"] = "site.test"\n${lua}\n${system.lua ?? ''}\n${REPORT}` }),
    'run.lua',
  );
  const before = cpuOf(system);
  const { stdout } = await mustRun('wrk', [
    '-t1',
    `-c${connections}`,
    `-d${seconds}s`,
    '--timeout',
    '10s',
    '-s',
    script,
    `http://127.0.0.1:${system.port}${system.path ?? path}`,
  ]);
  const { requests, microseconds, errors, p50, p99 } = JSON.parse(stdout.trim().split('\n').at(-1));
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
      residentMb: memoryOf(system),
    },
  };
}

export function summarise(runs) {
  const figures = ['throughput', 'p50Ms', 'p99Ms', 'cpuMicroseconds', 'residentMb'].map((name) => [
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
