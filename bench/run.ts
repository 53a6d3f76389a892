// npm run bench -- [--seconds N] [--runs N] [--released] [NAME...]
import { mkdirSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { send } from '../test/support/http.ts';
import { cleanUp } from '../test/support/lifetime.ts';
import { stopAll } from '../test/support/processes.ts';
import { released } from '../test/support/released.ts';
import { drive, intervalOf, summarise } from './measure.ts';
import { chart, markdown } from './report.ts';
import { STUDIES } from './studies.ts';
import { versions } from './systems.ts';
import { TRUSTED } from './tls-systems.ts';
import { WORKLOADS } from './workloads.ts';

const RELEASED = 'first release';
/** Long enough for V8 to have optimised what a request runs through. */
const WARM_UP_SECONDS = 5;
const options = {
  seconds: { type: 'string', default: '1' },
  runs: { type: 'string', default: '21' },
  released: { type: 'boolean' },
} as const;
const { values, positionals } = parseArgs({ options, allowPositionals: true });
const [seconds, runs] = [Number(values.seconds), Number(values.runs)];
const chosen = (all) => Object.entries(all).filter(([name]) => positionals.length === 0 || positionals.includes(name));
const reasonOf = (error) => (error.code === 'ENOENT' ? `${error.path} is not installed` : error.message.split('\n')[0]);

async function runWorkload(given) {
  const workload = { ...given, ...(await given.prepare?.()) };
  const [running, systems] = [new Map(), {}];
  let { expected } = workload;
  const { maki, ...peers } = workload.systems;
  const starters = { maki, ...peers };
  // The first release has no HTTP/2.
  if (values.released && workload.tls !== 'h2') starters[RELEASED] = async () => maki(await released());
  for (const [name, start] of Object.entries(starters)) {
    const system = await start().catch((error) => ({ missing: reasonOf(error) }));
    systems[name] = system;
    if (system.missing) continue;
    const { status, text } = await send(system.port, workload.path ?? '/', {
      body: workload.body,
      ...(workload.tls && { host: 'localhost', tls: TRUSTED }),
    });
    expected ??= text;
    if (status !== 200 || text !== expected) throw new Error(`${name} answered ${status} ${text.slice(0, 200)}`);
    await drive(system, workload, WARM_UP_SECONDS);
    running.set(name, []);
  }
  // Back and forth, so that a machine that slows down or speeds up favours none.
  for (let round = 0; round < runs; round++)
    for (const [name, done] of round % 2 ? [...running].reverse() : running)
      done.push(await drive(systems[name], workload, seconds * (workload.stretch ?? 1)));
  for (const [name, done] of running) systems[name] = summarise(done);

  const { title, reach, by } = workload;
  const figure = by === 'latency' ? 'p50Ms' : 'throughput';
  const score = (name) => systems[name][figure].median;
  // A machine drifts by more than many systems differ, so each round's pair of runs is compared by itself.
  const ratioTo = (name) =>
    running.has(name) && running.has('maki')
      ? intervalOf(running.get(name).map((run, round) => running.get('maki')[round][figure] / run[figure]))
      : undefined;
  const [beside] = [...running.keys()]
    .filter((name) => name !== 'maki' && name !== RELEASED && name === (workload.beside ?? name))
    .sort((a, b) => score(b) - score(a));
  return {
    title,
    reach,
    by,
    systems: { maki: systems.maki, ...systems },
    beside,
    ratio: ratioTo(beside),
    toRelease: ratioTo(RELEASED),
  };
}

async function main() {
  const names = Object.keys({ ...WORKLOADS, ...STUDIES });
  if (positionals.some((name) => !names.includes(name)) || !(seconds >= 1 && runs >= 1))
    throw new Error(`usage: [--seconds N] [--runs N] [--released] [${names.join('|')}]...`);
  const tools = await versions();
  if (tools.wrk === 'missing' || tools.h2load === 'missing')
    throw new Error(
      'a load tool, wrk or h2load, is missing. Install it, or all tools with: bash .ci/install-toolchains',
    );
  const results = {
    date: new Date().toISOString(),
    machine: `${cpus().length} × ${cpus()[0].model}`,
    seconds,
    runs,
    workloads: [],
    studies: [],
  };
  for (const [name, workload] of chosen(WORKLOADS)) {
    console.error(`measuring ${name}`);
    results.workloads.push(await runWorkload(workload).finally(stopAll));
  }
  for (const [name, [title, study]] of chosen(STUDIES)) {
    console.error(`measuring ${name}`);
    const outcome = await study().then(
      (figures) => ({ figures }),
      (error) => ({ missing: reasonOf(error) }),
    );
    results.studies.push({ title, ...outcome });
    await stopAll();
  }
  const folder = join(import.meta.dirname, 'results');
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'results.json'), JSON.stringify({ versions: tools, ...results }, undefined, 2));
  writeFileSync(join(folder, 'results.md'), `${markdown(results)}\n`);
  writeFileSync(join(folder, 'chart.svg'), chart(results));
  console.log(`${markdown(results)}\n\nThe same is in bench/results, as JSON and as a chart.`);
}

await main().finally(cleanUp);
