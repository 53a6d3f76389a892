import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { connectBus } from '../bus/connect.ts';
import { verifyBackup } from '../cluster/backup-file.ts';
import { restore } from '../cluster/restore.ts';
import { BUCKET, Bucket } from '../sync/bucket.ts';
import { Pointers } from '../sync/pointers.ts';
import { certificateFor } from './support/certificates.ts';
import { startCluster } from './support/cluster.ts';
import { load, send, statuses } from './support/http.ts';
import { startNats } from './support/nats.ts';
import { functionOf, guest, project, rewrite, startNode } from './support/node.ts';
import { maki, mustMaki, scratch, until } from './support/processes.ts';

const large = randomBytes(3_000_000);
const config = project(
  { 'index.html': 'first', large, 'run.wasm': guest('handler') },
  `aliases = ["secure.test"]\n${functionOf('run.wasm', 'env = { SECRET = "kept" }\ntimeout_ms = 20000')}`,
);
const count = (w) => w.atomics.increment(w.store.open(''), 'count', 1n);
const { cert, certFile, keyFile } = await certificateFor(['secure.test']);
const file = join(scratch(), 'maki.backup');
const source = await startNode();
let counted;

async function assertWhole(node) {
  assert.deepEqual(
    [(await node.get('/')).text, await node.evaluate('/run', (w) => w.config.get('SECRET'))],
    ['second', 'kept'],
  );
  assert.ok((await node.get('/large')).bytes.equals(large));
  assert.equal((await send(node.httpsPort, '/', { host: 'secure.test', tls: { ca: cert } })).text, 'second');
  assert.ok((await node.evaluate('/run', count)) > counted);
}

test('a backup is taken while the node serves and writes', async () => {
  assert.match((await source.maki('backup', file)).stderr, /nothing to back up/);
  await source.sync(config);
  await source.sync(rewrite(config, { 'index.html': 'second' }) && config);
  await source.json('cert', 'add', certFile, keyFile);
  const traffic = load(() => source.get('/run', { script: count }), 4);
  await until(() => traffic.outcomes.length > 20);
  counted = Math.max(...traffic.outcomes.map(({ json }) => json));
  const { bytes, streams } = await source.json('backup', file);
  assert.deepEqual(statuses(await traffic.stop()), [200]);
  assert.deepEqual([statSync(file).size, statSync(file).mode & 0o777, streams.length], [bytes, 0o600, 5]);
  assert.deepEqual(readdirSync(dirname(file)), ['maki.backup']);
});

test('it replaces an earlier backup, and no other file', async () => {
  await source.json('backup', file);
  assert.match((await source.maki('backup', config)).stderr, /exists and is not a backup/);
  assert.match(readFileSync(config, 'utf8'), /^\[\[domain/);
});

test('one that lies in a served folder is not published', async () => {
  const { stderr } = await source.maki('sync', '--config', project({ 'old.bin': readFileSync(file) }));
  assert.match(stderr, /old.bin is a backup, which holds keys/);
  await source.sync(project({ 'notes.txt': 'maki backup\nmaki restore\n' }, '', 'notes.test'));
});

test('it restores to a new node, which can roll back, and only once unless told', async () => {
  const node = await startNode(['--https-port', 0]);
  await node.json('restore', file);
  await assertWhole(node);
  await node.json('rollback');
  await node.sync(project({ 'index.html': 'newer' }, '', 'newer.test'));
  const { code, stderr } = await node.maki('restore', file);
  assert.deepEqual(
    [code, /already holds data.*--overwrite/.test(stderr), (await node.get('/')).text],
    [1, true, 'first'],
  );

  const damaged = join(scratch(), 'damaged');
  writeFileSync(damaged, readFileSync(file).fill(1, 100_000, 100_004));
  assert.match((await node.maki('restore', damaged, '--overwrite')).stderr, /is damaged/);
  assert.match(
    (await node.maki('restore', file, '--overwrite', '--replicas', 3)).stderr,
    /cannot keep 3 copies.*Nothing was changed/,
  );
  assert.equal((await node.get('/', { host: 'newer.test' })).text, 'newer');

  await node.json('restore', file, '--overwrite');
  await assertWhole(node);
  assert.equal((await node.get('/', { host: 'newer.test' })).status, 404);
  await node.stop();
});

test('a move that was interrupted goes on, and leaves alone what has arrived', async (t) => {
  const { url } = await startNats();
  const { connection } = await connectBus({ servers: [url] }, 'deployer');
  t.after(() => connection.close());
  const [contents, state] = [await verifyBackup(file), new Bucket(connection, BUCKET.state)];
  const options = { existing: 'resume', onBytes() {} };
  await restore(connection, file, { ...contents, streams: contents.streams.slice(1) }, options);
  assert.equal((await new Pointers(connection).all()).length, 0);
  await state.put('later', 'write');
  await restore(connection, file, contents, options);
  assert.deepEqual([(await new Pointers(connection).all()).length, (await state.get('later'))?.key], [1, 'later']);
});

test('the shipped operator restores it to three servers, of which any two have it all, and backs those up', async () => {
  const cluster = await startCluster();
  const operator = ['--nats', cluster.urlOf('operator')];
  assert.match((await maki(['restore', file, '--nats', cluster.urlOf('deployer')])).stderr, /operator's rights/);
  await mustMaki(['restore', file, ...operator]);
  await cluster.servers[0].process.stop('SIGKILL');
  const [gateway] = await Promise.all([
    cluster.startService('gateway', ['--https-port', 0]),
    cluster.startService('executor'),
  ]);
  await until(() => assertWhole(gateway).then(() => true));
  const again = join(scratch(), 'again');
  await mustMaki(['backup', again, ...operator]);
  assert.match((await mustMaki(['restore', '--check', again])).stdout, /^Verified .*5 streams/);
});
