// What every listener must do with a response's bytes, however the client reads.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { after, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { open, send } from './http.ts';

const BODY = randomBytes(16_000_000);
let exchanged;
export const options = {
  ...{ host: '127.0.0.1', port: 0, handle: (exchange) => exchanged.resolve(exchange) },
  observer: { gatewayId: 'test', draining: false, nextId: () => 1, onClose() {} },
};

/** `listener` must have been started with `options`. */
export function testStreaming(name, listener) {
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

  test(`${name} loses nothing of a chunked body, wherever the socket fills up`, async () => {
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

  test(`${name} sends whole bodies of any size`, async () => {
    for (const size of [1, 12_288, 12_289, 60_000, BODY.length]) {
      exchanged = Promise.withResolvers();
      const answer = send(listener.port, '/');
      (await exchanged.promise).respond(200, [], BODY.subarray(0, size));
      assert.ok((await answer).bytes.equals(BODY.subarray(0, size)), `${size} bytes`);
    }
  });

  test(`${name} sends what it holds while the body falls silent`, async () => {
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

  test(`${name} answers HEAD with a length of any size, and goes on`, async () => {
    for (let length = 1; length < 1e15; length *= 10) {
      exchanged = Promise.withResolvers();
      const answer = send(listener.port, '/', { method: 'HEAD' });
      (await exchanged.promise).respond(200, [], undefined, length);
      assert.equal((await answer).headers['content-length'], String(length));
    }
  });
}
