// What only HTTP/2 has. http.test.ts and standard.test.ts also run over it.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { constants } from 'node:http2';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_HTTP2_RESETS, MAX_HTTP2_STREAMS } from '../config/limits.ts';
import { connectTo, scriptOf, send } from './support/http.ts';
import { connectHttp2 } from './support/http2.ts';
import { functionOf, guest, project, startSecureNode } from './support/node.ts';
import { until } from './support/processes.ts';
import { CLOCK, watHandler } from './support/wat.ts';

const config = project(
  {
    ...{ 'index.html': 'home', large: Buffer.alloc(1_000_000, 7), 'run.wasm': guest('handler') },
    'echo.wasm': await watHandler(),
    'nap.wasm': await watHandler({ ...CLOCK, code: '(call $block (call $after (i64.const -1)))' }),
  },
  functionOf('run.wasm') + functionOf('echo.wasm') + functionOf('nap.wasm', 'timeout_ms = 30000'),
);
const [node, patient] = [await startSecureNode('h2'), await startSecureNode('h2', ['--min-upload-rate-kb', 0])];
await Promise.all([node.sync(config), patient.sync(config)]);

const ask = (session, path, headers) =>
  session.request({ ':path': path, ':authority': 'site.test', ...headers }).on('error', () => {});
const answerOf = async (stream) => [
  (await once(stream, 'response'))[0][':status'],
  (await Array.fromAsync(stream)).join(''),
];
const closing = (it) => new Promise((closed) => it.on('close', closed));
const inFlight = (of = node) => of.metric(/^maki_requests_in_flight/);

const FRAME = { data: 0, headers: 1, reset: 3, settings: 4, goAway: 7, windowUpdate: 8, continuation: 9 };
const [END_STREAM, END_HEADERS] = [1, 4];

function frame(type, flags, stream, payload = []) {
  const head = Buffer.alloc(9);
  head.writeUIntBE(payload.length, 0, 3);
  head.set([type, flags], 3);
  head.writeUInt32BE(stream, 5);
  return Buffer.concat([head, Buffer.from(payload)]);
}

const field = (name, value) => [0, name.length, ...Buffer.from(name), value.length, ...Buffer.from(value)];
const headOf = (path) =>
  Object.entries({ ':method': 'GET', ':scheme': 'https', ':authority': 'site.test', ':path': path }).flatMap((pair) =>
    field(...pair),
  );
const get = (stream, path) => frame(FRAME.headers, END_STREAM | END_HEADERS, stream, headOf(path));

/** A client that keeps to no limit. `frames` fills with what the server sends. */
async function byHand(port = node.port) {
  const socket = Object.assign(connectTo(port), { frames: [] });
  let rest = Buffer.alloc(0);
  socket.on('data', (bytes) => {
    rest = Buffer.concat([rest, bytes]);
    for (
      ;
      rest.length >= 9 && rest.length >= 9 + rest.readUIntBE(0, 3);
      rest = rest.subarray(9 + rest.readUIntBE(0, 3))
    )
      socket.frames.push({ type: rest[3], stream: rest.readUInt32BE(5) });
  });
  socket.write(Buffer.concat([Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'), frame(FRAME.settings, 0, 0)]));
  await until(() => socket.frames.length > 0);
  socket.write(frame(FRAME.settings, 1, 0));
  return socket;
}

test('silent connections, stalled uploads and clients that read nothing are closed, but not one that reads slowly', async () => {
  const [silent, halfHead, deaf] = [await byHand(patient.port), await byHand(patient.port), await byHand(patient.port)];
  halfHead.write(frame(FRAME.headers, 0, 1, headOf('/')));
  deaf.write(get(1, '/large'));
  const session = connectHttp2(patient.port, patient.tls);
  const upload = ask(session, '/echo', { ':method': 'POST' });
  upload.write('a');
  const [slow, behind] = [await byHand(patient.port), 1];
  slow.write(Buffer.concat([get(behind, '/large'), get(3, '/large')]));
  const more = (stream) => frame(FRAME.windowUpdate, 0, stream, [0, 0, 16, 0]);
  const trickle = setInterval(() => slow.write(Buffer.concat([more(0), more(3)])), 500).unref();
  await until(async () => (await inFlight(patient)) === 4);
  await Promise.all([silent, halfHead, upload].map(closing));
  await until(() => deaf.frames.some(({ type }) => type === FRAME.reset));
  await sleep(2_500);
  clearInterval(trickle);
  assert.equal(await inFlight(patient), 2);
  assert.deepEqual(await answerOf(ask(session, '/')), [200, 'home']);
  for (const it of [session, deaf, slow]) it.destroy();
});

describe('one connection', () => {
  test('carries many large responses at once, beside a stream that is not read', async () => {
    const session = connectHttp2(node.port, node.tls);
    await once(ask(session, '/large').pause(), 'response');
    const answers = await Promise.all(Array.from({ length: 200 }, () => answerOf(ask(session, '/large'))));
    assert.deepEqual(new Set(answers.map(([status, text]) => `${status} ${text.length}`)), new Set(['200 1000000']));
    session.destroy();
  });

  test('has no more streams open than its limit', async () => {
    const socket = await byHand();
    for (let at = 0; at < MAX_HTTP2_STREAMS; at++) socket.write(get(2 * at + 1, '/nap'));
    await until(async () => (await inFlight()) === MAX_HTTP2_STREAMS);
    socket.write(get(2 * MAX_HTTP2_STREAMS + 1, '/'));
    const { type } = await until(() => socket.frames.find((it) => it.stream > 0 || it.type === FRAME.goAway));
    assert.ok(type === FRAME.reset || type === FRAME.goAway);
    socket.destroy();
    await until(async () => (await node.metric(/^maki_(requests_in_flight|executor_calls)/)) === 0);
  });

  for (const [how, cancel] of [
    ['resets its streams', (stream) => frame(FRAME.reset, 0, stream, [0, 0, 0, constants.NGHTTP2_CANCEL])],
    ['makes the server reset them', (stream) => frame(FRAME.windowUpdate, 0, stream, [0x7f, 255, 255, 255])],
  ]) {
    test(`is closed if it ${how} without end`, async () => {
      const socket = await byHand();
      let sent = 0;
      await until(
        () => {
          for (let at = 0; at < 20; at++, sent++)
            socket.write(Buffer.concat([get(2 * sent + 1, '/nap'), cancel(2 * sent + 1)]));
          return socket.closed || sent > 20 * MAX_HTTP2_RESETS;
        },
        'the close',
        60_000,
        2,
      );
      assert.ok(socket.closed);
      assert.equal((await node.get('/')).text, 'home');
    });
  }

  test('goes on after a page of requests is cancelled, which stops their guests', async () => {
    const session = connectHttp2(node.port, node.tls);
    const streams = Array.from({ length: 100 }, () => ask(session, '/nap'));
    await until(async () => (await node.metric(/^maki_executor_calls/)) === 100);
    for (const stream of streams) stream.close(constants.NGHTTP2_CANCEL);
    await until(async () => (await node.metric(/^maki_executor_calls/)) === 0, 'the guests to stop', 20_000);
    assert.deepEqual(await answerOf(ask(session, '/')), [200, 'home']);
    session.destroy();
  });

  test('is closed by a head that never ends', async () => {
    const socket = await byHand();
    socket.write(frame(FRAME.headers, 0, 1, headOf('/')));
    for (let at = 0; at < 2_000; at++) socket.write(frame(FRAME.continuation, 0, 1, field('x', 'y'.repeat(100))));
    await until(() => socket.closed || socket.frames.some(({ type }) => type === FRAME.goAway), 'the close', 5_000);
    socket.destroy();
  });

  test('refuses heads that are too large or name two hosts, and joins cookies', async () => {
    const session = connectHttp2(node.port, node.tls);
    const statusOf = async (headers) => (await answerOf(ask(session, '/', headers)))[0];
    assert.equal(await statusOf({ x: 'a'.repeat(40_000) }), 431);
    assert.equal(await statusOf({ x: Array(120).fill('1') }), 431);
    assert.deepEqual([await statusOf({ host: 'other.test' }), await statusOf({ host: 'site.test' })], [400, 200]);
    const cookie = Array.from({ length: 150 }, (_, at) => `c${at}=1`);
    const script = scriptOf((w) => w.request.headers.filter(([name]) => name === 'cookie'));
    const [, text] = await answerOf(ask(session, '/run', { cookie, 'x-script': script }));
    assert.deepEqual(JSON.parse(text), [['cookie', cookie.join('; ')]]);
    session.destroy();
  });

  test('passes on headers that only HTTP/1 would take as they are', async () => {
    const data = [
      ['etag', '"a"'],
      ['etag', '"b"'],
      ['x-blank', ' a b\t'],
      ['http2-settings', 'x'],
      ['constructor', 'c'],
    ];
    const { headers } = await node.get('/run', { script: (_, given) => ({ respond: { headers: given } }), data });
    assert.deepEqual([headers.etag, headers['x-blank'], headers.constructor], ['"a", "b"', 'a b', 'c']);
  });

  test('never passes an upload that was reset for a whole one', async () => {
    const session = connectHttp2(node.port, node.tls);
    const script = scriptOf((w) => w.logging.log('info', '', `got ${w.request.body.length} bytes`));
    const upload = ask(session, '/run', { ':method': 'POST', 'x-script': script });
    upload.write('part');
    await until(async () => (await node.metric(/^maki_gateway_buffered_bytes/)) === 4);
    upload.destroy();
    await until(async () => (await inFlight()) === 0);
    await answerOf(ask(session, '/run', { ':method': 'POST', 'x-script': script }).end('the whole'));
    await node.waitFor(/got 9 bytes/);
    assert.doesNotMatch(node.output, /got 4 bytes/);
    session.destroy();
  });

  test('is told to go away by a drain, and gets its answers', async () => {
    const leaving = await startSecureNode('h2');
    await leaving.sync(config);
    const session = connectHttp2(leaving.port, leaving.tls);
    const slow = answerOf(ask(session, '/run', { 'x-script': scriptOf((w) => w.sleep(1_000) ?? 'done') }));
    await until(async () => (await inFlight(leaving)) === 1);
    const [[code], exit] = await Promise.all([once(session, 'goaway'), leaving.stop()]);
    assert.deepEqual([code, exit, await slow], [constants.NGHTTP2_NO_ERROR, 0, [200, '"done"']]);
    await assert.rejects(send(leaving.plainPort, '/'));
  });
});
