// The edges of bodies and headers between a wasi:http guest, its upstream and its client.
import assert from 'node:assert/strict';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { listen, upstream } from './support/http.ts';
import { functionOf, guest, project, startNode } from './support/node.ts';

const node = await startNode(['--allow-net', '127.0.0.1']);
await node.sync(
  project(
    { 'raw.wasm': guest('standard'), 'fetch.wasm': guest('fetch') },
    functionOf('raw.wasm', 'timeout_ms = 20000') +
      functionOf('raw.wasm', 'route = "/brief"\ntimeout_ms = 1000') +
      functionOf('fetch.wasm', 'timeout_ms = 20000'),
  ),
);

/** Answers each connection with these bytes, and closes it. */
const replying = async (text) =>
  `http://127.0.0.1:${await listen(createServer((socket) => socket.on('error', () => {}).once('data', () => socket.end(text))))}`;

test('an answer to HEAD, and a 304, may have a length and no body', async () => {
  const script = (w, status) => w.start(status, [['content-length', '9']]).end();
  const head = await node.get('/raw', { script, data: 200, method: 'HEAD' });
  const unchanged = await node.get('/raw', { script, data: 304 });
  assert.deepEqual([head.status, head.headers['content-length'], unchanged.status], [200, '9', 304]);
  assert.doesNotMatch(node.output, /content-length 9/);
});

test('a body that differs from its length is named in the log', async () => {
  const script = (w) => ((it) => it.write('short') ?? it.end())(w.start(200, [['content-length', '7']]));
  await node.get('/raw', { script }).catch(() => {});
  await node.waitFor(/its response has content-length 7, but it wrote 5 bytes/);
});

test('a whole response is read whole, though its upstream has closed long before', async () => {
  const script = async (_, url) => {
    const response = await fetch(url);
    await new Promise((resolve) => setTimeout(resolve, 200));
    return (await response.arrayBuffer()).byteLength;
  };
  for (const size of [65_535, 65_536, 70_000, 131_072, 300_000]) {
    const body = 'x'.repeat(size);
    const framings = [
      `content-length: ${size}\r\n\r\n${body}`,
      `transfer-encoding: chunked\r\n\r\n${size.toString(16)}\r\n${body}\r\n0\r\n\r\n`,
      `\r\n${body}`,
    ];
    for (const framing of framings)
      for (const closing of ['', 'connection: close\r\n'])
        assert.equal(
          await node.evaluate('/fetch', script, await replying(`HTTP/1.1 200 OK\r\n${closing}${framing}`)),
          size,
          closing + framing.slice(0, 20),
        );
  }
});

test("headers that an upstream's Connection names stay with that connection", async () => {
  const url = await replying(
    'HTTP/1.1 200 OK\r\nConnection: X-Hop, close\r\nX-Hop: 1\r\nX-End: 2\r\nContent-Length: 0\r\n\r\n',
  );
  assert.deepEqual(await node.evaluate('/fetch', async (_, it) => [...(await fetch(it)).headers.keys()], url), [
    'content-length',
    'x-end',
  ]);
});

test('the log names each limit that stops a guest', async () => {
  const url = `http://127.0.0.1:${await upstream((_, response) => response.write('open'))}`;
  const hoard = async (_, it) => {
    for (let count = 0; ; count++) if (!(await fetch(it).catch(() => {}))) return count;
  };
  assert.equal(await node.evaluate('/fetch', hoard, url), 32);
  await node.waitFor(/a call may have 32 sockets and outbound requests open/);

  const writeFirst = (w) => {
    const stream = new w.http.OutgoingRequest(new w.http.Fields()).body().write();
    for (;;) stream.blockingWriteAndFlush(new Uint8Array(4_096));
  };
  assert.equal((await node.get('/brief', { script: writeFirst })).status, 504);
  await node.waitFor(/it has written 4194304 bytes of a request body, which is the limit until it sends the request/);

  const longPath = (w) =>
    w.json(w.attempt(() => new w.http.OutgoingRequest(new w.http.Fields()).setPathWithQuery(`/${'a'.repeat(40_000)}`)));
  await node.get('/raw', { script: longPath });
  await node.waitFor(/each part of an outbound request's address may have 32768 bytes/);
});
