// Studies of queues and WebSockets.
import { once } from 'node:events';
import { connect } from 'node:net';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import pMap from 'p-map';
import { connectBus } from '../bus/connect.ts';
import { streamOf } from '../events/layout.ts';
import { QueueWriter } from '../events/queue-writer.ts';
import { managerOf } from '../sync/bucket.ts';
import { triggerOf } from '../test/support/events.ts';
import { startNats } from '../test/support/nats.ts';
import { functionOf, project, startNode, startSecureNode } from '../test/support/node.ts';
import { freePort, proportionalMb, start, until } from '../test/support/processes.ts';
import { buildGuest } from './guests.ts';
import { intervalOf, median, timed } from './measure.ts';

const ROUNDS = 9;
const [MESSAGES, BROADCASTS, LISTENERS, IDLE_SOCKETS] = [40_000, 320, 1_000, 10_000];
const BODY = Buffer.alloc(100, 'x');
/** A client's binary frame, with a mask of zeros, and the size of the server's. */
const [FRAME, FRAME_BACK_BYTES] = [
  Buffer.concat([Buffer.from([0x82, 0x80 | BODY.length, 0, 0, 0, 0]), BODY]),
  2 + BODY.length,
];

const siteWith = async (toml, name) => project({ 'app.wasm': { copy: await buildGuest('events') } }, toml, name);

async function startBare(...args) {
  const bare = start(process.execPath, [join(import.meta.dirname, 'bare-events.ts'), ...args]);
  await bare.waitFor(/ready/);
  return bare;
}

/** Each gives a rate. They take turns, after one round that does not count. */
async function compare(name, measures) {
  const rounds = [];
  for (let round = 0; round <= ROUNDS; round++) {
    const pair = {};
    for (const side of round % 2 ? ['bare', 'maki'] : ['maki', 'bare']) pair[side] = await measures[side]();
    if (round > 0) rounds.push(pair);
  }
  const ratio = intervalOf(rounds.map(({ maki, bare }) => maki / bare));
  return {
    [`${name}: Maki`]: median(rounds.map(({ maki }) => maki)),
    [`${name}: bare`]: median(rounds.map(({ bare }) => bare)),
    [`${name}: ratio`]: ratio.median,
    [`${name}: ratio, at least`]: ratio.min,
    [`${name}: ratio, at most`]: ratio.max,
  };
}

export const queues = async () => ({ ...(await queuesOn(1)), ...(await queuesOn(availableParallelism())) });

async function queuesOn(count) {
  const { url } = await startNats();
  const { connection } = await connectBus({ servers: [url] }, 'deployer');
  const { streams } = await managerOf(connection);
  const node = await startNode(['--nats', url, '--domains', 'maki.test', '--executors', count], {
    command: 'executor',
  });
  const figures = {};
  for (const concurrency of [16, 1_024]) {
    const toml =
      functionOf('app.wasm', 'route = false') + triggerOf('app.wasm', `queue = "jobs"\nconcurrency = ${concurrency}`);
    // No executor runs the second domain, so the bare consumer has a stream and a consumer with the same settings.
    for (const domain of ['maki.test', 'bare.test']) await node.sync(await siteWith(toml, domain), '--nats', url);
    const bare = await startBare('consume', url, streamOf('bare.test', 'ready'), 'jobs');
    const [{ executors }] = (await node.json('status', '--nats', url)).nodes;
    const emptying = (domain, pids) => async () => {
      const writer = new QueueWriter(connection, domain);
      for (const pid of pids) process.kill(pid, 'SIGSTOP');
      await pMap(Array(MESSAGES).keys(), () => writer.send('jobs', { body: BODY }), { concurrency: 512 });
      for (const pid of pids) process.kill(pid, 'SIGCONT');
      const isEmpty = async () => (await streams.info(streamOf(domain, 'ready'))).state.messages === 0;
      return (1_000 * MESSAGES) / (await timed(() => until(isEmpty)));
    };
    const measures = {
      maki: emptying(
        'maki.test',
        executors.map(({ pid }) => pid),
      ),
      bare: emptying('bare.test', [bare.child.pid]),
    };
    Object.assign(
      figures,
      await compare(`messages a second, executors ${count}, concurrency ${concurrency}`, measures),
    );
    await bare.stop();
  }
  if ((await node.metric(/^maki_events_total.*acknowledged/)) < 2 * (ROUNDS + 1) * MESSAGES)
    throw new Error('a message did not run');
  await Promise.all([connection.close(), node.stop()]);
  return figures;
}

/** A client that parses no frame, so that the server is what is measured. */
async function openRaw({ port, tls }) {
  const socket = tls
    ? connectTls({ port, host: '127.0.0.1', ...tls, ALPNProtocols: ['http/1.1'] })
    : connect(port, '127.0.0.1');
  const head = [
    'GET /app HTTP/1.1',
    'host: site.test',
    'connection: upgrade',
    'upgrade: websocket',
    'sec-websocket-version: 13',
    'sec-websocket-key: AAAAAAAAAAAAAAAAAAAAAA==',
  ];
  socket
    .on('error', () => {})
    .setNoDelay()
    .write(`${head.join('\r\n')}\r\n\r\n`);
  let answer = '';
  socket.on('data', (bytes) => {
    answer += bytes;
  });
  while (!answer.endsWith('\r\n\r\n') && !/^HTTP\/1.1 [2-5]/.test(answer)) await once(socket, 'data');
  if (!answer.startsWith('HTTP/1.1 101')) throw new Error(answer);
  return socket.removeAllListeners('data');
}

const openMany = (server, count) => pMap(Array(count).keys(), () => openRaw(server), { concurrency: 50 });

/** Returns a measure of the messages that arrive in a second, while `atOnce` clients' broadcasts are on their way. */
function broadcasting(sockets, atOnce) {
  return () =>
    new Promise((resolve) => {
      const [startedAt, each] = [performance.now(), sockets.length * FRAME_BACK_BYTES];
      let [sent, bytes] = [0, 0];
      const sendMore = () => {
        while (sent < Math.min(BROADCASTS, Math.floor(bytes / each) + atOnce))
          sockets[sent++ % sockets.length].write(FRAME);
      };
      for (const socket of sockets)
        socket.removeAllListeners('data').on('data', ({ length }) => {
          bytes += length;
          if (bytes < BROADCASTS * each) sendMore();
          else resolve((1_000 * BROADCASTS * sockets.length) / (performance.now() - startedAt));
        });
      sendMore();
    });
}

export async function broadcast() {
  const [node, port] = [await startNode(), await freePort()];
  await node.sync(await siteWith(functionOf('app.wasm', 'websocket = true')));
  await startBare('sockets', port);
  const [maki, bare] = [await openMany(node, LISTENERS), await openMany({ port }, LISTENERS)];
  const figures = {};
  for (const atOnce of [1, 16]) {
    const measures = { maki: broadcasting(maki, atOnce), bare: broadcasting(bare, atOnce) };
    Object.assign(figures, await compare(`messages a second, ${atOnce} at a time`, measures));
  }
  for (const socket of [...maki, ...bare]) socket.destroy();
  return figures;
}

export async function idleSockets() {
  const config = await siteWith(functionOf('app.wasm', 'websocket = true'));
  const ways = {
    'uWebSockets.js': () => startNode(),
    'uWebSockets.js, TLS': () => startSecureNode('http/1.1'),
    '--listener node': () => startNode(['--listener', 'node']),
  };
  const figures = {};
  for (const [name, begin] of Object.entries(ways)) {
    const node = await begin();
    await node.sync(config);
    const pids = [...(await node.pids('gateway')), ...(await node.pids('executor'))];
    // V8 gives memory back only once it has been idle for a while.
    const settledKb = () => sleep(20_000).then(() => pids.reduce((sum, pid) => sum + 1_024 * proportionalMb(pid), 0));
    const first = await openMany(node, 100);
    const before = await settledKb();
    const sockets = await openMany(node, IDLE_SOCKETS);
    figures[`KB each, ${name}`] = ((await settledKb()) - before) / IDLE_SOCKETS;
    if ((await node.metric(/^maki_websockets/)) !== IDLE_SOCKETS + first.length) throw new Error('a socket has closed');
    for (const socket of [...first, ...sockets]) socket.destroy();
    await node.stop();
  }
  return figures;
}
