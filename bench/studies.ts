// Measurements that are not a steady load. Each resolves with named figures.

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { copyApp } from '../test/support/apps.ts';
import { startDev } from '../test/support/dev.ts';
import { open, send } from '../test/support/http.ts';
import { functionOf, project, rewrite, writeFiles } from '../test/support/node.ts';
import { startWasmtime } from '../test/support/peers.ts';
import { mustMaki, mustRun, residentMb, scratch, until } from '../test/support/processes.ts';
import { released } from '../test/support/released.ts';
import { broadcast, idleSockets, queues } from './events.ts';
import { buildGuest } from './guests.ts';
import { drive, familyOf, medianOf, memoryOf, timed } from './measure.ts';
import { overload, spinning } from './overload.ts';
import { backup, durability, links, measureCommand } from './storing.ts';
import { maki, projectOf } from './systems.ts';
import { DOMAINS, manyDomains, watHello } from './workloads.ts';

const GIGABYTE = 1 << 30;
/** By then V8 has given back what starting took. */
const IDLE_MS = 15_000;

async function hello(port, path = '/') {
  const { text } = await send(port, path);
  if (text !== 'Hello, world!') throw new Error(`a wrong answer: ${text}`);
}

/** By how much the resident memory of any one process rose above where it began, while `work` ran. */
async function largestRise(pids, work) {
  const before = pids.map((pid) => residentMb(pid));
  let rise = 0;
  const timer = setInterval(() => {
    rise = Math.max(rise, ...pids.map((pid, at) => residentMb(pid) - before[at]));
  }, 50);
  await work().finally(() => clearInterval(timer));
  return rise;
}

async function million() {
  const system = await maki(projectOf(await watHello()));
  const figures = {};
  let [requests, errors] = [0, 0];
  for (const goal of [200_000, 700_000, 1_200_000]) {
    while (requests < goal) {
      const run = await drive(system, {}, 2);
      [requests, errors] = [requests + run.requests, errors + run.errors];
    }
    figures[`MB after ${requests.toLocaleString('en')} requests`] = memoryOf(system);
  }
  return { ...figures, errors };
}

/** Each build in turn, alone on the machine, so that neither shares the other's pages. */
async function memory() {
  const config = projectOf(await buildGuest('handler'));
  const measure = async (build) => {
    const system = await maki(config, [], build);
    await hello(system.port);
    await sleep(IDLE_MS);
    const idle = memoryOf(system);
    const { memoryMb } = await drive(system, {}, 30);
    await system.process.stop();
    return [idle, memoryMb];
  };
  const [first, own] = [await measure(await released()), await measure()];
  return Object.fromEntries(
    ['idle', 'after 30 s of the small handler'].flatMap((when, at) => [
      [`${when}: MB`, own[at]],
      [`${when}: MB of the first release`, first[at]],
      [`${when}: ratio`, own[at] / first[at]],
    ]),
  );
}

async function cold() {
  const [small, large] = [await buildGuest('standard'), await buildGuest('reverse')];
  const config = project(
    { 'a.wasm': { copy: small }, 't.wasm': { copy: large }, big: '' },
    `${functionOf('a.wasm')}[[domain.transforms]]\npath = "t.wasm"\nfiles = "big"\ncache = false`,
  );
  const { port, process: node } = await maki(config, ['--executors', 1]);
  await medianOf(2_000, () => hello(port, '/a'));
  const warm = await medianOf(1_000, () => timed(() => hello(port, '/a')));
  const afterSync = await medianOf(7, async (round) => {
    await node.sync(rewrite(config, { round: String(round) }) && config);
    return timed(() => hello(port, '/a'));
  });

  // This budget holds the code of only one of the two components.
  const tight = await maki(config, ['--executors', 1, '--executor-memory-mb', 16]);
  const afterEviction = await medianOf(21, async () => {
    await send(tight.port, '/big');
    await sleep(100);
    return timed(() => hello(tight.port, '/a'));
  });
  if ((await tight.process.metric(/^maki_cold_starts_total.*a.wasm/)) < 21)
    throw new Error('the component was not evicted');

  const precompiled = join(scratch(), 'a.cwasm');
  await mustRun('wasmtime', ['compile', small, '-o', precompiled]);
  const peer = await medianOf(7, () =>
    timed(async () => hello((await startWasmtime(precompiled, ['--allow-precompiled'])).port)),
  );
  return {
    'ms warm, p50': warm,
    'ms first after a sync': afterSync,
    'ms first after eviction': afterEviction,
    'ms for wasmtime serve to start and answer': peer,
  };
}

async function instances() {
  const [one, many] = [
    await maki(projectOf(await buildGuest('handler')), ['--executors', 1]),
    await maki(await manyDomains(), ['--executors', 1]),
  ];
  for (let at = 0; at < DOMAINS; at++)
    await Promise.all([hello(one.port), send(many.port, '/', { host: `d${at}.test` })]);
  const count = await many.process.metric(/^maki_instances/);
  return {
    'warm instances': count,
    'MB for each, over a node with one': (memoryOf(many) - memoryOf(one)) / (count - 1),
  };
}

async function sync() {
  const figures = {};
  for (const [count, large] of [[1_000], [10_000], [100_000], [10_000, true]]) {
    const config = project(
      Object.fromEntries(Array.from({ length: count }, (_, at) => [`${at % 100}/${at}`, randomBytes(2_048)])),
    );
    const file = openSync(join(config, '../public/large'), 'w');
    for (let size = 0; large && size < GIGABYTE; size += 1 << 24) writeSync(file, randomBytes(1 << 24));
    closeSync(file);
    const system = await maki(project({}));
    const name = `${count.toLocaleString('en')} files of 2 KB${large ? ' and one of 1 GB' : ''}`;
    const run = async (label) => {
      const { seconds, peakMb, stdout } = await measureCommand([
        'sync',
        '--config',
        config,
        '--json',
        '--data-dir',
        system.process.dataDir,
      ]);
      figures[`${name}: s, ${label}`] = seconds;
      return { peak: peakMb, uploaded: JSON.parse(stdout).domains[0].uploadedBlobs };
    };
    figures[`${name}: MB largest rise of a node's process`] = await largestRise(familyOf(system), async () => {
      figures[`${name}: MB peak of maki sync`] = (await run('first sync')).peak;
    });
    rewrite(config, { '0/0': 'changed' });
    if ((await run('one file changed')).uploaded !== 1) throw new Error('the second sync uploaded more than one blob');
    await system.process.stop();
  }
  return figures;
}

async function stream() {
  const system = await maki(projectOf(await buildGuest('standard')));
  await medianOf(200, () => hello(system.port));
  let received = 0;
  const rise = await largestRise(familyOf(system), async () => {
    const [response] = await once(open(system.port, '/gigabyte').end(), 'response');
    for await (const chunk of response) {
      received += chunk.length;
      // Slower than the guest: a pause after each megabyte.
      if (received % (1 << 20) < chunk.length) await sleep(15);
    }
  });
  return { 'MB received': received / (1 << 20), 'MB largest rise of any process': rise };
}

/** From saving a file to the first answer that shows it, while a client keeps asking. */
async function edits() {
  const figures = {};
  for (const [name, file] of [
    ['hono', 'src/index.ts'],
    ['react', 'src/index.jsx'],
  ]) {
    const cwd = copyApp(`test/apps/${name}`);
    await mustMaki(['init', '--domain', 'site.test'], { cwd });
    const source = readFileSync(join(cwd, file), 'utf8').replace('export default', 'const inner =');
    const dev = await startDev(join(cwd, 'makiatto.toml'));
    figures[`${name}: ms until an edit shows, p50`] = await medianOf(9, async (count) => {
      const ms = await timed(() => {
        writeFiles(cwd, {
          [file]: `${source}\nexport default { fetch: async (...all) => new Response((await inner.fetch(...all)).body, { status: ${210 + count} }) };`,
        });
        return until(async () => (await dev.get('/api/users/7')).status === 210 + count);
      });
      await sleep(500);
      return ms;
    });
    await dev.stop();
    figures[`${name}: ms for maki build`] = await timed(() => mustMaki(['build'], { cwd }));
  }
  return figures;
}

export const STUDIES = {
  memory: ['Memory of a node', memory],
  overload: ['Ten times capacity', overload],
  spinning: ['Beside a guest that spins', spinning],
  million: ['Memory over a million requests', million],
  cold: ['Cold starts', cold],
  instances: ['Memory of 1,000 domains', instances],
  stream: ['A 1 GB response to a slow client', stream],
  sync: ['Sync', sync],
  durability: ['Durability', durability],
  backup: ['Backup', backup],
  links: ['Slow links', links],
  queues: ['A queue', queues],
  broadcast: ['A broadcast to 1,000 sockets', broadcast],
  sockets: ['10,000 idle sockets', idleSockets],
  edits: ['An edit under maki dev', edits],
};
