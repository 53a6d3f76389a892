import assert from 'node:assert/strict';
import { test } from 'node:test';
import { connectBus } from '../bus/connect.ts';
import { BUCKET, Bucket } from '../sync/bucket.ts';
import { certificateFor } from './support/certificates.ts';
import { COMPOSE, startCluster } from './support/cluster.ts';
import { load, send, statuses } from './support/http.ts';
import { functionOf, guest, project, rewrite } from './support/node.ts';
import { maki, until } from './support/processes.ts';

const cluster = await startCluster();
const gateway = await cluster.startService('gateway', ['--https-port', 0]);
const executors = [await cluster.startService('executor'), await cluster.startService('executor')];
const config = project(
  { 'index.html': 'one', 'run.wasm': guest('handler') },
  `aliases = ["secure.test"]\n${functionOf('run.wasm', 'env = { SECRET = "hunter2" }\ntimeout_ms = 10000')}`,
);

test('with the shipped users, every command and both roles work', async () => {
  await cluster.deploy('sync', '--config', config);
  await cluster.deploy('sync', '--config', rewrite(config, { extra: 'x' }) && config);
  await cluster.deploy('rollback');
  assert.equal((await cluster.deploy('gc', '--keep', 0)).releases, 1);
  await cluster.deploy('purge');
  await cluster.deploy('sync', '--config', project({ 'index.html': 'soon gone' }, '', 'brief.test'));
  assert.equal((await cluster.deploy('domain', 'remove', 'brief.test', '--delete-data')).deletedKeys, 0);
  const { cert, certFile, keyFile } = await certificateFor(['secure.test']);
  await cluster.deploy('cert', 'add', certFile, keyFile);
  assert.equal((await send(gateway.httpsPort, '/', { host: 'secure.test', tls: { ca: cert } })).text, 'one');
  const script = (w) => {
    const bucket = w.store.open('');
    bucket.set('k', w.bytes('v'));
    bucket.delete('k');
    return [w.config.get('SECRET'), bucket.listKeys(undefined).keys];
  };
  assert.deepEqual(await gateway.evaluate('/run', script), ['hunter2', []]);
  const [node] = (await cluster.deploy('status')).nodes;
  assert.deepEqual([node.name, node.gateways.length, node.executors.length], ['compose', 1, 2]);
  for (const { process } of cluster.servers) assert.doesNotMatch(process.output, /Violation/);
});

test("the gateway's user can neither deploy nor read env values, and the executor's cannot read keys", async () => {
  const { code, stderr } = await maki([
    'sync',
    '--config',
    project({ 'index.html': 'evil' }),
    '--nats',
    cluster.urlOf('gateway'),
  ]);
  assert.deepEqual([code, /permission/i.test(stderr)], [1, true], stderr);
  const forbidden = {
    gateway: [
      [BUCKET.secrets, 'read'],
      [BUCKET.state, 'read'],
      [BUCKET.domains, 'write'],
      [BUCKET.secrets, 'write'],
    ],
    executor: [
      [BUCKET.certificates, 'read'],
      [BUCKET.domains, 'write'],
    ],
    deployer: [[BUCKET.state, 'read']],
  };
  for (const [user, attempts] of Object.entries(forbidden)) {
    const { connection } = await connectBus(cluster.addressOf(user), user);
    for (const [name, action] of attempts) {
      const bucket = new Bucket(connection, name);
      await assert.rejects(
        action === 'read' ? bucket.next('>', 1) : bucket.put('site=test', ''),
        /Permissions Violation/,
        `${user} ${action} ${name}`,
      );
    }
    if (user === 'gateway') {
      for (const subject of ['_INBOX.>', '_INBOX.maki-executor.>', '$KV.>'])
        assert.match((await connection.subscribe(subject).closed).message, /Permissions Violation/);
    }
    await connection.close();
  }
  assert.equal((await gateway.get('/')).text, 'one');
});

test('compose.yaml has no default password', () => {
  const passwords = Object.entries(COMPOSE.services['nats-1'].environment).filter(([name]) =>
    name.endsWith('_PASSWORD'),
  );
  assert.deepEqual(
    passwords.map(([name, value]) => value.includes(`{${name}:?`)),
    [true, true, true, true],
  );
});

test('with any one NATS server killed, serving and syncing go on, and nothing acknowledged is lost', async () => {
  const count = (w) => w.atomics.increment(w.store.open(''), 'count', 1n);
  let highest = 0;
  for (const server of cluster.servers) {
    const files = load(() => gateway.get('/'), 2);
    const counting = load(() => gateway.get('/run', { script: count }), 4);
    const acknowledged = () =>
      counting.outcomes
        .filter(({ status }) => status === 200)
        .map(({ json }) => json)
        .filter(Number.isInteger);
    await until(() => acknowledged().length > 20);
    await server.process.stop('SIGKILL');
    await cluster.deploy('sync', '--config', rewrite(config, { 'index.html': `without ${server.name}` }) && config);
    await until(async () => (await gateway.get('/')).text === `without ${server.name}`);
    const before = acknowledged().length;
    await until(() => acknowledged().length > before + 20);
    await counting.stop();
    assert.deepEqual(statuses(await files.stop()), [200]);
    // A lost write would hand the same count out twice.
    const counts = acknowledged();
    assert.ok(new Set(counts).size === counts.length && Math.min(...counts) > highest);
    highest = Math.max(...counts);
    server.restart();
    await until(async () => (await server.monitor('/healthz')).status === 'ok');
  }
  assert.equal((await cluster.deploy('releases')).length, 4);
  for (const it of [gateway, ...executors]) assert.doesNotMatch(it.output, /starting another/);
});
