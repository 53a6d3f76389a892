// Real frameworks, built by their own tools and set up by `maki init`. Each check runs on workerd too.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { gunzipSync } from 'node:zlib';
import { copyApp, runTool, startWrangler } from '../support/apps.ts';
import { startDev } from '../support/dev.ts';
import { open, send, upstream } from '../support/http.ts';
import { startNode } from '../support/node.ts';
import { mustMaki } from '../support/processes.ts';
import { multipart } from '../web/table.ts';

const cookiesOf = ({ headers }) => headers['set-cookie'].map((cookie) => cookie.split(';')[0]).join('; ');

async function hono(ask, { isMaki }) {
  const user = await ask('/api/users/a%20b?sort=up', { headers: { origin: 'https://app.test' } });
  assert.deepEqual(
    [user.json, user.headers['access-control-allow-origin']],
    [{ id: 'a b', sort: 'up' }, 'https://app.test'],
  );
  assert.equal(
    (await ask('/api/users/a%20b?sort=up', { headers: { 'if-none-match': user.headers.etag } })).status,
    304,
  );
  const preflight = await ask('/api/users/1', { method: 'OPTIONS', headers: { origin: 'https://app.test' } });
  assert.deepEqual([preflight.status, preflight.headers['access-control-allow-methods']], [204, 'GET,PUT']);

  const token = (await ask('/token')).text;
  const withToken = (it) => ask('/private', { headers: { authorization: `Bearer ${it}` } });
  assert.deepEqual((await withToken(token)).json, { sub: 'user-7' });
  assert.deepEqual(
    [(await withToken(token.replace(/\.[^.]{4}([^.]*)$/, '.AAAA$1'))).status, (await ask('/private')).status],
    [401, 401],
  );

  const cookie = cookiesOf(await ask('/cookies'));
  assert.deepEqual((await ask('/cookies', { headers: { cookie } })).json, ['é b', 'yes']);
  assert.deepEqual((await ask('/cookies', { headers: { cookie: cookie.replace('yes', 'no') } })).json, ['é b', false]);

  const long = await ask('/long', { headers: { 'accept-encoding': 'gzip' } });
  assert.equal(long.headers['content-encoding'], 'gzip');
  // workerd compresses what Hono has compressed once more, which is why Hono advises against this middleware there.
  if (isMaki) assert.equal(gunzipSync(long.bytes).toString(), 'a long text '.repeat(500));

  const file = new File(['abc', new Uint8Array(10 * 2 ** 20 - 3)], 'a.bin');
  assert.deepEqual((await ask('/upload', await multipart({ title: 'é', file }))).json, ['é', file.size, 'abc']);
}

async function react(ask, { port, isMaki }) {
  const page = await ask('/?name=%3Cb%3E');
  assert.match(
    page.text,
    /^<!DOCTYPE html>.*<h1>Hello, <!-- -->&lt;b&gt;<\/h1>.*<li>Row 20<\/li><\/ul><\/body><\/html>$/,
  );
  // "wrangler dev" builds for development.
  if (isMaki) assert.equal(page.headers['x-build'], 'production');

  // The late part's source answers only once the shell has arrived.
  const shell = Promise.withResolvers();
  const source = await upstream((_, response) => shell.promise.then(() => response.end('Arrived')));
  const request = open(port, `/?late=http://127.0.0.1:${source}/`, { headers: { 'accept-encoding': 'identity' } });
  let text = '';
  for await (const chunk of (await once(request.end(), 'response'))[0]) {
    text += chunk;
    if (text.includes('Loading')) shell.resolve();
  }
  assert.match(text, /<p>Loading<\/p>.*<p>Arrived<\/p>/s);
}

async function site(ask, { isMaki }) {
  assert.match((await ask('/')).text, /<h1>Last seen: nobody<\/h1>/);
  const post = async (fields, origin = 'http://site.test') => {
    const { headers, body } = await multipart(fields);
    return ask('/', { body, headers: { ...headers, origin, accept: 'text/html' } });
  };
  const sent = await post({ name: 'Zoë', file: new File(['abc'], 'a.txt') });
  assert.match(sent.text, /Thanks, Zoë, for abc/);
  assert.match((await ask('/', { headers: { cookie: cookiesOf(sent) } })).text, /Last seen: Zoë/);
  const [empty, foreign] = [await post({ name: '' }), await post({ name: 'x' }, 'http://other.test')];
  assert.deepEqual([empty.status, /A name is needed/.test(empty.text), foreign.status], [400, true, 403]);
  assert.deepEqual((await ask('/books/a%20b')).json, { id: 'a b' });
  assert.equal((await ask('/note.txt')).text, 'a static file\n');
  for (const path of ['/none', ...(isMaki ? ['/_worker.js', '/_routes.json', '/app.wasm'] : [])])
    assert.equal((await ask(path)).status, 404, path);
}

const SVELTEKIT_WRANGLER = `name = "site"
main = ".svelte-kit/cloudflare/_worker.js"
compatibility_date = "2026-11-01"
compatibility_flags = ["nodejs_als"]
assets = { directory = ".svelte-kit/cloudflare", binding = "ASSETS" }`;

const APPS = {
  hono: { check: hono },
  react: { check: react },
  sveltekit: { check: site, build: 'vite', wrangler: SVELTEKIT_WRANGLER },
  astro: { check: site, build: 'astro' },
};
const FLAGS = ['--allow-net', '127.0.0.1'];
const node = await startNode(FLAGS);

for (const [name, { check, build, wrangler }] of Object.entries(APPS)) {
  test(`${name} runs unpatched`, async (t) => {
    const cwd = copyApp(`test/apps/${name}`);
    const config = join(cwd, 'makiatto.toml');
    if (build) await runTool(build, ['build'], cwd);
    await mustMaki(['init', '--domain', 'site.test'], { cwd });
    const checkOn = async (server, isMaki) => {
      try {
        await check((path, options) => send(server.port, path, options), { port: server.port, isMaki });
      } catch (error) {
        t.diagnostic(server.output.slice(-2_000));
        throw error;
      } finally {
        if (server !== node) await server.stop();
      }
    };
    await t.test('on workerd', async () => {
      if (wrangler) writeFileSync(join(cwd, 'wrangler.toml'), wrangler);
      await checkOn(await startWrangler(cwd), false);
    });
    await t.test('under maki dev', async () => checkOn(await startDev(config, FLAGS), true));
    await t.test('after maki sync, with its top level in the snapshot', async () => {
      const { stderr } = await mustMaki(['sync', '--data-dir', node.dataDir], { cwd });
      assert.match(stderr, /^building .*app\.wasm\n$/);
      await checkOn(node, true);
    });
  });
}
