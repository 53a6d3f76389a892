// The same files run on `wasmtime serve` and on Maki, and must answer alike.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { send, upstream } from '../support/http.ts';
import { functionOf, guest, project, startNode } from '../support/node.ts';
import { guestFile } from '../support/paths.ts';
import { startWasmtime } from '../support/peers.ts';
import { freePort } from '../support/processes.ts';

const node = await startNode(['--allow-net', '127.0.0.1']);
const peers = {};
for (const name of ['standard', 'fetch']) {
  await node.sync(
    project({ 'a.wasm': guest(name) }, functionOf('a.wasm', 'route = "/*"\ntimeout_ms = 20000'), `${name}.test`),
  );
  peers[name] = await startWasmtime(guestFile(name));
}
const port = await upstream((request, response) => {
  if (request.url !== '/hang') request.pipe(response.writeHead(207, ['x-a', '1', 'x-a', '2']));
});
const data = { up: `http://127.0.0.1:${port}`, closed: `http://127.0.0.1:${await freePort()}` };

const CASES = {
  'the request line': [
    'standard',
    200,
    (w) => w.json([w.request.method(), w.request.pathWithQuery(), w.request.scheme(), w.request.authority()]),
  ],
  'request headers': [
    'standard',
    200,
    (w) => w.json(['x-many', 'host', 'connection'].map((name) => w.request.headers().get(name).map(w.text))),
  ],
  'a body, which can be taken once': [
    'standard',
    200,
    (w) => w.json([w.readAll(w.request.consume().stream()), 'error' in w.attempt(() => w.request.consume())]),
  ],
  'status and repeated headers': [
    'standard',
    418,
    (w) =>
      w
        .start(418, [
          ['x-a', '1'],
          ['X-A', '2'],
        ])
        .end(),
  ],
  'header errors': [
    'standard',
    200,
    (w) => {
      const fields = new w.http.Fields();
      const attempts = [
        ['bad name', 'a'],
        ['a', 'a\nb'],
        ['connection', 'a'],
        ['host', 'a'],
        ['ok', 'a'],
      ].map(
        ([name, value]) =>
          () =>
            fields.append(name, w.bytes(value)),
      );
      w.json([...attempts, () => w.request.headers().delete('x-many')].map(w.attempt));
    },
  ],
  'setter errors': [
    'standard',
    200,
    (w) => {
      const request = new w.http.OutgoingRequest(new w.http.Fields());
      const attempts = [
        () => request.setMethod({ tag: 'other', val: 'a b' }),
        () => request.setAuthority('a b'),
        () => request.setPathWithQuery('/a b'),
        () => new w.http.OutgoingResponse(new w.http.Fields()).setStatusCode(99),
      ];
      w.json(attempts.map((run) => w.attempt(run) !== null));
    },
  ],
  'a body shorter than its length': [
    'standard',
    200,
    (w) => {
      const body = new w.http.OutgoingRequest(w.http.Fields.fromList([['content-length', w.bytes('5')]])).body();
      w.json(w.attempt(() => w.http.OutgoingBody.finish(body, undefined)));
    },
  ],
  'an outbound request': [
    'standard',
    200,
    (w, { up }) => w.json(((it) => [it.status, it.headers.filter(([name]) => name === 'x-a')])(w.send(`${up}/`))),
  ],
  'a refused connection': ['standard', 200, (w, { closed }) => w.json(w.send(`${closed}/`))],
  'a first-byte timeout': [
    'standard',
    200,
    (w, { up }) => w.json(w.send(`${up}/hang`, { timeouts: { setFirstByteTimeout: 50 } })),
  ],
  'no response': ['standard', 500, () => {}],
  'an error for a response': [
    'standard',
    500,
    (w) => w.http.ResponseOutparam.set(w.out, { tag: 'err', val: { tag: 'loop-detected' } }),
  ],
  'a trap': ['standard', 500, (w) => w.poll.poll([])],
  'a trap in the body': [
    'standard',
    'broken off',
    (w) => w.start().write('a') ?? w.sleep(50) ?? w.poll.poll([]),
    // The one known difference: wasmtime ends such a body as if it were whole.
    { status: 200, header: undefined, text: 'a' },
  ],
  'a worker that proxies': [
    'fetch',
    207,
    async ({ request }, { up }) => fetch(up, { method: 'POST', body: await request.text() }),
  ],
  'a worker whose fetch fails': ['fetch', 200, (_, { closed }) => fetch(closed).catch((error) => error.name)],
  'a worker that throws': ['fetch', 500, () => Promise.reject(new Error('no'))],
};

for (const [name, [component, status, script, theirs]] of Object.entries(CASES)) {
  test(name, async () => {
    const ask = (to) =>
      send(to, '/a%20b?c', {
        host: `${component}.test`,
        method: 'PUT',
        body: 'sent',
        headers: { 'x-many': ['1', '2'] },
        script,
        data,
      }).then(
        // Each host has an error page of its own.
        (it) => ({ status: it.status, header: it.headers['x-a'], text: it.status === 500 ? '' : it.text }),
        () => ({ status: 'broken off' }),
      );
    const ours = await ask(node.port);
    assert.deepEqual(await ask(peers[component].port), theirs ?? ours);
    assert.equal(ours.status, status);
  });
}
