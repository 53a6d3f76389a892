// What a JavaScript guest gives where the WIT has bytes or a list of headers.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { functionOf, guest, project, startNode } from './support/node.ts';
import { until } from './support/processes.ts';

const node = await startNode();
await node.sync(
  project(
    { 'starlingmonkey.wasm': guest('records'), 'quickjs.wasm': guest('records-quickjs') },
    functionOf('starlingmonkey.wasm') + functionOf('quickjs.wasm'),
  ),
);

for (const engine of ['starlingmonkey', 'quickjs']) {
  const run = (script) => node.get(`/${engine}`, { script });

  describe(engine, () => {
    test('a body may be text or any bytes, and headers an object', async () => {
      const { status, headers, text } = await run(() => ({
        status: 201,
        headers: { a: 'b', n: 5, 'set-cookie': ['x=1', 'y=2'] },
        body: 'é😀',
      }));
      assert.deepEqual(
        [status, headers.a, headers.n, headers['set-cookie'], text],
        [201, 'b', '5', ['x=1', 'y=2'], 'é😀'],
      );
      assert.equal((await run(() => ({ body: new Uint8Array([104, 105]).buffer }))).text, 'hi');
      assert.equal((await run(() => ({ body: new DataView(new Uint8Array([0, 104, 105]).buffer, 1) }))).text, 'hi');
      assert.equal((await run(() => ({ headers: new Map([['a', 'b']]), body: [104, 105] }))).text, 'hi');
    });

    test('anything else fails, and the log says what is expected', async () => {
      const cases = [
        [() => ({ status: 200, body: { a: 1 } }), /body must be a string, a Uint8Array.*but is an Object/],
        [() => ({ status: 200, body: [300] }), /numbers from 0 to 255, but is an Array/],
        [() => 'hello', /handleRequest must return \{ status, headers, body \}, but gave a string/],
        [() => ({ message: 'hello' }), /but gave an Object with none of them/],
        [() => ({ status: 200, headers: ['a', 'b'] }), /headers must be an object, a Headers or a list/],
        [
          (w) => w.store.open('').set('k', 5),
          /the bytes for set\(\) of wasi:keyvalue\/store@0.2.0-draft must be.*but is a number/,
        ],
      ];
      for (const [script, message] of cases) {
        const since = node.output.length;
        assert.equal((await run(script)).status, 500);
        await until(() => message.test(node.output.slice(since)), `${message}`, 10_000);
      }
    });

    test('an import takes text for bytes, also within a list', async () => {
      const script = (w) => {
        const bucket = w.store.open('');
        bucket.set('k', 'é');
        w.batch.setMany(bucket, [['m', 'many']]);
        return { body: [...bucket.get('k'), ...bucket.get('m')] };
      };
      assert.equal((await run(script)).text, 'émany');
    });

    test('a length that differs from the body is named in the log', async () => {
      assert.equal((await run(() => ({ headers: { 'content-length': 9 }, body: 'short' }))).text, 'short');
      await node.waitFor(new RegExp(`${engine}.wasm.*content-length 9, but its body has 5 bytes`));
    });
  });
}

test('a handler may return a Response, or a stream for its body', async () => {
  const { status, headers, text } = await node.get('/starlingmonkey', {
    script: async () => Response.json([1], { status: 202 }),
  });
  assert.deepEqual([status, headers['content-type'], text], [202, 'application/json', '[1]']);
  const script = () => ({ headers: new Headers({ a: 'b' }), body: new Response('streamed').body });
  assert.equal((await node.get('/starlingmonkey', { script })).text, 'streamed');
});
