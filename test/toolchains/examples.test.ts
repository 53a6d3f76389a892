import assert from 'node:assert/strict';
import { once } from 'node:events';
import { cpSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { open, upstream } from '../support/http.ts';
import { startNode, writeFiles } from '../support/node.ts';
import { ROOT } from '../support/paths.ts';
import { mustMaki, mustRun, scratch } from '../support/processes.ts';

const node = await startNode(['--latitude', 37.6, '--longitude', 127, '--allow-net', '127.0.0.1']);

/** Builds and syncs a copy of an example. Returns a function that asks its domain. */
async function deploy(name, files = {}) {
  const cwd = scratch();
  cpSync(join(ROOT, 'examples', name), cwd, { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
  await mustMaki(['build'], { cwd: writeFiles(cwd, files) });
  const [{ domain }] = (await node.sync(join(cwd, 'makiatto.toml'))).domains;
  return (path, options) => node.get(path, { host: domain, ...options });
}

test('geo sends a visitor to the nearest mirror', async () => {
  const { status, headers } = await (await deploy('geo'))('/download/app.zip');
  assert.deepEqual([status, headers.location], [302, 'https://ap.mirror.example/app.zip']);
});

test('ab-test shows both pages, and keeps a visitor on one', async () => {
  const get = await deploy('ab-test');
  const visits = await Promise.all(Array.from({ length: 40 }, () => get('/')));
  assert.equal(new Set(visits.map(({ text }) => text)).size, 2);
  for (const { text, headers } of visits) {
    const again = await get('/', { headers: { cookie: `a=1; ${headers['set-cookie'][0].split(';')[0]}` } });
    assert.deepEqual([again.text, again.headers['set-cookie']], [text, undefined]);
  }
});

test('counter counts each view once', async () => {
  const get = await deploy('counter');
  await Promise.all(Array.from({ length: 25 }, () => get('/hits/home', { method: 'POST' })));
  assert.deepEqual([(await get('/hits/home')).json, (await get('/hits/other')).json], [25, 0]);
});

test('private-files needs a link that is signed and current', async () => {
  const get = await deploy('private-files', { '.env': 'SIGNING_KEY=a-test-key' });
  const sign = async (key, seconds) =>
    (
      await mustRun('python3', ['-B', join(ROOT, 'examples/private-files/sign.py'), 'report.txt', seconds], {
        env: { SIGNING_KEY: key },
      })
    ).stdout.trim();
  assert.equal((await get(await sign('a-test-key', 600))).text, 'Sales are up.\n');
  for (const path of [await sign('another', 600), await sign('a-test-key', -5), '/files/report.txt'])
    assert.equal((await get(path)).status, 403);
  assert.equal((await get('/.private/report.txt')).status, 404);
});

test('minify shrinks, then injects', async () => {
  const get = await deploy('minify');
  assert.match((await get('/style.css')).text, /^p\{color:teal;?\}$/);
  const { text } = await get('/');
  assert.match(text, /View the source of this page.*<script defer src="\/stats.js"><\/script>$/s);
  assert.doesNotMatch(text, /comment| {2}/);
});

test('resize makes each size once', async () => {
  const get = await deploy('resize');
  const { bytes, headers } = await get('/resized/gradient.png?width=64');
  assert.deepEqual([headers['content-type'], bytes.readUInt32BE(16), bytes.readUInt32BE(20)], ['image/png', 64, 32]);
  assert.match((await get('/resized/gradient.png?width=64')).headers['cache-status'], /hit/);
  assert.deepEqual(
    [(await get('/resized/gradient.png?width=0')).status, (await get('/resized/no.png?width=1')).status],
    [400, 404],
  );
});

test('proxy adds its key and streams', async () => {
  let held;
  const port = await upstream(async (request, response) => {
    held = response;
    response.write(`${request.url} ${request.headers.authorization} ${await Array.fromAsync(request)}`);
  });
  await deploy('proxy', { '.env': `UPSTREAM=http://127.0.0.1:${port}\nAPI_KEY=k` });
  const [response] = await once(
    open(node.port, '/api/chat?a=1', { host: 'proxy.example', method: 'POST' }).end('hi'),
    'response',
  );
  assert.equal(String(await once(response, 'data')), '/chat?a=1 Bearer k hi');
  held.end('bye');
  assert.equal(String(await once(response, 'data')), 'bye');
});

test('proxy passes on the answer to HEAD', async () => {
  const port = await upstream((_, response) => response.setHeader('content-length', 5).end('12345'));
  const get = await deploy('proxy', { '.env': `UPSTREAM=http://127.0.0.1:${port}\nAPI_KEY=k` });
  for (let count = 0; count < 20; count++) {
    const { status, headers } = await get('/api/a', { method: 'HEAD' });
    assert.deepEqual([status, headers['content-length']], [200, '5']);
  }
});

test('hono runs unmodified', async () => {
  const get = await deploy('hono');
  assert.deepEqual((await get('/users/7?sort=up')).json, { id: '7', sort: 'up' });
  assert.equal((await get('/sum', { body: '[1, 2, 3]' })).json, 6);
  assert.deepEqual(
    [(await get('/robots.txt')).text.slice(0, 10), (await get('/none')).text],
    ['User-agent', '404 Not Found'],
  );
});
