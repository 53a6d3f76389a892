// A cluster from the files that "maki cluster" writes, on loopback.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { cpSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { connectBus } from '../bus/connect.ts';
import { addressOfCores, readMember } from '../cluster/member.ts';
import { BUCKET, Bucket } from '../sync/bucket.ts';
import { certificateFor } from './support/certificates.ts';
import { notesOf, openSocket, scripted, triggerOf } from './support/events.ts';
import { send } from './support/http.ts';
import { CORES, loopbackAddresses, writeMembers } from './support/members.ts';
import { dataFolder, functionOf, guest, project, startNode } from './support/node.ts';
import { maki, mustMaki, scratch, until } from './support/processes.ts';

const SECRET = 'correct horse battery staple';
const large = randomBytes(700_000);
const config = project(
  { 'index.html': 'home', large, 'run.wasm': guest('handler') },
  `aliases = ["secure.test"]\n${functionOf('run.wasm', `env = { SECRET = "${SECRET}" }\ntimeout_ms = 20000`)}`,
);
const count = (w) => [w.config.get('SECRET'), w.atomics.increment(w.store.open(''), 'count', 1n)];
const { cert, certFile, keyFile } = await certificateFor(['secure.test']);
const addresses = await loopbackAddresses();
const cluster = await writeMembers(addresses, ['--edge', 'shop']);
const [deployer, operator] = [cluster.as('deployer'), cluster.as('operator')];
const refusalOf = async (...flags) => {
  const { code, stderr } = await maki(['serve', '--host', '127.0.0.1', '--port', 0, '--admin-port', 0, ...flags]);
  assert.equal(code, 1, stderr);
  return stderr;
};
/** Holds its message back until a socket has been opened. A socket's message goes to the queue, and from there to all. */
const relay = (w) => {
  const { 'ce-type': type, 'maki-socket': socket } = w.headers;
  const bucket = w.store.open('');
  if (!type) return void [w.sockets.join(socket, 'all'), bucket.set('open', w.bytes(''))];
  if (type === 'maki.socket.message') return w.queues.send('jobs', { body: w.request.body });
  if (type !== 'maki.queue') return;
  if (!bucket.exists('open')) return w.reply(503, undefined, [['retry-after', '1']]);
  w.note(w.node.name);
  w.sockets.broadcast('all', { tag: 'text', val: w.body() }, undefined);
};
const withEvents = project(
  { 'app.wasm': guest('events') },
  scripted('app.wasm', relay, 'websocket = true') + triggerOf('app.wasm', 'queue = "jobs"\nmax_attempts = 100'),
  'events.test',
);
let cores, edge, loneStore;

test('a node with data becomes a core, and the cluster has its releases, certificates and keys', async () => {
  const lone = await startNode();
  await lone.sync(config);
  await lone.json('cert', 'add', certFile, keyFile);
  assert.deepEqual(await lone.evaluate('/run', count), [SECRET, 1]);
  await lone.sync(withEvents);
  await lone.json('send', 'jobs', '--domain', 'events.test', '--body', 'from the lone node');
  const releases = await lone.json('releases');
  await lone.stop();

  cores = await Promise.all(
    CORES.map((name, at) => cluster.start(name, at === 0 ? { dataDir: lone.dataDir } : {}, ['--https-port', 0])),
  );
  edge = await cluster.start('shop', {}, ['--https-port', 0]);
  assert.deepEqual(await deployer.json('releases'), releases);
  for (const [at, node] of [...cores, edge].entries()) {
    await until(async () => (await node.get('/run', { script: () => 1 })).status === 200);
    assert.deepEqual(await node.evaluate('/run', count), [SECRET, at + 2]);
    assert.ok((await node.get('/large')).bytes.equals(large));
    await until(
      async () => (await send(node.httpsPort, '/', { host: 'secure.test', tls: { ca: cert } })).text === 'home',
    );
  }
  for (const core of cores) assert.ok((await core.metric(/^maki_storage_bytes.*OBJ_maki-blobs/)) > large.length);
  loneStore = join(
    lone.dataDir,
    readdirSync(lone.dataDir).find((name) => name.startsWith('jetstream-lone-')),
  );
  assert.ok(!existsSync(join(lone.dataDir, 'jetstream')));
});

test("the cluster has the node's queue; an edge sends to it and holds sockets, and leaves messages to the cores", async () => {
  const far = await openSocket(edge, '/app', { host: 'events.test' });
  assert.deepEqual(await far.take(1), ['from the lone node']);
  const near = await openSocket(cores[1], '/app', { host: 'events.test' });
  const bodies = Array.from({ length: 20 }, (_, at) => `m${at}`);
  for (const body of bodies) far.send(body);
  for (const socket of [far, near]) {
    await until(() => bodies.every((body) => socket.received.includes(body)));
    await socket.end();
  }
  assert.deepEqual(notesOf(edge), []);
  await deployer.json('sync', '--config', withEvents);
  await deployer.json('send', 'jobs', '--domain', 'events.test');
  assert.equal((await deployer.json('queues', '--domain', 'events.test')).queues[0].dead, 0);
  await deployer.json('domain', 'remove', 'events.test', '--delete-data');
  await deployer.json('gc');
});

test('every command works with the file of a deployer, and on a core with none', async () => {
  const summary = await deployer.json(
    'sync',
    '--require-all',
    '--config',
    project({ 'index.html': 'brief' }, '', 'brief.test'),
  );
  assert.deepEqual([summary.gateways, summary.executors, summary.missing], [4, 4, []]);
  assert.equal((await edge.get('/', { host: 'brief.test' })).text, 'brief');
  await deployer.json('purge');
  await deployer.json('domain', 'remove', 'brief.test', '--delete-data');
  assert.equal((await deployer.json('gc')).blobs, 2);
  for (const asker of [deployer, cores[1], edge])
    assert.deepEqual(
      (await asker.json('status')).nodes.map(({ name }) => name),
      ['one', 'shop', 'three', 'two'],
    );
  for (const node of [...cores, edge]) assert.doesNotMatch(node.output, /Violation/);
});

test('metrics show the connection, the replica, the storage and the certificates', async () => {
  assert.equal(await edge.metric(/^maki_nats_connected/), 2);
  assert.deepEqual(
    [await edge.metric(/^maki_nats_links.*leaf/), await cores[0].metric(/^maki_nats_links.*route/)],
    [1, 2],
  );
  assert.ok((await edge.metric(/^maki_disk_free_bytes/)) > 0);
  const days =
    ((await edge.metric(/^maki_certificate_expiry_timestamp_seconds\{name="secure.test"/)) * 1_000 - Date.now()) /
    864e5;
  assert.equal(Math.round(days), 90);
  const pages = await Promise.all(cores.map((core) => core.admin('/metrics')));
  assert.equal(
    pages.flatMap(({ text }) => text.match(/^maki_storage_copy_lag\{.*KV_maki-state.* 0$/gm) ?? []).length,
    2,
  );
});

test('each member may do only its part, and only over TLS that the cluster signed', async () => {
  assert.match((await deployer.maki('backup', join(scratch(), 'b'))).stderr, /takes the operator's rights/);
  assert.match(
    (await edge.maki('sync', '--config', project({ 'index.html': 'evil' }))).stderr,
    /Permissions Violation/,
  );
  const address = addressOfCores(readMember(cluster.fileOf('deployer')));
  const { connection } = await connectBus(address, 'deployer');
  await assert.rejects(new Bucket(connection, BUCKET.state).next('>', 1), /Permissions Violation/);
  assert.match((await connection.subscribe('maki.call.>').closed).message, /Permissions Violation/);
  await connection.close();
  await assert.rejects(connectBus(addressOfCores(readMember(cluster.fileOf('shop'))), 'gateway'), /Authorization/);
  const stranger = readMember((await writeMembers(addresses)).fileOf('deployer'));
  await assert.rejects(connectBus(addressOfCores(stranger), 'deployer'), /certificate/);
  await assert.rejects(connectBus({ ...address, creds: stranger.creds }, 'deployer'), /Authorization/);
  assert.equal((await edge.get('/')).text, 'home');
});

test("an edge's data folder holds neither env values in the clear nor what would fetch them", () => {
  const { creds, envPassphrase } = readMember(cluster.fileOf('shop'));
  const files = readdirSync(edge.dataDir, { recursive: true }).filter(
    (name) => !name.startsWith('prepared') && statSync(join(edge.dataDir, name)).isFile(),
  );
  assert.equal(files.filter((name) => name.startsWith('replica-v1/env/')).length, 2, 'one for each domain');
  for (const secret of [
    SECRET,
    Buffer.from(SECRET).toString('base64').slice(0, 24),
    envPassphrase,
    /SU[A-Z\d]{56}/.exec(creds)[0],
  ])
    assert.deepEqual(
      files.filter((name) => readFileSync(join(edge.dataDir, name)).includes(secret)),
      [],
    );
});

test('sync and status name a known node that is missing, until it is forgotten', async () => {
  const before = CORES.map((name) => readFileSync(cluster.fileOf(name), 'utf8'));
  await mustMaki(['cluster', 'add', '--edge', 'kiosk', '--dir', cluster.dir]);
  assert.deepEqual(
    CORES.map((name) => readFileSync(cluster.fileOf(name), 'utf8')),
    before,
  );
  await (await cluster.start('kiosk')).stop();
  const next = project({ 'index.html': 'next' }, '', 'next.test');
  const strict = await deployer.maki('sync', '--require-all', '--config', next);
  assert.deepEqual([strict.code, (await edge.get('/', { host: 'next.test' })).status], [1, 404]);
  assert.match(strict.stderr, /the node kiosk is missing.*\nNothing was switched/);
  const lenient = await deployer.maki('sync', '--config', next);
  assert.deepEqual([lenient.code, (await edge.get('/', { host: 'next.test' })).text], [0, 'next']);
  assert.match(lenient.stderr, /warning: the node kiosk is missing/);
  assert.match((await deployer.maki('status')).stdout, /MISSING OR BEHIND\nthe node kiosk is missing/);
  await deployer.json('cluster', 'forget', 'kiosk');
  assert.deepEqual((await deployer.json('sync', '--require-all', '--config', next)).missing, []);
});

test('a backup of the cluster restores to one node, and back to three', async () => {
  const file = join(scratch(), 'maki.backup');
  await operator.json('backup', file);
  const [, taken] = await cores[0].evaluate('/run', count);
  const lone = await startNode();
  await lone.json('restore', file);
  assert.deepEqual(await lone.evaluate('/run', count), [SECRET, taken]);
  await lone.stop();

  await deployer.json('domain', 'remove', 'next.test');
  assert.match((await operator.maki('restore', file)).stderr, /already holds data.*Nothing was changed/);
  await operator.json('restore', file, '--overwrite');
  assert.equal((await edge.get('/', { host: 'next.test' })).text, 'next');
  await cores[2].stop('SIGKILL');
  await until(
    async () => (await edge.evaluate('/run', (w) => w.text(w.store.open('').get('count')))) === String(taken - 1),
  );
});

test('no server is started on a store that it would wipe, or would not find', async () => {
  const { dataDir } = cores[2];
  assert.match(await refusalOf('--data-dir', dataDir), /belongs to the core three of the cluster maki-/);
  const other = await writeMembers(await loopbackAddresses());
  assert.match(await refusalOf('--data-dir', dataDir, '--member', other.fileOf('three')), /belongs to the core three/);

  const copyInto = (store, path) =>
    ((folder) => cpSync(store, join(folder, path), { recursive: true }) ?? folder)(dataFolder());
  const given = copyInto(loneStore, 'core/jetstream');
  assert.match(await refusalOf('--data-dir', given, '--member', cluster.fileOf('three')), /NATS would delete them/);
  assert.deepEqual(readdirSync(join(given, 'core/jetstream/$G/streams')), readdirSync(join(loneStore, '$G/streams')));
  assert.match(
    await refusalOf('--data-dir', copyInto(join(dataDir, 'core/jetstream'), 'jetstream')),
    /one server of a cluster/,
  );
  assert.match(
    await refusalOf('--data-dir', copyInto(loneStore, 'jetstream'), '--member', cluster.fileOf('shop')),
    /an edge would not serve/,
  );
});

test("a lone node's data is not moved over a cluster's", async () => {
  await cores[1].stop();
  cores[2] = await cluster.start('three', { dataDir: cores[2].dataDir });
  const lone = await startNode();
  await lone.sync(project({ 'index.html': 'mine' }, '', 'mine.test'));
  await lone.stop();
  cpSync(join(lone.dataDir, 'jetstream'), join(cores[1].dataDir, 'jetstream'), { recursive: true });
  assert.match(
    await refusalOf('--data-dir', cores[1].dataDir, '--member', cluster.fileOf('two')),
    /already holds data.*\nThe data is whole in/,
  );
  assert.ok(existsSync(join(cores[1].dataDir, 'jetstream/$G/streams/KV_maki-domains')));
});

test('a member that is removed is refused by cores with their new files', async () => {
  const kept = join(scratch(), 'kept');
  writeFileSync(kept, readFileSync(cluster.fileOf('deployer')));
  const { files } = JSON.parse(
    (await mustMaki(['cluster', 'remove', 'deployer', '--dir', cluster.dir, '--json'])).stdout,
  );
  assert.deepEqual(
    files.map(({ name }) => name),
    CORES,
  );
  await Promise.all(cores.map((core) => core.stop()));
  cores = await Promise.all([0, 2].map((at) => cluster.start(CORES[at], { dataDir: cores[at].dataDir })));
  const { code, stderr } = await maki(['releases', '--member', kept]);
  assert.deepEqual([code, /Authorization|refused/.test(stderr)], [1, true], stderr);
  assert.equal((await operator.json('releases', '--domain', 'site.test')).length, 1);
});

test('a dead core is replaced by one of another name', async () => {
  const address = addresses[0].replace(/\.1:/, '.4:');
  await mustMaki(['cluster', 'add', '--core', `four=${address}`, '--dir', cluster.dir]);
  const four = await cluster.start('four');
  await operator.json('cluster', 'remove-peer', 'two');
  await until(async () => (await four.metric(/^maki_storage_bytes.*OBJ_maki-blobs/)) > large.length);
});

test('a core that has lost its data folder copies everything again', async () => {
  await cores[1].stop();
  const again = await cluster.start('three');
  await until(async () => (await again.metric(/^maki_storage_bytes.*OBJ_maki-blobs/)) > large.length);
  await until(async () => (await again.evaluate('/run', count))[1] > 5);
});
