// Three NATS servers with the shipped users, and what is killed among them.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { connectBus } from '../bus/connect.ts';
import { streamOf } from '../events/layout.ts';
import { QueueWriter } from '../events/queue-writer.ts';
import { managerOf, persistently } from '../sync/bucket.ts';
import { startCluster } from './support/cluster.ts';
import { notesOf, openSocket, scripted, triggerOf } from './support/events.ts';
import { atEnd } from './support/lifetime.ts';
import { guest, project } from './support/node.ts';
import { until } from './support/processes.ts';

const [MESSAGES, ORDERED] = [10_000, 400];

const cluster = await startCluster();
const startExecutor = () => cluster.startService('executor', ['--executors', 1]);
const executors = [await startExecutor(), await startExecutor()];
const { connection } = await connectBus(cluster.addressOf('operator'), 'deployer');
atEnd(() => connection.close());

const work = (w, version) => {
  const { 'ce-source': source, 'maki-socket': socket } = w.headers;
  if (socket) return void w.sockets.join(socket, 'all');
  if (source === '/cron') return void w.queues.send('ticks', { body: w.bytes('tick'), delayMs: 1 });
  if (source === '/queue/ticks')
    return w.sockets.broadcast('all', { tag: 'text', val: w.body() }, undefined) ?? w.reply(500);
  w.note({ source, number: Number(w.body()), version, at: Date.now() });
};
const queues =
  triggerOf('app.wasm', 'queue = "jobs"\nconcurrency = 64') +
  triggerOf('app.wasm', 'queue = "ordered"\nconcurrency = 1');
const release = (version, more = '') =>
  project({ 'app.wasm': guest('events') }, scripted('app.wasm', work, 'websocket = true', version) + queues + more);

test('with the shipped users, a tick sends a message that reaches a socket, and each command works', async () => {
  const gateway = await cluster.startService('gateway');
  const more =
    triggerOf('app.wasm', 'cron = "* * * * * *"') + triggerOf('app.wasm', 'queue = "ticks"\nmax_attempts = 1');
  await cluster.deploy('sync', '--config', release(0, more));
  const socket = await openSocket(gateway, '/app');
  assert.deepEqual(await socket.take(2), ['tick', 'tick']);
  await socket.end();
  await cluster.deploy('sync', '--config', release(0));
  assert.equal((await cluster.deploy('queues', 'dead', 'ticks')).letters[0].body, 'tick');
  assert.ok((await cluster.deploy('queues', 'retry', 'ticks')).retried > 0);
  assert.ok((await cluster.deploy('queues', 'purge', 'ticks')).purged > 0);
  await cluster.deploy('send', 'jobs', '--body', '0');
  await until(() => notesOf(...executors).length > 0);
  await cluster.deploy('domain', 'remove', 'site.test', '--delete-data');
  for (const { process } of cluster.servers) assert.doesNotMatch(process.output, /Violation/);
  await gateway.stop();
});

test('no message is lost while executors and a NATS server are killed and a release goes live, and order holds', async (t) => {
  await cluster.deploy('sync', '--config', release(1));
  const writer = new QueueWriter(connection, 'site.test');
  // A sender that gets no answer sends again, under the same id.
  const send = (queue, number) =>
    until(
      () => writer.send(queue, { body: Buffer.from(String(number)), id: `${queue}${number}` }),
      'a receipt',
      120_000,
      200,
    );
  const switched = Promise.withResolvers();
  let next = 1;
  const sending = Promise.all([
    ...Array.from({ length: 32 }, async () => {
      while (next <= MESSAGES) {
        const number = next++;
        // Some are left for the new release, however quick the others are.
        if (number > 0.9 * MESSAGES) await switched.promise;
        await send('jobs', number);
      }
    }),
    (async () => {
      for (let number = 1; number <= ORDERED; number++) {
        await until(() => next >= (number * MESSAGES) / ORDERED, 'the other sender', 200_000, 5);
        await send('ordered', number);
      }
    })(),
  ]);
  const seen = (source) => notesOf(...executors).filter((it) => it.source === source && it.version > 0);
  const untilSeen = (count) => until(() => seen('/queue/jobs').length >= count, `${count} messages`, 120_000, 250);
  const killExecutor = async (at) => {
    const { pid } = executors[at].records().findLast(({ role }) => role === 'executor');
    process.kill(pid, 'SIGKILL');
  };

  await untilSeen(1_000);
  await killExecutor(0);
  await untilSeen(2_500);
  await killExecutor(1);
  await untilSeen(4_000);
  const { consumers } = await managerOf(connection);
  const { leader } = (await persistently(() => consumers.info(streamOf('site.test', 'ready'), 'jobs'))).cluster;
  await cluster.servers.find(({ name }) => name === leader).process.stop('SIGKILL');
  await until(() => cluster.deploy('sync', '--config', release(2)));
  switched.resolve();
  await sending;
  await until(
    async () => (await cluster.deploy('queues')).queues.every(({ depth, delayed }) => depth + delayed === 0),
    'empty queues',
    200_000,
    1_000,
  );

  const [jobs, ordered] = [seen('/queue/jobs'), seen('/queue/ordered').sort((a, b) => a.at - b.at)];
  const upTo = (count) => Array.from({ length: count }, (_, at) => at + 1);
  const arrived = new Set(jobs.map(({ number }) => number));
  assert.deepEqual(
    upTo(MESSAGES).filter((number) => !arrived.has(number)),
    [],
  );
  assert.deepEqual(new Set([...jobs, ...ordered].map(({ version }) => version)), new Set([1, 2]));
  assert.deepEqual(
    ordered.map(({ number }) => number).filter((number, at, all) => number !== all[at - 1]),
    upTo(ORDERED),
  );
  assert.deepEqual(
    (await cluster.deploy('queues')).queues.map(({ dead }) => dead),
    [0, 0],
  );
  t.diagnostic(
    `duplicates: ${jobs.length - MESSAGES} of ${MESSAGES}, and ${ordered.length - ORDERED} of ${ORDERED} ordered`,
  );
});
