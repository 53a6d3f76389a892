// What is stuck shows, and holds nothing else up.
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import { sha256 } from '../sync/formats.ts';
import { send, upstream } from './support/http.ts';
import { startNats } from './support/nats.ts';
import { functionOf, guest, project, rewrite, startNode } from './support/node.ts';
import { descendants, freePort, isAlive, mustMaki, scratch, startMaki, until } from './support/processes.ts';
import { watHandler } from './support/wat.ts';

/** Starts a node without waiting for it to be ready. */
async function launch(command, dataDir, flags = []) {
  const [port, adminPort] = [await freePort(), await freePort()];
  const process = startMaki([
    command,
    '--data-dir',
    dataDir,
    '--host',
    '127.0.0.1',
    '--port',
    port,
    '--admin-port',
    adminPort,
    '--executors',
    1,
    ...flags,
  ]);
  return Object.assign(process, {
    get: (path, options) => send(port, path, options),
    readiness: async () => (await send(adminPort, '/ready')).status,
  });
}

test('a gateway whose first catch-up fails is not ready, and one that falls behind is named', async () => {
  const [{ url }, dataDir, config] = [await startNats(), scratch(), project({ 'index.html': 'home' })];
  const command = (...args) => mustMaki([...args, '--nats', url]);
  const block = (content) =>
    ((path) => mkdirSync(join(path, 'x'), { recursive: true }) && (() => rmSync(path, { recursive: true })))(
      join(dataDir, 'replica-v1/blobs', sha256(Buffer.from(content))),
    );
  await command('sync', '--config', config);
  await command('sync', '--config', rewrite(config, { 'index.html': 'later' }) && config);
  await command('rollback');
  const [unblock] = [block('home'), block('later')];
  const gateway = await launch('gateway', dataDir, ['--nats', url, '--node', 'new']);
  await gateway.waitFor(/cannot serve the new release of site.test/);
  assert.match((await command('status')).stdout, /the node new is behind on site.test/);
  assert.deepEqual([await gateway.readiness(), (await gateway.get('/')).status], [503, 503]);
  assert.doesNotMatch(gateway.output, /"ready: /);
  unblock();
  await gateway.waitFor(/"ready: /);
  assert.deepEqual([await gateway.readiness(), (await gateway.get('/')).text], [200, 'home']);
  await gateway.stop();

  await command('sync', '--config', config);
  const behind = await startNode(['--nats', url, '--node', 'new'], { command: 'gateway', dataDir });
  assert.deepEqual([(await behind.get('/')).text, await behind.metric(/^maki_replica_behind_domains/)], ['home', 1]);
  assert.deepEqual(JSON.parse((await command('status', '--json')).stdout).behind, [
    { name: 'new', domains: ['site.test'] },
  ]);
  await behind.stop();
});

test('a node whose components have to be prepared anew is ready only once they answer', async () => {
  const first = await startNode([], { dataDir: scratch() });
  await first.sync(project({ 'echo.wasm': await watHandler() }, functionOf('echo.wasm')));
  await first.stop();
  rmSync(join(first.dataDir, 'prepared'), { recursive: true });
  const node = await launch('serve', first.dataDir);
  await until(async () => (await node.readiness()) === 200, undefined, 60_000, 2);
  assert.equal((await node.get('/echo', { body: 'hello' })).text, 'hello');
  await node.stop();
});

test('an embedded NATS server that hangs is replaced, and shows meanwhile', async () => {
  const node = await startNode();
  await node.sync(project({ 'run.wasm': guest('handler') }, functionOf('run.wasm')));
  const count = () => node.evaluate('/run', (w) => w.atomics.increment(w.store.open(''), 'n', 1n));
  assert.equal(await count(), 1);
  const server = descendants(node.child.pid).find((pid) =>
    readFileSync(`/proc/${pid}/comm`, 'utf8').startsWith('nats-server'),
  );
  process.kill(server, 'SIGSTOP');
  await until(async () => (await node.admin('/ready')).text === 'not ready\nits NATS server does not answer\n');
  await until(() => !isAlive(server));
  await until(async () => (await node.admin('/ready')).status === 200);
  await until(async () => (await node.evaluate('/run', (w) => w.text(w.store.open('').get('n')))) === '1');
  assert.equal(await count(), 2);
  assert.equal(await node.metric(/^maki_nats_disconnects_total/), 2);
  await node.stop();
});

test('a name that the ACME authority tells to wait for 34 hours waits alone, and the status says why', async () => {
  const ordered = [];
  const port = await upstream(async (request, response) => {
    const base = `http://127.0.0.1:${port}`;
    const answer = (status, body, headers) =>
      response
        .writeHead(status, { 'replay-nonce': 'bm9uY2U', 'content-type': 'application/json', ...headers })
        .end(JSON.stringify(body));
    if (request.url === '/dir')
      return answer(200, { newNonce: `${base}/nonce`, newAccount: `${base}/account`, newOrder: `${base}/order` });
    if (request.url !== '/order') return answer(request.url === '/account' ? 201 : 200, {}, { location: `${base}/me` });
    const [{ value }] = JSON.parse(Buffer.from((await json(request)).payload, 'base64url')).identifiers;
    ordered.push(value);
    if (value === 'site.test')
      answer(429, { detail: 'too many certificates already issued' }, { 'retry-after': '122400' });
    else answer(400, { detail: 'this name was reached' });
  });
  const flags = ['--https-port', 0, '--acme', '--acme-directory', `http://127.0.0.1:${port}/dir`];
  const node = await startNode(flags, { env: { NO_PROXY: '127.0.0.1', no_proxy: '127.0.0.1' } });
  await node.sync(project({ 'index.html': 'home' }, 'aliases = ["next.test"]'));
  await node.waitFor(/next.test: this name was reached/, 30_000);
  const [, next] =
    /site.test after 1 failed order, next at (\S+): the authority answered 429: too many certificates/.exec(
      (await node.maki('status')).stdout,
    );
  assert.equal(Math.round((Date.parse(next) - Date.now()) / 3_600_000), 34);
  assert.deepEqual(ordered, ['site.test', 'next.test']);
  await node.stop();
});
