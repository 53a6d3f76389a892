// One suite for every listener.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { brotliDecompressSync, gunzipSync, zstdDecompressSync } from 'node:zlib';
import { connectTo, open, raw, scriptOf } from './support/http.ts';
import { functionOf, guest, project, startNodes } from './support/node.ts';
import { until } from './support/processes.ts';
import { watHandler } from './support/wat.ts';

const PROSE = 'All work and no play. '.repeat(200);
const LARGE = randomBytes(20_000_000);
const ODD = ['a b.txt', '[x]+y.txt', '100%.txt', '%41.txt', '日本語.txt', 'q?#.txt'];
const config = project(
  {
    ...{
      'index.html': 'home',
      about: 'bare',
      'about.html': 'html',
      'team.html': 'team',
      'my docs/index.html': 'docs',
      '404.html': 'lost',
      empty: '',
    },
    ...{
      'prose.txt': PROSE,
      'large.bin': LARGE,
      'medium.bin': LARGE.subarray(0, 1e6),
      'assets/app.js': '1',
      'a.svg': '<svg/>',
      'cafe\u0301.txt': 'nfd',
    },
    ...{
      '.secret': 's',
      'x/.hidden/y': 's',
      '.well-known/security.txt': 'public',
      '.env': 'S=1',
      'copy.wasm': guest('handler'),
      'browser.wasm': 'w',
    },
    ...{
      'run.wasm': guest('handler'),
      'echo.wasm': await watHandler(),
      ...Object.fromEntries(ODD.map((name) => [name, name])),
    },
  },
  `aliases = ["bücher.test"]
  headers = [{ files = "assets/**", set = { Cache-Control = "max-age=9", x-a = "1" } }, { files = "*.js", set = { x-a = "2" } }]
  redirects = [{ from = "/old/*", to = "/*" }, { from = "/away", to = "https://example.com/é#top", status = 307 }]
  ${functionOf('run.wasm', 'timeout_ms = 20000')}${functionOf('echo.wasm')}
  [[domain]]
  name = "app.test"
  path = "public/my docs"
  spa = true`,
);
const head = (line, ...headers) => `${line}\r\n${['Host: site.test', ...headers].join('\r\n')}\r\n\r\n`;
const statusOf = (text) => Number(text.split(' ')[1]);

const nodes = await startNodes(config, ['--max-body-mb', 2, '--upload-buffer-mb', 4, '--access-log']);

for (const [listener, node] of Object.entries(nodes)) {
  const { get, port } = node;
  /** For tests that write HTTP/1 by hand. http2.test.ts has their counterparts. */
  const testHttp1 = listener === 'h2' ? () => {} : test;
  const isIdle = async () =>
    (await node.metric(/^maki_(requests_in_flight|gateway_calls|executor_calls|gateway_buffered_bytes)/)) === 0;

  describe(listener, () => {
    test('is the listener that runs', () =>
      assert.equal(node.listener, listener === 'node' ? 'node:http' : 'uWebSockets.js'));

    test('hosts match without case, port or trailing dot, and by international alias', async () => {
      for (const host of ['SITE.test:81', 'site.test.', 'xn--bcher-kva.test'])
        assert.equal((await get('/', { host })).text, 'home');
      if (listener === 'h2') await assert.rejects(get('/', { host: 'a b' }), /PROTOCOL_ERROR/);
      else assert.equal((await get('/', { host: 'a b' })).status, 400);
    });

    test('paths find files, decoded once', async () => {
      const paths = [
        '/about',
        '/team',
        '/my%20docs/',
        '//x/../team.html',
        '/empty',
        '/caf%C3%A9.txt',
        ...ODD.map((name) => `/${encodeURIComponent(name)}`),
        '/[x]+y.txt',
      ];
      assert.deepEqual(await Promise.all(paths.map(async (path) => (await get(path)).text)), [
        'bare',
        'team',
        'docs',
        'team',
        '',
        'nfd',
        ...ODD,
        '[x]+y.txt',
      ]);
      for (const path of ['/../x', '/%2e%2e/x', '/%zz', '/a%00']) assert.equal((await get(path)).status, 400, path);
    });

    test('types carry a charset where they need one', async () => {
      const types = await Promise.all(
        ['/', '/assets/app.js', '/a.svg', '/browser.wasm', '/about'].map(
          async (path) => (await get(path)).headers['content-type'],
        ),
      );
      assert.deepEqual(types, [
        'text/html; charset=utf-8',
        'text/javascript; charset=utf-8',
        'image/svg+xml',
        'application/wasm',
        'application/octet-stream',
      ]);
    });

    test('private files give the custom 404', async () => {
      for (const path of [
        '/run.wasm',
        '/copy.wasm',
        '/.secret',
        '/%2Esecret',
        '/x/.hidden/y',
        '/.env',
        '/makiatto.toml',
        '/.well-known/../.secret',
        '/none',
      ]) {
        const { status, text } = await get(path);
        assert.deepEqual([status, text], [404, 'lost'], path);
      }
      assert.equal((await get('/.well-known/security.txt')).text, 'public');
    });

    test('redirects, header rules and the single-page fallback', async () => {
      const redirect = async (path) => ((it) => `${it.status} ${it.headers.location}`)(await get(path));
      assert.equal(await redirect('/my%20docs?a=1'), '301 /my%20docs/?a=1');
      assert.equal(await redirect('/old//evil.test/%0d%0ax'), '301 /evil.test/%0D%0Ax');
      assert.equal(await redirect('/away?a'), '307 https://example.com/%C3%A9?a#top');
      const { headers } = await get('/assets/app.js');
      assert.deepEqual([headers['cache-control'], headers['x-a']], ['max-age=9', '2']);
      assert.equal((await get('/users/7', { host: 'app.test' })).text, 'docs');
      assert.equal((await get('/gone.js', { host: 'app.test' })).status, 404);
      assert.equal((await get('/team', { body: 'x' })).headers.allow, 'GET, HEAD');
    });

    test('conditional requests', async () => {
      const { etag, 'last-modified': modified } = (await get('/prose.txt')).headers;
      const past = new Date(0).toUTCString();
      const cases = [
        [{ 'if-none-match': `"x", W/${etag}` }, 304],
        [{ 'if-none-match': '*' }, 304],
        [{ 'if-none-match': '"x"', 'if-modified-since': modified }, 200],
        [{ 'if-modified-since': modified }, 304],
        [{ 'if-modified-since': past }, 200],
        [{ 'if-modified-since': '2999' }, 200],
        [{ 'if-match': etag }, 200],
        [{ 'if-match': `W/${etag}` }, 412],
        [{ 'if-unmodified-since': past }, 412],
        [{ range: 'bytes=0-1', 'if-range': etag }, 206],
        [{ range: 'bytes=0-1', 'if-range': '"old"' }, 200],
      ];
      for (const [headers, status] of cases)
        assert.equal((await get('/prose.txt', { headers })).status, status, JSON.stringify(headers));
      assert.match(etag, /^"[\da-f]{32}"$/);
    });

    test('ranges, from memory and from disk', async () => {
      for (const [path, size] of [
        ['/medium.bin', 1e6],
        ['/large.bin', LARGE.length],
      ]) {
        assert.ok((await get(path)).bytes.equals(LARGE.subarray(0, size)));
        const part = await get(path, { headers: { range: 'bytes=-700000' } });
        assert.deepEqual(
          [part.status, part.headers['content-range']],
          [206, `bytes ${size - 7e5}-${size - 1}/${size}`],
        );
        assert.ok(part.bytes.equals(LARGE.subarray(size - 7e5, size)));
        const beyond = await get(path, { headers: { range: `bytes=${size}-` } });
        assert.deepEqual([beyond.status, beyond.headers['content-range']], [416, `bytes */${size}`]);
      }
    });

    test('files and function responses are compressed as the client prefers', async () => {
      const script = (w, { text, times }) => ({
        respond: { headers: [['content-type', 'text/plain']], body: w.bytes(text.repeat(times)) },
      });
      const targets = [
        ['/prose.txt', {}, 1],
        ...[1, 100].map((times) => ['/run', { script, data: { text: PROSE, times } }, times]),
      ];
      for (const [accept, encoding, decode] of [
        ['gzip, zstd, br', 'br', brotliDecompressSync],
        ['gzip;q=0.5, zstd', 'zstd', zstdDecompressSync],
        ['br;q=0, gzip', 'gzip', gunzipSync],
        ['deflate', undefined, (it) => it],
      ]) {
        for (const [path, options, times] of targets) {
          const { headers, bytes } = await get(path, { ...options, headers: { 'accept-encoding': accept } });
          assert.deepEqual([headers['content-encoding'], headers.vary], [encoding, 'accept-encoding']);
          assert.ok(decode(bytes).toString() === PROSE.repeat(times));
        }
      }
    });

    test('HEAD gives the length that GET would', async () => {
      const script = (w) => ({ respond: { body: w.bytes('four') } });
      for (const [path, options] of [
        ['/prose.txt', {}],
        ['/prose.txt', { headers: { 'accept-encoding': 'gzip' } }],
        ['/large.bin', {}],
        ['/none', {}],
        ['/run', { script }],
      ]) {
        const [whole, bare] = [await get(path, options), await get(path, { ...options, method: 'HEAD' })];
        assert.deepEqual([bare.headers['content-length'], bare.text], [String(whole.bytes.length), ''], path);
      }
    });

    testHttp1('204 gives no length', async () => {
      const empty = await raw(
        port,
        head(
          'GET /run HTTP/1.1',
          'Connection: close',
          `x-script: ${scriptOf((w) => ({ respond: { status: 204, body: w.bytes('x') } }))}`,
        ),
      );
      assert.match(empty, /^HTTP\/1.1 204 .*\r\n\r\n$/s);
      assert.doesNotMatch(empty, /content-length|transfer-encoding/i);
    });

    test('the gateway frames responses itself, and keeps repeated cookies', async () => {
      const given = [
        ['Content-Length', '1'],
        ['transfer-encoding', 'chunked'],
        ['connection', 'x-hop'],
        ['x-hop', '1'],
        ['set-cookie', 'a=1'],
        ['Set-Cookie', 'b=2'],
      ];
      const { headers, text } = await get('/run', {
        script: (w, data) => ({ respond: { headers: data, body: w.bytes('whole') } }),
        data: given,
      });
      assert.deepEqual(
        [text, headers['content-length'], headers['transfer-encoding'], headers['x-hop'], headers['set-cookie']],
        ['whole', '5', undefined, undefined, ['a=1', 'b=2']],
      );
    });

    test("a guest gets the client's real address and no hop-by-hop header", async () => {
      const cookie = `a=${'b'.repeat(16_384)}`;
      const headers = {
        cookie,
        'x-forwarded-for': '192.0.2.1',
        'x-forwarded-proto': 'https',
        ...(listener !== 'h2' && { connection: 'x-hop', 'x-hop': '1' }),
        te: 'trailers',
        'x-name': Buffer.from('Zoë Q').toString('latin1'),
      };
      const { json } = await get('/run', {
        headers,
        script: (w) => w.request.headers.filter(([name]) => name !== 'x-script'),
      });
      assert.deepEqual(Object.fromEntries(json), {
        host: 'site.test',
        cookie,
        'x-name': 'Zoë Q',
        'x-forwarded-for': '127.0.0.1',
        'x-forwarded-proto': node.tls ? 'https' : 'http',
      });
    });

    testHttp1('chunked uploads', async () => {
      assert.match(
        await raw(
          port,
          `${head('POST /echo HTTP/1.1', 'Transfer-Encoding: chunked')}2\r\nab\r\n1\r\nc\r\n0\r\n\r\n`,
          /abc$/,
        ),
        /^HTTP\/1.1 200/,
      );
    });

    test('Expect: 100-continue', async () => {
      const request = open(port, '/echo', { method: 'POST', headers: { expect: '100-continue', 'content-length': 2 } });
      await once(request, 'continue');
      const [response] = await once(request.end('go'), 'response');
      assert.equal((await Array.fromAsync(response)).join(), 'go');
    });

    testHttp1('oversized, malformed and ambiguous requests are refused', async () => {
      const cases = [
        [head('GET / HTTP/1.1', `x: ${'a'.repeat(40_000)}`), 431],
        [head('GET / HTTP/1.1', ...Array(120).fill('x: 1')), 431],
        [head('GET / HTTP/1.1', 'Host: app.test'), 400],
        [head('GET / HTTP/1.1', 'x : 1'), 400],
        [`${head('POST /echo HTTP/1.1', 'Content-Length: 1', 'Content-Length: 2')}ab`, 400],
        [`${head('POST /echo HTTP/1.1', 'Content-Length: 5', 'Transfer-Encoding: chunked')}0\r\n\r\n`, 400],
        [`${head('POST /echo HTTP/1.1', 'Transfer-Encoding: gzip')}0\r\n\r\n`, 400],
      ];
      for (const [text, status] of cases) assert.equal(statusOf(await raw(port, text)), status, text.slice(0, 100));
    });

    test('a body of unknown length is held to the limit', async () => {
      assert.equal(
        (await get('/echo', { body: Buffer.alloc(3e6), headers: { 'transfer-encoding': 'chunked' } })).status,
        413,
      );
    });

    test('buffered uploads share one budget', async () => {
      const begin = () =>
        open(port, '/echo', { method: 'POST', agent: false, headers: { 'content-length': 2e6 } }).on('error', () => {});
      const held = [begin(), begin()];
      for (const request of held) request.write(Buffer.alloc(1.9e6));
      await until(async () => (await node.metric(/^maki_gateway_buffered_bytes/)) === 3.8e6);
      const refused = await get('/echo', { body: Buffer.alloc(1e6) });
      assert.deepEqual([refused.status, refused.headers['retry-after']], [503, '1']);
      for (const request of held) request.destroy();
      await until(isIdle);
    });

    testHttp1('clients may leave at any point', async () => {
      const sleeping = head('GET /run HTTP/1.1', `x-script: ${scriptOf((w) => w.sleep(3_600_000))}`);
      const requests = [
        sleeping,
        head('GET /large.bin HTTP/1.1'),
        head('POST /echo HTTP/1.1', 'Content-Length: 2000000') + 'x'.repeat(2e6),
      ];
      const [pids, timeouts] = [await node.pids('gateway'), await node.metric(/limit="time"/)];
      for (const text of requests) {
        for (const [part, waitMs] of [
          [0.01, 0],
          [0.5, 5],
          [1, 0],
          [1, 3],
          [1, 50],
        ]) {
          const socket = connectTo(port);
          await once(socket, node.tls ? 'secureConnect' : 'connect');
          socket.write(text.slice(0, text.length * part));
          await sleep(waitMs);
          socket.tcp.resetAndDestroy();
        }
      }
      await until(isIdle);
      assert.deepEqual([await node.pids('gateway'), await node.metric(/limit="time"/)], [pids, timeouts]);
    });

    testHttp1('stalled clients are closed', async () => {
      await Promise.all(
        ['', 'GET / HTT', `${head('POST /echo HTTP/1.1', 'Content-Length: 9')}a`].map((text) => raw(port, text)),
      );
      await until(isIdle);
    });

    testHttp1('requests for files may be pipelined', async () => {
      const text = await raw(port, head('GET /team HTTP/1.1') + head('GET /about HTTP/1.1'), /bare$/);
      assert.match(text, /\r\n\r\nteamHTTP\/1.1 200 .*\r\n\r\nbare$/s);
    });

    testHttp1('a client that asks for a close is told of it, once', async () => {
      for (const path of ['/team', '/medium.bin', '/empty']) {
        const text = await raw(port, head(`GET ${path} HTTP/1.1`, 'Connection: close'));
        assert.deepEqual(
          text
            .split('\r\n\r\n')[0]
            .toLowerCase()
            .match(/^connection:.*/gm),
          ['connection: close'],
        );
      }
    });

    const post = (body) => head('POST /echo HTTP/1.1', 'Content-Length: 3') + body;
    const rare = async () => [
      await raw(port, head('GET /team HTTP/1.0')),
      await raw(port, head('GET http://app.test/ HTTP/1.1', 'Connection: close')),
      await raw(port, post('one') + post('two'), /two$/),
    ];
    if (listener === 'auto') {
      test('an ordinary connection is served by uWebSockets.js, and one that begins in silence is served too', async () => {
        // Only node:http announces how long it keeps a connection.
        assert.doesNotMatch(await raw(port, head('GET /team HTTP/1.1'), /team$/), /keep-alive/i);
        const socket = connect(port, '127.0.0.1');
        await sleep(3_500);
        socket.write(head('GET /team HTTP/1.1'));
        assert.match(String(await once(socket, 'data')), /^HTTP\/1.1 200 .*keep-alive/is);
        socket.destroy();
      });
    }
    if (listener === 'auto' || listener === 'node') {
      test('HTTP/1.0, absolute-form targets and pipelined calls are answered', async () => {
        assert.deepEqual(
          (await rare()).map((text) => text.replace(/HTTP\/1.1 200 .*?\r\n\r\n/gs, '')),
          ['team', 'docs', 'onetwo'],
        );
      });
    } else {
      testHttp1('HTTP/1.0 and absolute-form targets get 505, and a pipelined call closes the connection', async () => {
        assert.deepEqual(
          (await rare()).map((text) => text.slice(0, 12)),
          ['HTTP/1.1 505', 'HTTP/1.1 505', ''],
        );
      });
    }

    test('the access log has each request, without its query', async () => {
      await get('/team.html?token=1', { headers: { 'user-agent': 'probe' } });
      const { method, path, status, bytes, client, domain } = await until(() =>
        node.records().find(({ agent }) => agent === 'probe'),
      );
      assert.deepEqual(
        [method, path, status, bytes, client, domain],
        ['GET', '/team.html', 200, 4, '127.0.0.1', 'site.test'],
      );
    });
  });
}
