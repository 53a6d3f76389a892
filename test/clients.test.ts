// Clients that are slow, greedy or never read, beside one that is not.
import assert from 'node:assert/strict';
import { readdirSync, readlinkSync } from 'node:fs';
import { connect } from 'node:net';
import { describe, test } from 'node:test';
import { certificateFor } from './support/certificates.ts';
import { raw, send } from './support/http.ts';
import { functionOf, project, startNode, startNodes } from './support/node.ts';
import { until } from './support/processes.ts';
import { CLOCK, componentOf, watHandler } from './support/wat.ts';

const files = {
  ...{ 'echo.wasm': await watHandler(), small: 'x'.repeat(8_000), large: Buffer.alloc(3_000_000) },
  'nap.wasm': await watHandler({ ...CLOCK, code: '(call $block (call $after (i64.const -1)))' }),
  'nap-streamed.wasm': await componentOf(
    `(module ${CLOCK.imports} (func (export "wasi:http/incoming-handler@0.2.12#handle") (param i32 i32) (call $block (call $after (i64.const -1)))))`,
    `${CLOCK.uses} export wasi:http/incoming-handler@0.2.12;`,
  ),
};
const functions =
  functionOf('echo.wasm') +
  ['nap', 'nap-streamed'].map((name) => functionOf(`${name}.wasm`, 'timeout_ms = 30000')).join('');
const config = project(files, `${functions}[[domain]]\nname = "other.test"\npath = "public"\n${functions}`);

const head = (line, more = '') => `${line} HTTP/1.1\r\nhost: site.test\r\n${more}\r\n`;

/** A connection that has sent `text`, and keeps what it receives in `received`. */
function client(port, text, options) {
  const socket = Object.assign(connect({ port, host: '127.0.0.1', ...options }), { received: '' });
  socket.on('error', () => {}).on('data', (bytes) => (socket.received += bytes.toString('latin1')));
  socket.write(text);
  return socket;
}

const hangUp = (sockets) => sockets.map((socket) => socket.destroy());

async function assertOtherIsServed(node) {
  const body = Buffer.alloc(1_000_000, 7);
  const { status, bytes } = await node.get('/echo', { host: 'other.test', body });
  assert.deepEqual([status, bytes.equals(body)], [200, true]);
}

const nodes = await startNodes(config, ['--max-body-mb', 4, '--upload-buffer-mb', 32], {
  ways: ['auto', 'uws', 'node'],
});

for (const [listener, node] of Object.entries(nodes)) {
  describe(`the ${listener} listener`, () => {
    test('eight bodies that fill the buffer and stop one byte short make way for another domain', async () => {
      const size = 4 * 2 ** 20;
      const sockets = Array.from({ length: 8 }, () =>
        client(node.port, head('POST /echo', `content-length: ${size}\r\n`)),
      );
      for (const socket of sockets) socket.write(Buffer.alloc(size - 1));
      await until(async () => (await node.metric(/^maki_gateway_buffered_bytes/)) === 8 * (size - 1));
      await assertOtherIsServed(node);
      await until(() => sockets.some(({ received }) => received));
      assert.deepEqual(sockets.map(({ received }) => received.slice(0, 12)).filter(Boolean), ['HTTP/1.1 503']);
      hangUp(sockets);
    });

    test('a connection that pipelines requests and reads nothing holds one file and few responses', async () => {
      const [pid] = await node.pids('gateway');
      const openBlobs = () =>
        readdirSync(`/proc/${pid}/fd`).filter((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`).includes('/blobs/')).length;
      const answered = () => node.metric(/^maki_requests_total/);
      // A request by itself first, so that the auto listener gives the connection to uWebSockets.js.
      for (const [first, line, count] of [
        ['', 'GET /large', 1_500],
        ['', 'GET /small', 20_000],
        ['HEAD /small', 'GET /small', 20_000],
        ['HEAD /small', 'HEAD /small', 200_000],
      ]) {
        const before = await answered();
        const socket = client(node.port, first && head(first));
        if (first) await until(() => socket.received);
        socket.pause().write(head(line).repeat(count));
        let [last, most] = [-1, 0];
        await until(
          async () => {
            most = Math.max(most, await until(() => [openBlobs()]).then(([open]) => open));
            const earlier = last;
            last = await answered();
            return last === earlier;
          },
          'the gateway to stop',
          60_000,
          500,
        );
        assert.ok(most <= 1 && last - before < count / 4, `${line}: ${most} files open, ${last - before} answered`);
        socket.destroy();
      }
    });
  });
}

test('a client that reads gets all of a deep pipeline in order, and beyond the limit a 503', async () => {
  const ranges = Array.from({ length: 1_500 }, (_, at) => head('GET /small', `range: bytes=${at}-${at}\r\n`));
  const text = await raw(nodes.auto.port, ranges.join(''), /bytes 1499-[\s\S]*x$/);
  assert.deepEqual(
    [...text.matchAll(/bytes (\d+)-/g)].map(([, at]) => Number(at)),
    [...ranges.keys()],
  );
  const beyond = await raw(
    nodes.auto.port,
    head('GET /large') + head('GET /large', `x: ${'y'.repeat(30_000)}\r\nrange: bytes=0-0\r\n`).repeat(40),
    / 503 /,
  );
  assert.match(beyond.slice(-200), /HTTP\/1.1 503 /);
});

test('a small response that meets a full socket arrives whole', async () => {
  const socket = client(nodes.uws.port, '').pause();
  const inFlight = () => nodes.uws.metric(/^maki_requests_in_flight/);
  const answered = () => nodes.uws.metric(/^maki_requests_total/);
  let sent = 0;
  for (const before = await answered(); (await inFlight()) === 0; ) {
    socket.write(head('GET /small'));
    sent++;
    await until(async () => (await answered()) + (await inFlight()) - before === sent, 'an answer', 60_000, 1);
  }
  socket.resume();
  await until(() => socket.received.match(/\r\n\r\nx{8000}(?=HTTP|$)/g)?.length === sent);
  socket.destroy();
});

test('1,024 uploads that trickle leave room for another domain and get 408, while a slow but steady one ends', async () => {
  const { node } = nodes;
  const steady = client(node.port, head('POST /echo', 'content-length: 30000\r\n'));
  const paths = [...Array(1_024).fill('/nap-streamed'), ...Array(20).fill('/echo')];
  const sockets = paths.map((path) => client(node.port, head(`POST ${path}`, 'transfer-encoding: chunked\r\n')));
  let sent = 0;
  const timer = setInterval(() => {
    for (const socket of sockets) if (!socket.received) socket.write('1\r\nx\r\n');
    if (sent++ < 20) steady.write(Buffer.alloc(1_500, 'z'));
  }, 700);
  try {
    await until(async () => (await node.metric(/^maki_executor_calls/)) === 1_024);
    await assertOtherIsServed(node);
    await until(() => sockets.every(({ closed }) => closed) && / 200 [\s\S]*z{30000}$/.test(steady.received));
  } finally {
    clearInterval(timer);
    hangUp([steady, ...sockets]);
  }
  assert.deepEqual(
    new Set(sockets.map(({ received }) => / 408 [\s\S]*"code":"(\w+)"/.exec(received)?.[1])),
    new Set(['body_too_slow']),
  );
});

test('a burst of connections waits for a busy gateway, and need not be sent again', async () => {
  const [pid] = await nodes.node.pids('gateway');
  process.kill(pid, 'SIGSTOP');
  const sockets = Array.from({ length: 900 }, () => client(nodes.node.port, head('GET /small')));
  await until(() => sockets.every((socket) => !socket.connecting), 'the connections', 10_000).finally(() =>
    process.kill(pid, 'SIGCONT'),
  );
  await until(() => sockets.every(({ received }) => received.startsWith('HTTP/1.1 200')));
  hangUp(sockets);
});

for (const listener of ['auto', 'uws', 'node']) {
  test(`one address is held to its connections and requests, and another is served (${listener})`, async () => {
    const caps = ['--max-connections-per-address', 4, '--max-requests-per-address', 2, '--trusted-proxy', '127.0.0.9'];
    const node = await startNode([...caps, '--listener', listener, '--https-port', 0]);
    await node.sync(config);
    const { cert, certFile, keyFile } = await certificateFor(['other.test']);
    await node.json('cert', 'add', certFile, keyFile);
    const from = (localAddress, line, more) => client(node.port, head(line, more), { localAddress });
    const statusOf = async (socket) =>
      (await until(() => socket.received || (socket.closed && 'HTTP/1.1 cut'))).slice(9, 12);
    const secure = (localAddress) =>
      send(node.httpsPort, '/small', { host: 'other.test', tls: { ca: cert }, localAddress });

    const sockets = [1, 2].map(() => from('127.0.0.2', 'GET /nap'));
    await until(async () => (await node.metric(/^maki_requests_in_flight/)) === 2);
    for (const [address, status] of [
      ['127.0.0.2', '429'],
      ['127.0.0.2', '429'],
      ['127.0.0.2', 'cut'],
      ['127.0.0.3', '200'],
    ]) {
      sockets.push(from(address, 'GET /small'));
      assert.equal(await statusOf(sockets.at(-1)), status);
    }
    await assert.rejects(secure('127.0.0.2'));
    assert.equal((await secure('127.0.0.3')).status, 200);
    // A proxy may open any number, and each of its clients has a cap of its own.
    for (const [address, status] of [...Array(5).fill(['127.0.0.4', '200']), ['127.0.0.2', '429']]) {
      sockets.push(from('127.0.0.9', 'GET /small', `x-forwarded-for: ${address}\r\n`));
      assert.equal(await statusOf(sockets.at(-1)), status);
    }
    sockets[0].destroy();
    await until(async () => (await node.metric(/^maki_requests_in_flight/)) === 1);
    sockets.push(from('127.0.0.2', 'GET /small'));
    assert.equal(await statusOf(sockets.at(-1)), '200');
    hangUp(sockets);
  });
}
