import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { after, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { open, send } from '../../test/support/http.ts';
import { SHARED_CACHE } from '../../test/support/paths.ts';
import { loadUws } from './load-uws.ts';
import { listenNode } from './node.ts';
import { listenUws } from './uws.ts';

const uws = await loadUws(SHARED_CACHE);
/** The real library, noting the most that one `write` or `end` was given. */
let largestWrite = 0;
const watched = {
  us_socket_local_port: uws.us_socket_local_port,
  us_listen_socket_close: uws.us_listen_socket_close,
  App() {
    const app = uws.App();
    const any = app.any.bind(app);
    app.any = (pattern, handle) =>
      any(pattern, (response, request) => {
        for (const name of ['write', 'end']) {
          const real = response[name].bind(response);
          response[name] = (...values) => {
            largestWrite = Math.max(largestWrite, values[0]?.length ?? 0);
            return real(...values);
          };
        }
        handle(response, request);
      });
    return app;
  },
};
const BODY = randomBytes(16_000_000);
let exchanged;
const options = {
  ...{ host: '127.0.0.1', port: 0, handle: (exchange) => exchanged.resolve(exchange) },
  observer: { gatewayId: 'test', draining: false, nextId: () => 1, onClose() {} },
};

for (const listener of [await listenUws(watched, options), await listenNode(options)]) {
  after(() => listener.stop());

  /** A response of unknown length, to a client that reads nothing yet. */
  async function begin() {
    exchanged = Promise.withResolvers();
    const request = open(listener.port, '/', { agent: false }).end();
    const exchange = await exchanged.promise;
    await sleep(1);
    exchange.start(200, [], undefined);
    exchange.write(BODY.subarray(0, 1));
    const [response] = await once(request, 'response');
    request.on('error', (error) => response.destroy(error));
    return { exchange, response };
  }

  test(`${listener.kind} loses nothing of a chunked body, wherever the socket fills up`, async () => {
    for (const size of [9_000, 16_376, 16_384, 20_000, 24_576, 32_759, 65_527, 300_000]) {
      const { exchange, response } = await begin();
      const received = sleep(30).then(async () => {
        const parts = [];
        for await (const part of response) if (parts.push(part) % 60 === 0) await sleep(5);
        return Buffer.concat(parts);
      });
      for (let at = 1; at < BODY.length && !exchange.closed; at += size) {
        if (exchange.write(BODY.subarray(at, at + size))) continue;
        await Promise.race([new Promise((drained) => (exchange.onDrain = drained)), received]);
      }
      exchange.end();
      assert.ok((await received).equals(BODY), `in pieces of ${size}`);
    }
  });

  test(`${listener.kind} sends whole bodies of any size`, async () => {
    for (const size of [1, 12_288, 12_289, 60_000, BODY.length]) {
      exchanged = Promise.withResolvers();
      const answer = send(listener.port, '/');
      (await exchanged.promise).respond(200, [], BODY.subarray(0, size));
      assert.ok((await answer).bytes.equals(BODY.subarray(0, size)), `${size} bytes`);
    }
  });

  test(`${listener.kind} sends what it holds while the body falls silent`, async () => {
    for (const size of [1_000, 24_576, 1_000_000]) {
      const { exchange, response } = await begin();
      let [written, received] = [1, 0];
      for (let room = true; room; written += size) room = exchange.write(BODY.subarray(0, size));
      response.on('data', (bytes) => (received += bytes.length));
      for (let waits = 0; received < written && waits < 300; waits++) await sleep(10);
      exchange.end();
      assert.equal(received, written, `in pieces of ${size}`);
    }
  });
}

// The loss needs a socket that fills up within a chunk's few bytes of framing, which no test can arrange.
test('none of those writes could overflow the cork buffer of uWebSockets.js', () => {
  assert.ok(largestWrite > 1_000 && largestWrite < 16_000, `${largestWrite} bytes`);
});
