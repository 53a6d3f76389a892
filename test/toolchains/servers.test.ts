// Apps for WSGI, ASGI and net/http, each put into a new project in place of the template's own.
import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { appendFileSync, cpSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { certificateFor } from '../support/certificates.ts';
import { startNode } from '../support/node.ts';
import { ROOT, SHARED_CACHE } from '../support/paths.ts';
import { startPostgres } from '../support/postgres.ts';
import { freePort, mustMaki, mustRun, scratch } from '../support/processes.ts';
import { multipart } from '../web/table.ts';
import { LONG_TEXT, startUpstream } from '../web/upstream.ts';

const certificate = await certificateFor(['127.0.0.1']);
const upstreams = [await startUpstream(), await startUpstream(certificate)];
const node = await startNode(['--allow-net', '127.0.0.1'], { env: { NODE_EXTRA_CA_CERTS: certificate.certFile } });
const ask = (path, options) => node.get(path, { host: 'example.com', ...options });

async function deploy(name, language, settings) {
  const cwd = scratch();
  await mustMaki(['new', cwd, '--lang', language]);
  cpSync(join(ROOT, 'test/apps', name), cwd, { recursive: true });
  appendFileSync(join(cwd, 'makiatto.toml'), `timeout_ms = 20000\n${settings}\n`);
  if (language === 'python')
    await mustRun(
      join(SHARED_CACHE, 'tools/python/bin/pip'),
      ['install', '-q', '--target', 'packages', '-r', 'requirements.txt'],
      { cwd },
    );
  await mustMaki(['build'], { cwd });
  await node.sync(join(cwd, 'makiatto.toml'));
  return cwd;
}

/** Runs a subtest, and shows the node's log if it fails. */
async function step(t, name, check) {
  const since = node.output.length;
  await t.test(name, () =>
    check().catch((error) => {
      t.diagnostic(
        node.output
          .slice(since)
          .match(/(?<="msg":).*/g)
          ?.slice(-25)
          .join('\n') ?? '',
      );
      throw error;
    }),
  );
}

async function checkServer(t, failure) {
  const body = randomBytes(3_000_000);
  const digest = createHash('sha256').update(body).digest('hex');
  await step(t, 'routes', async () => {
    assert.deepEqual((await ask('/paths/Zo%C3%AB%201?q=a%26b')).json, [
      'Zoë 1',
      'a&b',
      'GET',
      'example.com',
      '127.0.0.1',
    ]);
    const head = await ask('/paths/a?q=b', { method: 'HEAD' });
    assert.deepEqual([head.status, head.text, Number(head.headers['content-length']) > 0], [200, '', true]);
    assert.deepEqual([(await ask('/none')).status, (await ask('/paths/a', { method: 'DELETE' })).status], [404, 405]);
  });
  await step(t, 'bodies', async () => {
    assert.equal((await ask('/digest', { body })).text, digest);
    assert.equal((await ask('/digest', { body, headers: { 'transfer-encoding': 'chunked' } })).text, digest);
    assert.equal((await ask('/stream')).bytes.length, 1_000_000);
  });
  await step(t, 'a form with a large file', async () => {
    assert.equal((await ask('/upload', await multipart({ file: new File([body], 'a.bin') }))).text, digest);
  });
  await step(t, 'outbound http and https', async () => {
    for (const url of upstreams)
      assert.deepEqual((await ask(`/outbound?url=${url}`)).json, ['GET ', 'POST sent', LONG_TEXT.length]);
    const refused = await ask(`/outbound?url=http://127.0.0.1:${await freePort()}`);
    assert.deepEqual([refused.status, /connection ?refused/i.test(refused.text)], [502, true]);
  });
  await step(t, 'failures', async () => {
    assert.equal((await ask('/fail')).status, 500);
    await node.waitFor(failure, 10_000);
    await assert.rejects(ask('/stream?fail'), { code: 'ECONNRESET' });
  });
}

test('Flask with PostgreSQL', async (t) => {
  const { port } = await startPostgres('for tests only');
  const cwd = await deploy('flask', 'python', `env = { SECRET = "a key", DATABASE_PORT = ${port} }`);
  await checkServer(t, /Python has no ssl/);
  await step(t, 'a form goes into the database, and a template shows it', async () => {
    const headers = { 'content-type': 'application/x-www-form-urlencoded' };
    await ask('/notes', { headers, body: 'name=%3CZo%C3%AB%3E&day=9+March+2024' });
    assert.equal((await ask('/notes')).text, '<h1>Notes</h1><p>&lt;Zoë&gt; 2024-03-09</p>');
  });
  await step(t, 'a session is signed with an env value from the top of the module', async () => {
    const [cookie] = (await ask('/visits')).headers['set-cookie'][0].split(';');
    assert.deepEqual((await ask('/visits', { headers: { cookie } })).json, { count: 2 });
  });
  await step(t, 'an edit to a sub-package is noticed', async () => {
    assert.match((await mustMaki(['build'], { cwd })).stdout, /1 unchanged/);
    appendFileSync(join(cwd, 'shop/database.py'), '# edited\n');
    const { stderr } = await mustMaki(['sync', '--data-dir', node.dataDir], { cwd });
    assert.match(stderr, /app\.wasm is older than its sources: shop\/database\.py has changed/);
  });
});

test('Starlette', async (t) => {
  await deploy('starlette', 'python', 'env = { GREETING = "hello" }');
  await checkServer(t, /ValueError: on purpose/);
  await step(t, 'env, lifespan, key-value and tasks', async () => {
    assert.deepEqual((await ask('/state')).json, ['hello', true, 'kept', 'a', 'b']);
  });
});

test('a ServeMux', async (t) => {
  await deploy('mux', 'go', '');
  await checkServer(t, /panic: on purpose/);
});
