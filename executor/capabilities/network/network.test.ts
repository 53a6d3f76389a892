// Every address here is a server of this test, on loopback.

import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { after, test } from 'node:test';
import { UNIT } from '../../../ledger/ledger.ts';
import { listen, upstream } from '../../../test/support/http.ts';
import { freePort, until } from '../../../test/support/processes.ts';
import { compile, createEngine, mount } from '../../../test/support/sandbox.ts';

const compiled = await compile('handler');
const guest = mount(compiled);
const open = new Set();
const seen = [];
const port = await upstream(async (request, response) => {
  const { url, socket } = request;
  seen.push(socket.remotePort);
  if (url === '/hang' || url === '/trickle') socket.on('close', () => open.delete(socket)) && open.add(socket);
  if (url === '/trickle') response.write('a');
  else if (url === '/cut') response.writeHead(200, { 'content-length': 9 }).write('abc', () => socket.destroy());
  else if (url === '/garbage') socket.end('not http\r\n\r\n');
  else if (url === '/drop') socket.destroy();
  else if (url !== '/hang') {
    const body = Buffer.concat(await Array.fromAsync(request).catch(() => []));
    response.writeHead(201, ['set-cookie', 'a=1', 'set-cookie', 'b=2', 'x-name', Buffer.from('é').toString('latin1')]);
    response.end(
      JSON.stringify([request.method, url, request.headersDistinct['x-many'], request.headers.host, body.length]),
    );
  }
});
const url = `http://127.0.0.1:${port}`;
const get = (it, address, options) =>
  it.evaluate((w, data) => w.attempt(() => w.send(data.address, data.options)), { address, options });

test('a request goes out whole, with repeated headers, and its connection is used again', async () => {
  const script = (w, address) => {
    const body = (outgoing) => {
      const stream = outgoing.write();
      for (let count = 0; count < 40; count++) stream.blockingWriteAndFlush(new Uint8Array(200_000));
    };
    return w.send(`${address}/p?q=é`, {
      method: 'put',
      headers: [
        ['x-many', '1'],
        ['x-many', '2'],
      ],
      body,
    });
  };
  const { status, headers, body } = await guest.evaluate(script, url);
  assert.equal(status, 201);
  assert.deepEqual(headers.slice(0, 3), [
    ['set-cookie', 'a=1'],
    ['set-cookie', 'b=2'],
    ['x-name', 'é'],
  ]);
  assert.deepEqual(JSON.parse(body), ['PUT', '/p?q=%C3%A9', ['1', '2'], `127.0.0.1:${port}`, 8_000_000]);
  for (let count = 0; count < 5; count++) await get(guest, `${url}/`);
  assert.ok(new Set(seen).size <= 2, `${seen}`);
});

test('failures have their WASI error codes', async () => {
  const errorOf = async (address, timeouts) => {
    const { error, body } = await get(guest, address, { timeouts });
    return error?.tag ?? error ?? `${body.partial} then ${body.error.tag}`;
  };
  assert.equal(await errorOf(`http://127.0.0.1:${await freePort()}/`), 'connection-refused');
  assert.equal(await errorOf(`${url}/garbage`), 'HTTP-protocol-error');
  assert.equal(await errorOf(`${url}/drop`), 'connection-terminated');
  assert.equal(await errorOf(`${url}/cut`), 'abc then HTTP-response-incomplete');
  assert.equal(await errorOf(`${url}/hang`, { setFirstByteTimeout: 50 }), 'connection-read-timeout');
  assert.equal(await errorOf(`${url}/trickle`, { setBetweenBytesTimeout: 50 }), 'a then connection-read-timeout');
  assert.equal(await errorOf(`https://127.0.0.1:${port}/`), 'TLS-protocol-error');
  assert.equal(
    await errorOf(
      `https://127.0.0.1:${await listen(createServer((socket) => open.add(socket.resume().on('close', () => open.delete(socket)))))}/`,
      { setConnectTimeout: 50 },
    ),
    'connection-timeout',
  );
  assert.equal(await errorOf(`http://user@127.0.0.1:${port}/`), 'HTTP-request-URI-invalid');
  await until(() => open.size === 0);
});

test('a call that times out closes its connections', async () => {
  const { failure } = await get(mount(compiled, { timeoutMs: 1_000 }), `${url}/hang`);
  assert.match(failure, /^timeout/);
  await until(() => open.size === 0);
});

test('a denial is an ordinary error, and the log names the setting that lifts it', async () => {
  const before = seen.length;
  const closed = mount(compiled, { engine: createEngine({ policy: { rules: [], ownPorts: new Set() } }) });
  for (const host of ['127.0.0.1', 'localhost', '0x7f.1'])
    assert.deepEqual(await get(closed, `http://${host}:${port}/`), { error: 'HTTP-request-denied' });
  assert.deepEqual(await closed.evaluate((w, to) => w.dial(to), port), { error: 'access-denied' });
  assert.ok(closed.logs[0].text.endsWith(`--allow-net 127.0.0.1/32:${port}`), closed.logs[0].text);
  assert.equal(seen.length, before);
});

test('allowed_hosts holds even when a pooled connection is at hand', async () => {
  const narrow = mount(compiled, { engine: guest.engine, allowedHosts: [`localhost:${port}`] });
  assert.equal((await get(guest, `${url}/`)).status, 201);
  assert.deepEqual(await get(narrow, `${url}/`), { error: 'HTTP-request-denied' });
  assert.match(narrow.logs[0].text, new RegExp(`add "127.0.0.1:${port}" to allowed_hosts`));
  assert.equal((await get(narrow, `http://localhost:${port}/`)).status, 201);

  const script = (w, to) => {
    const before = w.attempt(() => w.dial(to)).error;
    const found = w.lookup.resolveAddresses(w.network.instanceNetwork(), 'localhost');
    found.subscribe().block();
    return [before, found.resolveNextAddress(), w.dial(to).socket.remoteAddress().val.port];
  };
  assert.deepEqual(await narrow.evaluate(script, port), ['access-denied', { tag: 'ipv4', val: [127, 0, 0, 1] }, port]);
});

test('TCP carries bytes both ways, half-closes, and closes with its call', async () => {
  let connected = 0;
  const echo = await listen(
    createServer(
      { allowHalfOpen: true },
      (socket) =>
        connected++ +
        socket
          .on('close', () => connected--)
          .on('error', () => {})
          .pipe(socket),
    ),
  );
  const script = (w, to) => {
    w.dial(to);
    const { socket, input, output } = w.dial(to);
    output.blockingWriteAndFlush(w.bytes('ping'.repeat(30_000)));
    socket.shutdown('send');
    return w.readAll(input).length;
  };
  assert.equal(await guest.evaluate(script, echo), 120_000);
  await until(() => connected === 0);
  assert.deepEqual(await guest.evaluate((w, to) => w.dial(to), await freePort()), { error: 'connection-refused' });
});

test('a guest cannot listen, or open sockets without end', async () => {
  const script = (w) => {
    const net = w.network.instanceNetwork();
    const errors = [
      () => w.tcp.createTcpSocket('ipv4').startBind(net, w.address(0)),
      () => w.tcp.createTcpSocket('ipv4').startListen(),
      () => w.udp.createUdpSocket('ipv4').startBind(net, w.address(20_000)),
    ].map((run) => w.attempt(run).error);
    const kept = [];
    const { error } = w.attempt(() => {
      for (;;) kept.push(w.tcp.createTcpSocket('ipv4'));
    });
    return [...errors, error, kept.length <= 32];
  };
  assert.deepEqual(await guest.evaluate(script), [
    'access-denied',
    'access-denied',
    'access-denied',
    'new-socket-limit',
    true,
  ]);
  assert.equal(guest.engine.ledger.held(UNIT.sockets), 0);
});

test('UDP reaches an allowed peer, and hears no stranger', async () => {
  const [peer, stranger] = [createSocket('udp4'), createSocket('udp4')];
  after(() => peer.close() && stranger.close());
  await Promise.all([peer, stranger].map((socket) => once(socket.bind(0, '127.0.0.1'), 'listening')));
  peer.on('message', (message, from) =>
    stranger.send('stranger', from.port, '127.0.0.1', () => peer.send(`${message} back`, from.port, '127.0.0.1')),
  );
  const script = (w, to) => {
    const socket = w.udp.createUdpSocket('ipv4');
    socket.startBind(w.network.instanceNetwork(), w.address(0, [0, 0, 0, 0]));
    socket.subscribe().block();
    socket.finishBind();
    const [incoming, outgoing] = socket.stream(undefined);
    outgoing.checkSend();
    outgoing.send([{ data: w.bytes('there'), remoteAddress: w.address(to) }]);
    incoming.subscribe().block();
    return incoming.receive(9n).map(({ data }) => w.text(data));
  };
  assert.deepEqual(await guest.evaluate(script, peer.address().port), ['there back']);
  assert.deepEqual(await mount(compiled, { allowedHosts: [] }).evaluate(script, peer.address().port), {
    error: 'access-denied',
  });
});

test('what has arrived for a guest is charged while it can be read, and no longer', async () => {
  const sending = await listen(createServer((socket) => socket.on('error', () => {}).end(Buffer.alloc(60_000))));
  const script = (w, { to, keeps }) => {
    const kept = [];
    for (let count = 0; count < 400; count++) {
      const { socket, input, output } = w.dial(to);
      const ready = input.subscribe();
      ready.block();
      kept.push(input);
      for (const it of [ready, output, ...(keeps ? [] : [input]), socket]) it[Symbol.dispose]();
    }
    return kept.length;
  };
  assert.equal(await guest.evaluate(script, { to: sending, keeps: false }), 400);
  assert.match((await guest.evaluate(script, { to: sending, keeps: true })).failure, /made the host hold more than/);
});
