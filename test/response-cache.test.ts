import assert from 'node:assert/strict';
import { test } from 'node:test';
import { upstream } from './support/http.ts';
import { functionOf, guest, project, rewrite, startNode } from './support/node.ts';
import { until } from './support/processes.ts';

const config = project({ 'run.wasm': guest('handler') }, functionOf('run.wasm'));
const node = await startNode(['--allow-net', '127.0.0.1', '--cache-mb', 5]);
await node.sync(config);
let runs = 0;
const counter = await upstream((_, response) => response.end(String(++runs)));
const script = (w, { port, headers, status, size }) => ({
  respond: { status, headers, body: w.bytes(w.send(`http://127.0.0.1:${port}/`).body.padEnd(size)) },
});
let lastPath = 0;

/** Returns a function that asks for one new address. Each run of the guest answers with a new number. */
function resource(cacheControl, ...more) {
  const path = `/run?${++lastPath}`;
  const headers = [...(cacheControl ? [['cache-control', cacheControl]] : []), ...more];
  return ({ status = 200, size = 0, ...options } = {}) =>
    node.get(path, { script, data: { port: counter, headers, status, size }, ...options });
}

async function isCached(ask, options) {
  const first = await ask(options);
  return (await ask(options)).text === first.text;
}

test('a response is cached only when it asks, and a shared cache may', async () => {
  const cases = [
    ['max-age=60', true],
    ['s-maxage=60, max-age=0', true],
    ['Public, Max-Age=60', true],
    ['max-age=60, s-maxage=0', false],
    ['', false],
    ['public', false],
  ];
  for (const forbidden of ['private', 'no-store', 'no-cache']) cases.push([`${forbidden}, max-age=60`, false]);
  for (const [cacheControl, expected] of cases)
    assert.equal(await isCached(resource(cacheControl)), expected, cacheControl);
  assert.equal(await isCached(resource('public, max-age=60', ['set-cookie', 'a=1'])), false);
  assert.equal(await isCached(resource('max-age=60', ['vary', '*'])), false);
  assert.equal(await isCached(resource('max-age=60'), { body: 'x' }), false);
});

test('an authorised request is cached only if the response allows it', async () => {
  const authorised = { headers: { authorization: 'Bearer a' } };
  assert.equal(await isCached(resource('max-age=60'), authorised), false);
  assert.equal(await isCached(resource('public, max-age=60'), authorised), true);
  const ask = resource('max-age=60');
  assert.notEqual((await ask()).text, (await ask(authorised)).text);
});

test('a hit reports itself and its age, and is conditional', async () => {
  const ask = resource('max-age=60', ['age', '20']);
  assert.equal((await ask()).headers['cache-status'], 'maki; fwd=miss; stored');
  const { headers } = await ask();
  assert.ok(Number(headers.age) >= 20);
  assert.equal(headers['cache-status'], `maki; hit; ttl=${60 - headers.age}`);
  assert.equal((await ask({ headers: { 'if-none-match': headers.etag } })).status, 304);
});

test('each variant is kept apart', async () => {
  const ask = resource('max-age=60', ['vary', 'Accept-Language']);
  const texts = [];
  for (const language of ['fr', 'de', 'fr', 'de'])
    texts.push((await ask({ headers: { 'accept-language': language } })).text);
  assert.deepEqual([texts.slice(2), new Set(texts).size], [texts.slice(0, 2), 2]);
});

test('a stale response is served while it is refreshed', async () => {
  const ask = resource('max-age=10, stale-while-revalidate=600', ['age', '11']);
  const first = (await ask()).text;
  assert.equal((await ask()).text, first);
  const later = await until(async () => ((it) => it.text !== first && it)(await ask()));
  assert.match(later.headers['cache-status'], /^maki; hit/);
});

test('a stale response stands in for an error only if it says so', async () => {
  const ask = resource('max-age=10, stale-if-error=600', ['age', '11']);
  const first = (await ask()).text;
  for (const status of [503, 0]) assert.deepEqual(((it) => [it.status, it.text])(await ask({ status })), [200, first]);
  assert.notEqual((await ask()).text, first);
  const strict = resource('max-age=1');
  await strict();
  await until(async () => (await strict({ status: 0 })).status === 500);
});

test('a write, a purge and a new release each remove an entry', async () => {
  const ask = resource('max-age=600');
  for (const change of [
    () => ask({ method: 'DELETE' }),
    () => node.json('purge', 'site.test'),
    () => node.sync(rewrite(config, { new: '' }) && config),
  ]) {
    const before = (await ask()).text;
    await change();
    assert.notEqual((await ask()).text, before, String(change));
  }
});

test('the cache is bounded in bytes', async () => {
  const asks = Array.from({ length: 5 }, () => resource('max-age=600'));
  const texts = [];
  for (const ask of asks) texts.push((await ask({ size: 300_000 })).text);
  assert.ok((await asks[4]()).text === texts[4]);
  assert.ok((await asks[0]()).text !== texts[0]);
});

test('a response that comes in pieces is stored whole, and can be served again and again', async () => {
  for (const size of [40_000, 600_000]) {
    const ask = resource('max-age=60');
    const answers = [await ask({ size }), await ask({ size }), await ask({ size })];
    assert.deepEqual(
      answers.map(({ text }) => text === answers[0].text && text.length),
      [size, size, size],
    );
  }
});
