// One module, as a real build and under `maki dev`, which must not differ.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { before, describe, test } from 'node:test';
import { startDev } from './support/dev.ts';
import { startNode } from './support/node.ts';
import { ROOT } from './support/paths.ts';
import { until } from './support/processes.ts';
import { asking, checkTable } from './web/table.ts';
import { LONG_TEXT, startUpstream } from './web/upstream.ts';

const CONFIG = join(ROOT, 'test/web/makiatto.toml');
const upstream = await startUpstream();
const FLAGS = ['--allow-net', new URL(upstream).host, '--node', 'lima', '--latitude', -12, '--longitude', -77];

const MODES = {
  async 'a real build'() {
    const node = await startNode(FLAGS);
    await node.sync(CONFIG);
    return node;
  },
  'maki dev': () => startDev(CONFIG, FLAGS),
};

for (const [mode, start] of Object.entries(MODES)) {
  describe(mode, () => {
    let server;
    let ask;
    const failureOf = async (script, data) =>
      (
        await ask('/script', {
          script: `(w, data) => Promise.try(${script}, w, data).then(() => 'no error', String)`,
          data,
        })
      ).json;
    before(async () => {
      server = await start();
      ask = asking(server.port, upstream);
    });

    test('the table of requests', (t) => checkTable(t, server, upstream));

    test('a call knows its node, and gets new random numbers', async () => {
      const [first, second] = [(await ask('/node')).json, (await ask('/node')).json];
      assert.deepEqual(first.slice(0, 3), [
        { name: 'lima', latitude: -12, longitude: -77 },
        ['ASSETS', 'GREETING', 'NOTES'],
        'file:///main.js',
      ]);
      assert.notEqual(first[3], second[3]);
    });

    test('waitUntil goes on after the response, and a key expires', async () => {
      assert.equal((await ask('/later/task')).json, 'accepted');
      await until(async () => (await ask('/read/task')).text === '["done",1]');
      await until(async () => (await ask('/read/task')).text === '[null,0]');
    });

    test("a stack trace names the user's files and lines", async () => {
      await ask('/fail');
      await server.waitFor(
        /RangeError: no order 7[\s\S]*?at refuse \(src\/failing\.ts:6\)[\s\S]*?at fail \(src\/index\.js:\d+\)/,
      );
      assert.doesNotMatch(server.output, /guest\.js/);
    });

    test('neither ASSETS nor the gateway gives out dot-files, the component or its script', async () => {
      for (const path of ['.secret', '%2esecret', 'app.wasm', 'docs/..%2f.secret', '.maki'])
        assert.equal((await ask(`/asset/${path}`)).status, 404, path);
    });

    test('each hop of a redirect meets the address policy, and credentials stay with their origin', async () => {
      const other = await startUpstream();
      const away = `${upstream}/away/${encodeURIComponent(`${other}/echo`)}`;
      assert.equal(await failureOf((_, url) => fetch(url), away), `TypeError: fetch failed: GET ${other}`);
      await server.waitFor(new RegExp(`--allow-net.*${new URL(other).port}`));
      const namesAfter = async (target) =>
        (
          await ask('/script', {
            script: (_, url) => fetch(url, { headers: { authorization: 'a' } }),
            data: `${upstream}/away/${encodeURIComponent(target)}`,
          })
        ).text;
      assert.match(await namesAfter('/names'), /authorization/);
      assert.doesNotMatch(
        await namesAfter(`${upstream.replace('127.0.0.1', 'localhost')}/names`),
        /authorization|maki-fetch/,
      );
    });

    test('deflate is decoded too', async () => {
      assert.equal((await ask('/proxy/coded/deflate')).text, LONG_TEXT);
    });

    test('work for the host is bounded, and the refusal names the limit', async () => {
      const derive = async (_, iterations) =>
        crypto.subtle.deriveBits(
          { name: 'PBKDF2', hash: 'SHA-256', salt: new Uint8Array(8), iterations },
          await crypto.subtle.importKey('raw', new Uint8Array(8), 'PBKDF2', false, ['deriveBits']),
          256,
        );
      assert.match(
        await failureOf(derive, 2e9),
        /^NotSupportedError: .*iterations is 2000000000, but the limit is 1000000/,
      );
      await server.waitFor(/refused: the number of PBKDF2 iterations/);
      const generate = (_, [modulusLength, exponent]) =>
        crypto.subtle.generateKey(
          { name: 'RSA-PSS', hash: 'SHA-256', modulusLength, publicExponent: new Uint8Array(exponent) },
          true,
          ['sign'],
        );
      assert.match(await failureOf(generate, [16_384, [1, 0, 1]]), /16384, but the limit is 4096/);
      assert.match(await failureOf(generate, [2_048, [2]]), /must be 3 or 65537/);
      assert.match(await failureOf(() => 'é'.repeat(300_000).normalize()), /but the limit is 262144/);
      assert.match(await failureOf(() => `a${'\u0301'.repeat(300)}`.normalize()), /combining marks/);
    });

    test('a wrong use of a binding says what is expected', async () => {
      assert.match(
        await failureOf(({ env }) => env.NOTES.put('k', { a: 1 })),
        /but got an Object\. Use JSON\.stringify/,
      );
      assert.match(
        await failureOf(({ env }) => env.NOTES.put('k', 'v', { expirationTtl: -1 })),
        /expirationTtl must be/,
      );
      assert.match(
        await failureOf(({ env }) => env.NOTES.put('k', 'x'.repeat(600_000))),
        /600000 bytes, but the limit is 524288/,
      );
      assert.match(
        await failureOf(({ env }) => env.NOTES.put('k', 'v', { metadata: 'x'.repeat(2_000) })),
        /metadata has 2002 bytes/,
      );
      assert.match(await failureOf(({ env }) => env.NOTES.get('k', 'blob')), /text, json, arrayBuffer, stream/);
    });

    test('a body that an upstream breaks off never passes for whole', async () => {
      await assert.rejects(ask('/proxy/broken'), { code: 'ECONNRESET' });
      const read = async (_, url) => (await fetch(url)).text();
      assert.match(await failureOf(read, `${upstream}/broken`), /Error/);
      const upload = (_, url) => fetch(url, { method: 'PUT', body: ReadableStream.from([new Uint8Array(1), 7]) });
      assert.match(await failureOf(upload, `${upstream}/count`), /must give bytes, but gave a number/);
    });

    test('a stream that fails is logged, and breaks the response off', async () => {
      const script = () => new Response(ReadableStream.from([new Uint8Array(1), 'text']));
      const outcome = await ask('/script', { script }).then(
        ({ status }) => status,
        () => 'broken',
      );
      assert.notEqual(outcome, 200);
      await server.waitFor(/a body's stream must give bytes, but gave a string/);
    });
  });
}
