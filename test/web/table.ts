// Requests for the module in src/, and the right answer to each, whatever runs it.
import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { gunzipSync } from 'node:zlib';
import * as jose from 'jose';
import { send } from '../support/http.ts';
import { cases } from './src/cases.js';
import { LONG_TEXT } from './upstream.ts';

export async function multipart(fields) {
  const form = new FormData();
  for (const [name, value] of Object.entries(fields)) form.append(name, value);
  const encoded = new Response(form);
  return { headers: { 'content-type': encoded.headers.get('content-type') }, body: await encoded.bytes() };
}

async function upload(ask, content) {
  const file = new File([content], 'Zoë 1.bin', { type: 'a/b' });
  const { json } = await ask('/upload', await multipart({ title: 'é', file }));
  assert.deepEqual(json, ['é', file.name, 'a/b', file.size, createHash('sha256').update(content).digest('hex')]);
}

async function tokens(ask, alg) {
  const { publicKey, privateKey } = await jose.generateKeyPair(alg);
  const token = await new jose.SignJWT({ sub: 'caller' }).setProtectedHeader({ alg }).sign(privateKey);
  const { json } = await ask('/tokens', { body: JSON.stringify({ alg, token, jwk: await jose.exportJWK(publicKey) }) });
  assert.deepEqual((await jose.jwtVerify(json.token, await jose.importJWK(json.jwk, alg))).payload, { saw: 'caller' });
}

const ROWS = {
  ...Object.fromEntries(
    Object.entries(cases).map(([name, run]) => [
      `${name} gives what it gives on Node`,
      async (ask, upstream) => assert.deepEqual((await ask(`/case/${name}`)).json, await run(upstream)),
    ]),
  ),
  ...Object.fromEntries(
    ['RS256', 'PS256', 'ES256', 'EdDSA'].map((alg) => [`jose signs and checks ${alg}`, (ask) => tokens(ask, alg)]),
  ),
  'a file in a form holds its bytes': (ask) => upload(ask, 'abc'),
  'a form takes 10 MB': (ask) => upload(ask, randomBytes(10 * 2 ** 20)),
  'a form takes 10 MB of line ends': (ask) => upload(ask, '\r\n'.repeat(5 * 2 ** 20)),
  async 'env values reach env and process.env'(ask) {
    assert.deepEqual((await ask('/env')).json, ['hello', 'hello', 'production', '1/1/1970']);
  },
  async 'a request streams back'(ask) {
    const body = randomBytes(600_000);
    const { headers, bytes } = await ask('/echo?a=%20', { method: 'PUT', body, headers: { 'x-note': 'a b' } });
    assert.deepEqual([headers['x-seen'], bytes.equals(body)], ['PUT http://site.test/echo?a=%20 a b', true]);
  },
  async 'cookies stay apart'(ask) {
    const { status, headers } = await ask('/cookies');
    assert.deepEqual([status, headers['set-cookie']], [204, ['a=1', 'b=2']]);
  },
  async 'a short text is sent with its type and length'(ask) {
    const { headers, text } = await ask('/short');
    assert.deepEqual(
      [headers['content-type'], headers['content-length'], text],
      ['text/plain;charset=UTF-8', '4', 'Zoë'],
    );
  },
  async 'a large text is sent with its length'(ask) {
    const { headers, bytes } = await ask('/large');
    assert.deepEqual([headers['content-length'], bytes.length], ['5000000', 5_000_000]);
  },
  async 'a proxy passes on bodies, codings and the length for HEAD'(ask) {
    assert.equal((await ask('/proxy/echo', { body: 'sent' })).text, 'POST sent');
    const coded = await ask('/proxy/coded/gzip');
    assert.ok(String(coded.headers['content-encoding'] ? gunzipSync(coded.bytes) : coded.bytes) === LONG_TEXT);
    assert.equal((await ask('/proxy/redirect/302')).status, 302);
    assert.equal((await ask('/proxy/sized/304')).status, 304);
    for (let count = 0; count < 20; count++) {
      const { status, headers } = await ask('/proxy/sized', { method: 'HEAD' });
      assert.deepEqual([status, headers['content-length']], [200, '5']);
    }
  },
  async 'key-value bindings have the methods of Workers'(ask) {
    const pages = [
      [
        [
          { name: 'n/a', minutes: 10 },
          { name: 'n/b', metadata: { by: 'é' } },
        ],
        false,
      ],
      [[{ name: 'n/c' }], true],
    ];
    assert.deepEqual((await ask('/kv')).json, [{ a: 1 }, { by: 'é' }, [104, 105], 'streamed', null, pages]);
  },
  async 'keys are listed in the order of their bytes'(ask) {
    assert.deepEqual((await ask('/sorted')).json, ['sB', 'sb', 'sé', 'sﬁ', 's😀']);
  },
  async 'ASSETS gives public files'(ask) {
    const [note, page, absent] = [await ask('/asset/note.txt'), await ask('/asset/docs/'), await ask('/asset/none')];
    assert.deepEqual([note.text, note.headers['content-type']], ['plain text\n', 'text/plain; charset=utf-8']);
    assert.deepEqual([page.text, absent.status], ['<h1>Docs</h1>\n', 404]);
  },
  async 'an exception gives 500'(ask) {
    assert.equal((await ask('/fail')).status, 500);
  },
};

export const asking = (port, upstream) => (path, options) =>
  send(port, path, { ...options, headers: { 'x-upstream': upstream, ...options?.headers } });

/** Runs each row as a subtest. */
export async function checkTable(t, server, upstream) {
  for (const [name, check] of Object.entries(ROWS)) {
    const since = server.output.length;
    await t.test(name, () =>
      check(asking(server.port, upstream), upstream).catch((error) => {
        t.diagnostic(server.output.slice(since).slice(-1_000));
        throw error;
      }),
    );
  }
}
