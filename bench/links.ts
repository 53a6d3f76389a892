// Transfers over slow links. It runs in namespaces of its own, and prints its figures as JSON.
import { setTimeout as sleep } from 'node:timers/promises';
import { load } from '../test/support/http.ts';
import { cleanUp } from '../test/support/lifetime.ts';
import { addHost } from '../test/support/network.ts';
import { functionOf, guest, project, rewrite } from '../test/support/node.ts';
import { mustRun, start } from '../test/support/processes.ts';
import { randomFiles, startHub } from '../test/support/slow-links.ts';
import { median, timed } from './measure.ts';

const [FILES, FILE_BYTES, SINK_PORT] = [20, 1 << 20, 9_000];
const SINK = `require('net').createServer((it) => it.resume()).listen(${SINK_PORT}, () => console.log('ready'))`;

const hub = await startHub();
const deployer = hub.as('deployer', hub.on);
const config = project({ 'run.wasm': guest('handler') }, functionOf('run.wasm'));
const figures = {};

/** The link's own time: that of the same bytes on a bare TCP connection, as its sender sees it. */
async function bareMs(on) {
  const script = `const at = performance.now();
    require('net').connect(${SINK_PORT}, '${hub.on.address}').end(Buffer.alloc(${FILES * FILE_BYTES})).resume()
      .on('close', () => console.log(performance.now() - at))`;
  return Number((await mustRun(process.execPath, ['-e', script], { on })).stdout);
}

async function syncs() {
  await start(process.execPath, ['-e', SINK], { on: hub.on }).waitFor(/ready/);
  const hosts = {
    0: await addHost('direct'),
    150: await addHost('far', { delayMs: 75 }),
    300: await addHost('farther', { delayMs: 150 }),
  };
  for (const [mbit, roundTripMs] of [
    [10, 0],
    [10, 150],
    [10, 300],
    [1, 150],
  ]) {
    const on = hosts[roundTripMs];
    on.limit(mbit);
    const files = project(randomFiles(FILES, FILE_BYTES), '', 'up.test');
    const [ownMs, syncMs] = [
      await bareMs(on),
      await timed(() => hub.as('deployer', on).json('sync', '--config', files)),
    ];
    const name = `sync of 20 MB at ${mbit} Mbit/s, round trip ${roundTripMs} ms`;
    Object.assign(figures, { [`${name}: s`]: syncMs / 1_000, [`${name}: ratio to bare TCP`]: syncMs / ownMs });
  }
  await deployer.json('domain', 'remove', 'up.test');
}

async function edge() {
  const on = await addHost('shop', { delayMs: 15 });
  const node = await hub.start('shop', { on });
  const call = async () => {
    const startedAt = performance.now();
    const { text } = await node.get('/run', { script: (w) => w.store.open('').set('k', w.bytes('v')) ?? 'stored' });
    return sleep(50, { ms: performance.now() - startedAt, failed: text !== '"stored"' });
  };
  for (const [mbit, count] of [
    [10, FILES],
    [1, 3],
  ]) {
    on.limit(mbit);
    rewrite(config, randomFiles(count, FILE_BYTES));
    const traffic = load(call, 2);
    const syncMs = await timed(() => deployer.json('sync', '--require-all', '--config', config));
    const [calls, name] = [await traffic.stop(), `an edge fetches ${count} MB at ${mbit} Mbit/s`];
    Object.assign(figures, {
      [`${name}: s`]: syncMs / 1_000,
      [`${name}: key-value calls meanwhile`]: calls.length,
      [`${name}: failed`]: calls.filter(({ failed }) => failed !== false).length,
      [`${name}: ms of a call, p50`]: median(calls.map(({ ms }) => ms)),
      [`${name}: ms of the slowest`]: Math.max(...calls.map(({ ms }) => ms)),
    });
  }
  on.limit(100);
  const fill = (w, from) =>
    Array.from({ length: 25 }, (_, at) => w.store.open('many').set(String(from + at), w.bytes('v')));
  for (let from = 0; from < 150; from += 25) await hub.cores[0].evaluate('/run', fill, from);
  const msOf = async (script) => {
    const all = [];
    for (let round = 0; round < 11; round++) all.push(await timed(() => node.evaluate('/run', script)));
    return median(all);
  };
  const [getMs, listMs] = [
    await msOf((w) => w.store.open('many').exists('0')),
    await msOf((w) => w.store.open('many').listKeys(undefined).keys.length),
  ];
  figures['list-keys of 150, round trip 30 ms: ratio to one read'] = listMs / getMs;
}

try {
  await deployer.json('sync', '--config', config);
  await syncs();
  await edge();
  console.log(JSON.stringify(figures));
} finally {
  await cleanUp();
}
