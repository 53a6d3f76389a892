// Studies of what it takes to keep data.
import { randomBytes } from 'node:crypto';
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { load } from '../test/support/http.ts';
import { runIsolated } from '../test/support/network.ts';
import { functionOf, guest, project, startNode } from '../test/support/node.ts';
import { residentMb, scratch, startMaki } from '../test/support/processes.ts';
import { randomFiles } from '../test/support/slow-links.ts';
import { median, timed } from './measure.ts';

const [ROUNDS, WRITES_IN_A_CALL] = [7, 50];

export async function durability() {
  const config = project({ 'run.wasm': guest('handler') }, functionOf('run.wasm', 'timeout_ms = 30000'));
  const nodes = {};
  for (const mode of ['always', 'periodic']) {
    nodes[mode] = await startNode(['--durability', mode], { sized: true });
    await nodes[mode].sync(config);
  }
  const writing = (writers) => async (node) => {
    const write = (w, count) =>
      Array.from({ length: count }, (_, at) => w.store.open('').set(String(at), w.bytes('value')) ?? 1).length;
    const traffic = load(() => node.evaluate('/run', write, WRITES_IN_A_CALL), writers);
    const ms = await timed(() => sleep(2_000).then(traffic.stop));
    return (1_000 * WRITES_IN_A_CALL * traffic.outcomes.filter((count) => count === WRITES_IN_A_CALL).length) / ms;
  };
  const syncing = (count, bytes) => async (node) => {
    const files = project(randomFiles(count, bytes), '', 'files.test');
    return (await timed(() => node.sync(files))) / 1_000;
  };
  const measures = {
    'writes a second, one writer': writing(1),
    'writes a second, 32 writers': writing(32),
    's to sync 1,000 files of 2 KB': syncing(1_000, 2_048),
    's to sync 100 MB': syncing(10, 10 << 20),
  };
  const figures = {};
  for (const [name, measure] of Object.entries(measures)) {
    const rounds = [];
    for (let round = 0; round < ROUNDS; round++) {
      const pair = {};
      for (const mode of round % 2 ? ['periodic', 'always'] : ['always', 'periodic'])
        pair[mode] = await measure(nodes[mode]);
      rounds.push(pair);
    }
    figures[`${name}: always`] = median(rounds.map(({ always }) => always));
    figures[`${name}: ratio to periodic`] = median(rounds.map(({ always, periodic }) => always / periodic));
  }
  return figures;
}

/** Runs a command to its end. Its peak is of its resident memory. */
export async function measureCommand(args) {
  const [startedAt, command] = [performance.now(), startMaki(args)];
  let peakMb = 0;
  const timer = setInterval(() => {
    try {
      peakMb = residentMb(command.child.pid, 'VmHWM');
    } catch {}
  }, 50);
  if ((await command.ended.finally(() => clearInterval(timer))) !== 0) throw new Error(command.output);
  await command.closed;
  return { seconds: (performance.now() - startedAt) / 1_000, peakMb, stdout: command.stdout };
}

export async function backup() {
  const figures = {};
  for (const megabytes of [256, 2_048]) {
    const [source, target, config, file] = [
      await startNode(),
      await startNode(),
      project({}),
      join(scratch(), 'backup'),
    ];
    for (let size = 0; size < megabytes; size += 16)
      appendFileSync(join(config, '../public/large'), randomBytes(16 << 20));
    await source.sync(config);
    for (const [command, { dataDir }] of Object.entries({ backup: source, restore: target })) {
      const { seconds, peakMb } = await measureCommand([command, file, '--data-dir', dataDir]);
      const name = `maki ${command} of ${megabytes.toLocaleString('en')} MB`;
      Object.assign(figures, { [`${name}: s`]: seconds, [`${name}: MB peak`]: peakMb });
    }
    await Promise.all([source.stop(), target.stop()]);
  }
  return figures;
}

export async function links() {
  const { code, stdout, stderr } = await runIsolated(join(import.meta.dirname, 'links.ts'));
  if (code !== 0) throw new Error(stderr.match(/^\w*Error.*/m)?.[0] ?? stderr);
  return JSON.parse(stdout);
}
