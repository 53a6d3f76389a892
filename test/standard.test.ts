import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:https';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import { certificateFor } from './support/certificates.ts';
import { listen, open, upstream } from './support/http.ts';
import { functionOf, guest, project, startNodes } from './support/node.ts';
import { until } from './support/processes.ts';

const [trusted, unknown] = [await certificateFor(['localhost']), await certificateFor(['localhost'])];
const config = project(
  { 'raw.wasm': guest('standard'), 'fetch.wasm': guest('fetch'), 'api/static.txt': 'file' },
  [
    functionOf('raw.wasm', 'timeout_ms = 20000'),
    functionOf('raw.wasm', 'route = "/brief"\ntimeout_ms = 1500'),
    functionOf('fetch.wasm', 'timeout_ms = 20000'),
    ...['/*', '/api/*', '/api/v2/*', '/api/static'].map((route) =>
      functionOf('raw.wasm', `route = "${route}"\nenv = { ROUTE = "${route}" }`),
    ),
  ].join(''),
);
const env = { NODE_EXTRA_CA_CERTS: trusted.certFile };

const nodes = await startNodes(config, ['--node', 'n1', '--latitude', 1.5, '--allow-net', '127.0.0.1'], { env });

for (const [listener, node] of Object.entries(nodes)) {
  const responseOf = async (request) => (await once(request, 'response'))[0];

  describe(`wasi:http behind the ${listener} listener`, () => {
    test('the guest gets the request, and the node in its environment', async () => {
      const script = (w) =>
        w.json([
          w.request.method(),
          w.request.pathWithQuery(),
          w.request.scheme().tag,
          w.request.authority(),
          w.environment.getEnvironment(),
        ]);
      const { json } = await node.get('/raw?a=%20', { method: 'PROPFIND', script });
      const variables = [
        ['MAKI_NODE_NAME', 'n1'],
        ['MAKI_NODE_LATITUDE', '1.5'],
        ['MAKI_NODE_LONGITUDE', '0'],
      ];
      assert.deepEqual(json, [
        { tag: 'other', val: 'PROPFIND' },
        '/raw?a=%20',
        node.tls ? 'HTTPS' : 'HTTP',
        'site.test',
        variables,
      ]);
    });

    test('exact routes win, then static files, then the longest prefix', async () => {
      const script = (w) => w.json(w.environment.getEnvironment()[0][1]);
      const paths = ['/api/static', '/api/static.txt', '/api/v2/x', '/api/v2', '/api/v22', '/apis', '/'];
      const answers = await Promise.all(
        paths.map(async (path) => (await node.get(path, { script })).text.replaceAll('"', '')),
      );
      assert.deepEqual(answers, ['/api/static', 'file', '/api/v2/*', '/api/v2/*', '/api/*', '/*', '/*']);
    });

    test('bodies stream both ways: each line is echoed before the next is sent', async () => {
      const script = (w) => {
        const [input, response] = [w.request.consume().stream(), w.start(200, [['content-type', 'text/event-stream']])];
        for (let part = input.blockingRead(65536n); !part.error; part = w.attempt(() => input.blockingRead(65536n)))
          response.write(part);
        response.end();
      };
      const request = open(node.port, '/brief', { method: 'POST', script });
      request.write('0');
      const response = await responseOf(request);
      // Together these pauses pass the time limit, which for a flowing body applies to each silence.
      for (let line = 0; line < 5; line++) {
        assert.equal(String((await once(response, 'data'))[0]), String(line));
        await sleep(400);
        request.write(String(line + 1));
      }
      await once(request.end() && response.resume(), 'end');
      const body = randomBytes(20_000_000);
      assert.ok((await node.get('/raw', { body, script })).bytes.equals(body));
    });

    test('header bytes outside ASCII reach the guest, and come back, as they are', async () => {
      const everyByte = String.fromCharCode(...Array.from({ length: 128 }, (_, at) => 128 + at));
      const utf8 = ['Zoë', 'Éa', '日本語', 'à'].map((text) => Buffer.from(text).toString('latin1'));
      const values = [...utf8, 'Zo\xeb', '\xa0a\x85', `${utf8[0]}\xff`, everyByte];
      const headers = Object.fromEntries(values.map((value, at) => [`x-v${at}`, value]));
      const script = (w, streams) => {
        const own = w.request
          .headers()
          .entries()
          .filter(([name]) => /^x-(v|twice)/.test(name));
        const response = w.start(
          200,
          own.map(([name, bytes]) => [name.replace('x-twice', 'set-cookie'), bytes]),
        );
        if (streams) w.sleep(20);
        response.write(w.bytes(JSON.stringify(own.map(([, bytes]) => [...bytes]))));
        response.end();
      };
      const twice = ['a=\xe9', 'b=\xe8'];
      for (const data of [false, true]) {
        const answer = await node.get('/raw', { script, data, headers: { ...headers, 'x-twice': twice } });
        assert.deepEqual(
          answer.json.map((bytes) => String.fromCharCode(...bytes)),
          [...values, ...twice],
        );
        assert.deepEqual(
          Object.keys(headers).map((name) => answer.headers[name]),
          values,
        );
        assert.deepEqual(answer.headers['set-cookie'], twice);
      }
    });

    test("a streamed response's head leaves before its first bytes exist", async () => {
      const script = (w, headers) => {
        const [input, response] = [w.request.consume().stream(), w.start(200, headers)];
        input.blockingRead(1n);
        input.blockingRead(1n);
        response.write(w.bytes('event'));
        response.end();
      };
      for (const data of [
        [['content-type', 'text/event-stream']],
        [['content-length', '5']],
        [['content-type', 'text/plain']],
      ]) {
        const headers = { 'accept-encoding': 'gzip' };
        const request = open(node.port, '/raw', { method: 'POST', script, data, headers });
        request.write('a');
        const response = await responseOf(request);
        assert.equal(response.statusCode, 200);
        request.end('b');
        const body = Buffer.concat(await Array.fromAsync(response));
        assert.equal(String(response.headers['content-encoding'] ? gunzipSync(body) : body), 'event');
      }
    });

    test('bodies of every size come back whole, many at once', async () => {
      const script = (w) => {
        const [input, response] = [w.request.consume().stream(), w.start(200, [])];
        for (let part = input.blockingRead(50000n); !part.error; part = w.attempt(() => input.blockingRead(50000n)))
          response.write(part);
        response.end();
      };
      const bodies = [1, 8_192, 32_768, 32_769, 65_536, 262_145, 524_289, 3_000_000].map((size) => randomBytes(size));
      const answers = await Promise.all(bodies.map((body) => node.get('/raw', { body, script })));
      assert.deepEqual(
        answers.map(({ bytes }, at) => bytes.equals(bodies[at])),
        bodies.map(() => true),
      );
    });

    test('a guest waits for a slow client, and stops when the client leaves', async () => {
      let [produced, closed] = [0, false];
      const port = await upstream((_, response) => {
        const more = () => {
          do produced += 65_536;
          while (response.write(Buffer.alloc(65_536)));
        };
        response.on('drain', more).on('close', () => (closed = true));
        more();
      });
      const request = open(node.port, '/fetch', { script: (_, to) => fetch(`http://127.0.0.1:${to}/`), data: port });
      await responseOf(request.end());
      await until(async () => produced === (await sleep(700, produced)) && produced > 0);
      assert.ok(produced < 40e6, `${produced} bytes were produced for a client that reads nothing`);
      request.destroy();
      await until(() => closed);
    });

    test("a streamed upload counts against the executor's buffers", async () => {
      const held = () => node.metric(/^maki_executor_buffered_bytes/);
      const upload = open(node.port, '/raw', { method: 'POST', script: (w) => w.sleep(60_000) }).on('error', () => {});
      upload.write('x');
      // The header fields that the guest has asked for are held too.
      const [moreBytes, windowBytes, mostForFields] = [400_000, 512 * 1_024, 4_096];
      assert.ok((await until(held)) < mostForFields);
      upload.write(Buffer.alloc(moreBytes));
      await until(async () => (await held()) > moreBytes);
      assert.ok((await held()) < moreBytes + mostForFields);
      upload.write(Buffer.alloc(2_000_000));
      await until(async () => (await held()) >= windowBytes);
      assert.ok((await held()) < windowBytes + mostForFields);
      upload.destroy();
      await until(async () => (await held()) === 0);
    });

    test('no response gives 500, and a failure mid-body breaks the connection', async () => {
      for (const script of [
        () => {},
        (w) => w.http.ResponseOutparam.set(w.out, { tag: 'err', val: { tag: 'loop-detected' } }),
      ]) {
        assert.equal((await node.get('/raw', { script })).status, 500);
      }
      const broken = [
        (w) => w.start().write('a') ?? w.sleep(30) ?? w.poll.poll([]),
        (w) => w.start().write('never finished'),
        (w) => w.start().write('a') ?? w.sleep(60_000),
        (w) => ((it) => it.write('short') ?? it.end())(w.start(200, [['content-length', '9']])),
      ];
      for (const script of broken)
        await assert.rejects(
          node.get('/brief', { script }),
          { code: listener === 'h2' ? 'ERR_HTTP2_STREAM_ERROR' : 'ECONNRESET' },
          String(script),
        );
    });

    test('a guest may go on after its response', async () => {
      const script = (w) => w.json('early') ?? w.sleep(100) ?? console.log('afterwards');
      assert.equal(await node.evaluate('/raw', script), 'early');
      await node.waitFor(/"afterwards"/);
    });

    test('fetch works, several at once, and checks certificates', async () => {
      const waiting = [];
      const plain = await upstream(
        (request, response) => waiting.push(() => request.pipe(response)) === 3 && waiting.map((answer) => answer()),
      );
      const together = (_, to) =>
        Promise.all(
          ['a', 'b', 'c'].map(async (body) =>
            (await fetch(`http://127.0.0.1:${to}/`, { method: 'POST', body })).text(),
          ),
        );
      assert.deepEqual(await node.evaluate('/fetch', together, plain), ['a', 'b', 'c']);

      const [good, bad] = await Promise.all(
        [trusted, unknown].map((keys) => listen(createServer(keys, (_, response) => response.end('secure')))),
      );
      const outcome = (url) => node.evaluate('/raw', (w, to) => w.json(((it) => it.error ?? it.body)(w.send(to))), url);
      assert.equal(await outcome(`https://localhost:${good}/`), 'secure');
      assert.equal(await outcome(`https://localhost:${bad}/`), 'TLS-certificate-error');
      assert.equal(await outcome(`https://127.0.0.1:${good}/`), 'TLS-certificate-error');
    });
  });
}
