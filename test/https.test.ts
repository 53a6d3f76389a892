import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { Agent } from 'node:https';
import { test } from 'node:test';
import { certificateFor } from './support/certificates.ts';
import { send } from './support/http.ts';
import { functionOf, guest, project, startNode } from './support/node.ts';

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
  send(node.httpsPort, path, { ...options, tls: { ca: trusted.cert, ...options.tls } });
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

test('a new certificate is taken up while open connections go on', async () => {
  const agent = new Agent({ keepAlive: true, maxCachedSessions: 0 });
  await secure(first, { tls: { agent } });
  await add(second);
  assert.equal((await secure(second)).text, 'home');
  // This client trusts only the old certificate, so it succeeds on its old connection alone.
  assert.equal((await secure(first, { tls: { agent } })).text, 'home');
  agent.destroy();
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
