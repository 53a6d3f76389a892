import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import { Agent } from 'node:https';
import { join } from 'node:path';
import { test } from 'node:test';
import { connect } from 'node:tls';
import { certificateFor } from './support/certificates.ts';
import { send } from './support/http.ts';
import { connectHttp2, requestOn } from './support/http2.ts';
import { functionOf, guest, project, startNode } from './support/node.ts';
import { until } from './support/processes.ts';

const flags = ['--https-port', 0, '--trusted-proxy', '127.0.0.2'];
let node = await startNode(flags);
await node.sync(
  project(
    { 'index.html': 'home', 'run.wasm': guest('handler') },
    `aliases = ["a.wild.test", "plain.test"]\n${functionOf('run.wasm')}`,
  ),
);
const [first, second, wild] = await Promise.all(
  [['site.test'], ['site.test'], ['*.wild.test']].map((names) => certificateFor(names)),
);
const add = ({ certFile, keyFile }) => node.json('cert', 'add', certFile, keyFile);
const secure = (trusted, options = {}, path = '/') =>
  send(node.httpsPort, path, { ...options, tls: { ca: trusted.cert, ALPNProtocols: ['http/1.1'], ...options.tls } });
const forwarded = (w) => w.request.headers.filter(([name]) => name.startsWith('x-forwarded')).map(([, value]) => value);

test('each name gets its certificate by SNI, and plain HTTP then redirects', async () => {
  await assert.rejects(secure(first));
  assert.equal((await node.get('/')).status, 200);
  await Promise.all([add(first), add(wild)]);
  assert.equal((await secure(first)).text, 'home');
  assert.equal((await secure(wild, { host: 'a.wild.test' })).text, 'home');
  const { status, headers } = await node.get('/a?b');
  assert.deepEqual([status, headers.location], [308, `https://site.test:${node.httpsPort}/a?b`]);
  assert.equal((await node.get('/', { host: 'plain.test' })).status, 200);
  assert.deepEqual((await secure(first, { script: forwarded }, '/run')).json, ['127.0.0.1', 'https']);
});

test('only a trusted proxy can speak for the client', async () => {
  const options = { script: forwarded, headers: { 'x-forwarded-for': '192.0.2.1', 'x-forwarded-proto': 'https' } };
  assert.deepEqual((await node.get('/run', { ...options, localAddress: '127.0.0.2' })).json, ['192.0.2.1', 'https']);
  assert.equal((await node.get('/run', options)).status, 308);
});

test('the ClientHello chooses the listener, and HTTP/1.0 is still served', async () => {
  // Only node:http announces how long it keeps a connection.
  const byNode = async (tls) =>
    'keep-alive' in (await secure(first, { headers: { connection: 'keep-alive' }, tls })).headers;
  assert.deepEqual(
    [await byNode({}), await byNode({ maxVersion: 'TLSv1.2' }), await byNode({ servername: 'SITE.test' })],
    [false, false, false],
  );
  assert.equal(await byNode({ ALPNProtocols: [] }), true);
  for (const ALPNProtocols of [[], ['http/1.0']]) {
    const socket = connect({
      port: node.httpsPort,
      host: '127.0.0.1',
      servername: 'site.test',
      ca: first.cert,
      ALPNProtocols,
    });
    socket.write('GET / HTTP/1.0\r\nhost: site.test\r\n\r\n');
    assert.match((await Array.fromAsync(socket)).join(''), /^HTTP\/1.1 200 .*home$/s);
  }
  for (const tls of [{ servername: 'unknown.test' }, { servername: '' }])
    await assert.rejects(secure(first, { tls: { ...tls, rejectUnauthorized: false } }));
});

test('a burst of handshakes is answered', async () => {
  const answers = await Promise.all(Array.from({ length: 200 }, () => secure(first)));
  assert.deepEqual(new Set(answers.map(({ text }) => text)), new Set(['home']));
});

test('a new certificate is taken up while open connections go on', async () => {
  const clients = [['http/1.1'], []].map((ALPNProtocols) => ({
    ALPNProtocols,
    agent: new Agent({ keepAlive: true, maxCachedSessions: 0 }),
  }));
  const session = connectHttp2(node.httpsPort, { servername: 'site.test', ca: first.cert });
  const overHttp2 = async () =>
    (await once(requestOn(session, { path: '/', headers: { host: 'site.test' } }).end(), 'response'))[0].statusCode;
  await Promise.all([overHttp2(), ...clients.map((tls) => secure(first, { tls }))]);
  await add(second);
  for (const tls of clients) {
    assert.equal((await secure(second, { tls: { ALPNProtocols: tls.ALPNProtocols } })).text, 'home');
    // This client trusts only the old certificate, so it succeeds on its old connection alone.
    assert.equal((await secure(first, { tls })).text, 'home');
    tls.agent.destroy();
  }
  assert.equal(await overHttp2(), 200);
  session.destroy();
});

test('a key is in no file but the replica and JetStream', async () => {
  const line = second.key.split('\n')[2];
  const holders = readdirSync(node.dataDir, { recursive: true, withFileTypes: true })
    .filter((it) => it.isFile() && !/jetstream|prepared/.test(it.parentPath))
    .filter((it) => readFileSync(join(it.parentPath, it.name)).includes(line));
  assert.deepEqual(
    holders.map(({ name }) => name),
    ['certificates.json'],
  );
  const [pid] = await node.pids('gateway');
  const open = await until(() => readdirSync(`/proc/${pid}/fd`).map((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`)));
  assert.doesNotMatch(open.join(), /certificate/);
});

test('a wrong key, an expired certificate and other text are refused', async () => {
  const expired = await certificateFor(['site.test'], { days: -1 });
  const cases = [
    [first.certFile, second.keyFile, /does not belong/],
    [expired.certFile, expired.keyFile, /expired on/],
    [first.keyFile, first.keyFile, /not in PEM form/],
  ];
  for (const [chain, key, message] of cases) assert.match((await node.maki('cert', 'add', chain, key)).stderr, message);
});

test('certificates outlive a restart, are kept private, and can be removed', async () => {
  await node.stop();
  node = await startNode(flags, { dataDir: node.dataDir });
  assert.equal((await secure(second)).text, 'home');
  assert.equal(statSync(`${node.dataDir}/replica-v1/certificates.json`).mode & 0o077, 0);
  await node.json('cert', 'remove', 'site.test');
  assert.deepEqual(
    (await node.json('cert', 'list')).map(({ name }) => name),
    ['*.wild.test'],
  );
  assert.equal((await node.get('/')).status, 200);
});
