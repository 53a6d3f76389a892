// Other programs and devices, with the clients that they would use.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { jetstream } from '@nats-io/jetstream';
import { headers } from '@nats-io/nats-core';
import { connect } from '@nats-io/transport-node';
import mqtt from 'mqtt';
import { MAX_MESSAGE_BYTES, MAX_MQTT_BACKLOG_BYTES } from '../config/limits.ts';
import { certificateFor } from './support/certificates.ts';
import { notesOf, scripted, triggerOf, untilNoted } from './support/events.ts';
import { atEnd } from './support/lifetime.ts';
import { functionOf, guest, project, startNode } from './support/node.ts';
import { freePort, maki, until } from './support/processes.ts';

const [sendPort, mqttPort] = [await freePort(), await freePort()];
const flags = ['--durability', 'periodic', '--send-port', sendPort, '--mqtt-port', mqttPort];
const env = { MAKI_SENDER: 'shop:$ecret:"@\\word@site.test,other:other-secret@Other.Test' };
const LOGINS = { shop: '$ecret:"@\\word', other: 'other-secret' };
let node = await startNode(flags, { env });

const consumer = (w) => {
  const { host, 'ce-subject': subject, 'ce-id': id, 'content-type': type, 'content-length': length } = w.headers;
  if (w.config.get('HOLD')) return w.reply(503, undefined, [['retry-after', '3600']]);
  w.note({ host, subject, id, type, at: Date.now(), body: length > 100 ? Number(length) : w.body() });
};
const siteOf = (name, holds = false) =>
  project(
    { 'work.wasm': guest('events'), 'run.wasm': guest('events') },
    scripted('work.wasm', consumer).replace('env = {', holds ? 'env = { HOLD = "1",' : '$&') +
      functionOf('run.wasm', 'timeout_ms = 30000') +
      triggerOf('work.wasm', 'queue = "jobs"\nconcurrency = 1'),
    name,
  );

async function natsAs(user, more = {}) {
  const connection = await connect({
    servers: `127.0.0.1:${sendPort}`,
    user,
    pass: LOGINS[user],
    reconnect: false,
    ...more,
  });
  atEnd(() => connection.close());
  return connection;
}

async function mqttAs(username, more = {}) {
  const options = { host: '127.0.0.1', port: mqttPort, username, password: LOGINS[username], reconnectPeriod: 0 };
  const client = await mqtt.connectAsync({ ...options, ...more });
  atEnd(() => client.end(true));
  return client;
}

test('what a device sends before the first sync waits for that', async () => {
  await (await mqttAs('shop')).publishAsync('queue/jobs', 'early', { qos: 1 });
  await node.waitFor(/an MQTT message for jobs waits: site.test has not been synced/);
  await node.sync(siteOf('site.test'));
  await node.sync(siteOf('other.test', true));
  await untilNoted(node, ({ body }) => body === 'early');
});

test('a burst from a client that waits for no answer is stored whole, and in order', async () => {
  const connection = await natsAs('other');
  for (let count = 0; count < 5_000; count++) connection.publish('queue.jobs', 'x');
  assert.equal((await jetstream(connection, { timeout: 60_000 }).publish('queue.jobs', 'last')).seq, 5_001);
  assert.equal((await node.json('queues', 'purge', 'jobs', '--domain', 'other.test')).purged, 5_001);
});

test('a NATS client sends as it would to JetStream, with an id, a type and a delay', async () => {
  const client = jetstream(await natsAs('shop'));
  const own = headers();
  own.set('content-type', 'text/csv');
  own.set('Maki-Delay-Ms', '700');
  const sentAt = Date.now();
  const send = () => client.publish('queue.jobs.eu.oslo', 'a,b', { msgID: 'order 7', headers: own });
  assert.deepEqual([(await send()).duplicate, (await send()).duplicate], [false, true]);
  const [{ at, ...note }] = await untilNoted(node, ({ body }) => body === 'a,b');
  assert.deepEqual(note, { host: 'site.test', subject: 'eu/oslo', id: 'order%207', type: 'text/csv', body: 'a,b' });
  assert.ok(at >= sentAt + 700);

  const bodies = Array.from({ length: 200 }, (_, at) => `n${at}`);
  await Promise.all(bodies.map((body) => client.publish('queue.jobs', body)));
  assert.deepEqual(
    (await untilNoted(node, ({ body }) => /^n\d/.test(body), 200)).map(({ body }) => body),
    bodies,
  );
  await assert.rejects(client.publish('queue.job', 'x'), /has no queue "job". Its queues: jobs/);
  await assert.rejects(client.publish('queue.jobs', Buffer.alloc(MAX_MESSAGE_BYTES + 1)), /limit is 131072/);
  own.set('Maki-Delay-Ms', 'soon');
  await assert.rejects(send(), /the delay must be a whole number/);
});

test("a sender reaches its own domain's queues, and nothing else", async () => {
  await assert.rejects(natsAs('shop', { pass: LOGINS.other }), /Authorization/);
  await assert.rejects(natsAs(undefined), /Authorization/);
  await assert.rejects(mqttAs('shop', { password: 'wrong' }), /Not authorized/);
  const connection = await natsAs('shop');
  for (const subject of [
    'maki.queue.other=test.ready.jobs',
    '$JS.API.STREAM.LIST',
    '$KV.maki-domains.site=test',
    '$MQTT.msgs.queue.jobs',
  ])
    await assert.rejects(connection.request(subject), /Permissions Violation/);
  for (const subject of ['queue.>', '>', '_RELAY.>'])
    await assert.rejects(Array.fromAsync(connection.subscribe(subject)), /Permissions Violation/);
  // An answer goes to an inbox, or nowhere.
  for (const reply of ['maki.queue.other=test.ready.jobs', '$MQTT.msgs.queue.jobs', 'queue.jobs'])
    connection.publish('queue.jobs', 'with a reply', { reply });
  await untilNoted(node, ({ body }) => body === 'with a reply', 3);
  await connection.request('queue.jobs', 'last');
  await untilNoted(node, ({ body }) => body === 'last');
  assert.deepEqual(
    notesOf(node).filter(({ body }) => /stream/.test(body)),
    [],
  );
  assert.equal((await node.json('queues', '--domain', 'other.test')).queues[0].depth, 0);
});

test('a device sends by MQTT, with each quality of service, and in order', async () => {
  const [device, namesake] = [await mqttAs('shop', { clientId: 'one' }), await mqttAs('other', { clientId: 'one' })];
  for (const qos of [0, 1, 2]) await device.publishAsync(`queue/jobs/sensor-${qos}`, `qos ${qos}`, { qos });
  await device.publishAsync('queue/none', 'lost', { qos: 1 });
  const bodies = Array.from({ length: 100 }, (_, at) => `d${at}`);
  await Promise.all(bodies.map((body) => device.publishAsync('queue/jobs', body, { qos: 1 })));
  assert.deepEqual(
    (await untilNoted(node, ({ body }) => /^d\d/.test(body), 100)).map(({ body }) => body),
    bodies,
  );
  const notes = notesOf(node).filter(({ body }) => /^qos/.test(body));
  assert.deepEqual(
    notes.map(({ subject, body }) => `${subject} ${body}`).sort(),
    [0, 1, 2].map((qos) => `sensor-${qos} qos ${qos}`),
  );
  assert.match(node.output, /an MQTT message for none is dropped: the domain has no queue/);
  assert.ok(device.connected && namesake.connected);
});

test('at a full queue a NATS client is refused, and what MQTT has acknowledged waits, through a restart', async () => {
  const fill = (w, size) => {
    while (!w.attempt(() => w.queues.send('jobs', { body: new Uint8Array(size) })));
  };
  await node.get('/run', { host: 'other.test', script: fill, data: MAX_MESSAGE_BYTES });
  const body = Buffer.alloc(MAX_MESSAGE_BYTES);
  await assert.rejects(jetstream(await natsAs('other')).publish('queue.jobs', body), /the queue is full/);
  const device = await mqttAs('other');
  const closed = new Promise((resolve) => device.once('close', () => resolve(false)));
  let acknowledged = 0;
  while (
    await Promise.race([
      device.publishAsync('queue/jobs/kept', body, { qos: 1 }).then(
        () => true,
        () => false,
      ),
      closed,
    ])
  )
    acknowledged++;
  assert.ok(acknowledged > 0.9 * (MAX_MQTT_BACKLOG_BYTES / MAX_MESSAGE_BYTES));

  await node.stop();
  node = await startNode(flags, { env, dataDir: node.dataDir });
  await node.sync(siteOf('other.test'));
  await node.json('queues', 'purge', 'jobs', '--domain', 'other.test');
  const { queues } = await until(async () => {
    const state = await node.json('queues', '--domain', 'other.test');
    return (
      notesOf(node).filter(({ subject }) => subject === 'kept').length >= acknowledged &&
      state.queues[0].depth === 0 &&
      state
    );
  });
  assert.deepEqual(
    [queues[0].dead, notesOf(node).filter(({ subject }) => subject === 'kept').length],
    [0, acknowledged],
  );
});

test('with a certificate, both ports need TLS', async () => {
  const { cert, certFile, keyFile } = await certificateFor(['localhost', '127.0.0.1']);
  await node.stop();
  node = await startNode([...flags, '--send-cert', certFile, '--send-key', keyFile], { env, dataDir: node.dataDir });
  await assert.rejects(natsAs('shop', { tls: null }));
  await jetstream(await natsAs('shop', { tls: { ca: cert } })).publish('queue.jobs', 'secure');
  await (await mqttAs('shop', { protocol: 'mqtts', ca: cert })).publishAsync('queue/jobs', 'secure', { qos: 1 });
  await untilNoted(node, ({ body }) => body === 'secure', 2);
});

test('mistakes in the flags are named, and no password is shown', async () => {
  const mistakes = [
    [['--mqtt-port', 1], /need a --sender/],
    [['--sender', 'a:hunter2hunter2@site.test'], /need --send-port or --mqtt-port/],
    [['--send-port', 1, '--sender', 'a:hunter2hunter2'], /USER:PASSWORD@DOMAIN/],
    [['--send-port', 1, '--sender', 'a:hunter2@site.test'], /at least 8 characters/],
    [['--send-port', 1, '--sender', 'a:hunter2hunter2@a.test,a:hunter2hunter2@b.test'], /names a twice/],
    [['--send-port', sendPort, '--sender', 'a:hunter2hunter2@a.test'], /address already in use/],
  ];
  const own = ['--data-dir', `${node.dataDir}/second`, '--host', '127.0.0.1', '--port', 0, '--admin-port', 0];
  for (const [args, message] of mistakes) {
    const { code, output } = await maki(['serve', ...own, ...args]);
    assert.ok(code === 1 && message.test(output) && !output.includes('hunter2'), output);
  }
});
