import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { MAX_SOCKET_BURST, MAX_SOCKET_MESSAGE_BYTES } from '../config/limits.ts';
import { notesOf, openSocket, scripted, triggerOf, untilNoted } from './support/events.ts';
import { raw } from './support/http.ts';
import { startNats } from './support/nats.ts';
import { functionOf, guest, project, startNode, startNodes, startSecureNode } from './support/node.ts';
import { until } from './support/processes.ts';

const room = (w, version) => {
  const { headers, request, sockets } = w;
  const [id, text] = [headers['maki-socket'], (val) => ({ tag: 'text', val })];
  if (headers['ce-type'] === 'maki.queue') return void sockets.broadcast('all', text(w.body()), undefined);
  if (headers['ce-type'] === 'maki.socket.close')
    return w.note({ closed: id, code: headers['maki-close-code'], reason: w.body() });
  if (!id) return 'plain';
  if (!headers['ce-type']) {
    if (request.query === 'no') return w.reply(403, w.bytes('not you'));
    if (request.query === 'trap') w.exit.exit({ tag: 'err' });
    sockets.join(id, 'all');
    sockets.send(id, text(id));
    if (request.query === 'brief') sockets.close(id, 4001, 'at once');
    const protocol = headers['sec-websocket-protocol'] ? [['sec-websocket-protocol', 'two']] : [];
    return w.reply(200, w.bytes('dropped'), [['maki-socket-data', 'mine'], ['set-cookie', 'a=1'], ...protocol]);
  }
  if (headers['content-type'] === 'application/octet-stream') return w.reply(200, request.body);
  const body = w.body();
  if (body === 'headers') return headers;
  if (body === 'version') return version;
  if (body === 'fail') return w.reply(500, w.bytes('hidden'));
  if (body === 'too much') return w.reply(200, new Uint8Array(300_000));
  if (body.startsWith('slow')) w.sleep(Number(body.slice(4)));
  return w.reply(200, request.body);
};
const roomAt = (version, more = 'websocket = true', name = undefined) =>
  project(
    { 'index.html': 'a page', 'room.wasm': guest('events'), 'run.wasm': guest('events'), 'app.wasm': guest('worker') },
    [
      scripted('room.wasm', room, `route = "/*"\n${more}`, version),
      functionOf('run.wasm', 'timeout_ms = 30000'),
      functionOf('app.wasm', 'websocket = true'),
      triggerOf('room.wasm', 'queue = "news"'),
    ].join(''),
    name,
  );

/** Its first message is its id. */
async function enter(node, path = '/', options = undefined) {
  const socket = await openSocket(node, path, options);
  return Object.assign(socket, { id: (await socket.take(1))[0] });
}
const closeOf = async (node, { id }) => {
  const [{ code, reason }] = await untilNoted(node, ({ closed }) => closed === id);
  return [Number(code), reason];
};

const config = roomAt(1);
const flags = ['--durability', 'periodic'];
const nodes = await startNodes(config, flags, { ways: ['auto', 'node', 'tls'] });
nodes['node with TLS'] = await startSecureNode('http/1.1', [...flags, '--listener', 'node']);
await nodes['node with TLS'].sync(config);

for (const [way, node] of Object.entries(nodes)) {
  test(`${way}: a 2xx opens a socket, each message is a call, and a body goes back as text or bytes`, async () => {
    const socket = await enter(node, '/?room=a%20b', {
      protocols: ['one', 'two'],
      headers: { 'maki-socket': 'forged' },
    });
    assert.deepEqual(
      [socket.protocol, socket.headers['set-cookie'], socket.headers['maki-socket-data']],
      ['two', ['a=1'], undefined],
    );
    const { 'ce-time': time, ...headers } = JSON.parse(await socket.ask('headers'));
    assert.ok(Math.abs(Date.parse(time) - Date.now()) < 60_000);
    assert.deepEqual(headers, {
      ...{
        host: 'site.test',
        'content-length': '7',
        'content-type': 'text/plain; charset=utf-8',
        'ce-specversion': '1.0',
      },
      ...{ 'ce-id': `${socket.id}-1`, 'ce-type': 'maki.socket.message', 'ce-source': `/socket/${socket.id}` },
      ...{ 'ce-subject': '/?room=a%2520b', 'maki-trigger': 'socket', 'maki-attempt': '1', 'maki-socket': socket.id },
      ...{
        'maki-socket-data': 'mine',
        'x-forwarded-for': '127.0.0.1',
        'x-forwarded-proto': node.tls ? 'https' : 'http',
      },
    });
    for (const message of ['één 😀', Buffer.from('bytes'), randomBytes(MAX_SOCKET_MESSAGE_BYTES)])
      assert.deepEqual(await socket.ask(message), message);
    const many = Array.from({ length: 200 }, (_, at) => (at % 50 === 0 ? 'slow30' : `m${at}`));
    for (const message of ['fail', 'too much', ...many]) socket.send(message);
    assert.deepEqual(await socket.take(many.length), many);
    assert.match(node.output, /its reply was not sent/);
    assert.equal(node.stderr, '');
    await socket.end(4002, 'adiós');
    assert.deepEqual(await closeOf(node, socket), [4002, 'adiós']);
  });

  test(`${way}: any other answer refuses it, and other requests are as they were`, async () => {
    await assert.rejects(openSocket(node, '/?no'), /^Error: 403 not you/);
    await assert.rejects(openSocket(node, '/?trap'), /^Error: 500 .*guest_failed/);
    await assert.rejects(
      openSocket(node, '/run', { headers: { 'x-script': '()=>"ordinary"' } }),
      /^Error: 200 "ordinary"/,
    );
    await assert.rejects(openSocket(node, '/', { host: 'other.test' }), /^Error: 404/);
    assert.deepEqual([(await node.get('/')).text, (await node.get('/x')).json], ['a page', 'plain']);
    const h2c =
      'POST /x HTTP/1.1\r\nhost: site.test\r\nconnection: upgrade\r\nupgrade: h2c\r\ncontent-length: 2\r\n\r\nhi';
    assert.match(await raw(node.port, h2c, /plain/), /^HTTP\/1.1 200/);
    const brief = await enter(node, '/?brief');
    assert.deepEqual([await brief.closed, await closeOf(node, brief)], Array(2).fill([4001, 'at once']));
  });

  test(`${way}: a message that is too large, too many, and a slow reader each close their socket alone`, async () => {
    const [large, quick, slow, fine] = await Promise.all([1, 2, 3, 4].map(() => enter(node)));
    large.send(Buffer.alloc(MAX_SOCKET_MESSAGE_BYTES + 1));
    await large.closed;
    assert.equal((await closeOf(node, large))[0], 1009);
    for (let count = 0; count < 3 * MAX_SOCKET_BURST; count++) quick.send('');
    assert.match((await quick.closed).join(), /^(1008|1013),too many messages/);
    await closeOf(node, quick);

    slow.pause();
    const flood = (w, id) => {
      const data = { tag: 'binary', val: new Uint8Array(200_000) };
      for (let count = 0; count < 1_000; count++) if (!w.sockets.send(id, data)) return count;
    };
    assert.ok((await node.evaluate('/run', flood, slow.id)) > 20);
    assert.deepEqual(await closeOf(node, slow), [1008, 'the client reads too slowly']);
    slow.terminate();
    assert.equal(await fine.ask('still here'), 'still here');
    fine.terminate();
    assert.equal((await closeOf(node, fine))[0], 1006);
  });
}

test("JavaScript's handlers", async () => {
  const node = nodes.auto;
  await assert.rejects(openSocket(node, '/app'), /401 who\?/);
  const [first, second] = [await openSocket(node, '/app?name=%C3%A9'), await openSocket(node, '/app?name=b')];
  assert.deepEqual([await first.take(1), await second.take(1)], [['hello, é'], ['hello, b']]);
  assert.deepEqual([await first.ask('hi'), await first.ask(''), await second.take(2)], ['hi', '', ['é: hi', 'é: ']]);
  assert.deepEqual(await first.ask(Buffer.from([1, 2, 255])), Buffer.from([255, 2, 1]));
  assert.equal(await first.ask('where'), 'http://site.test/app?name=%C3%A9');
  await node.get('/app', { body: '{"broadcast":"to all"}' });
  assert.deepEqual([await first.take(1), await second.take(1)], [['to all'], ['to all']]);
  first.send('bye');
  assert.deepEqual(await first.closed, [4000, 'as asked']);
  assert.deepEqual(await untilNoted(node, ({ left }) => left), [{ left: 'é', code: 4000, reason: 'as asked' }]);
  await second.end();
});

test('orders are checked, and reach no socket of another domain', async () => {
  const node = nodes.auto;
  await node.sync(roomAt(1, undefined, 'other.test'));
  const [ours, theirs] = [await enter(node), await enter(node, '/', { host: 'other.test' })];
  const results = await node.evaluate(
    '/run',
    ({ sockets, attempt }, { ours, theirs }) => {
      const text = (val) => ({ tag: 'text', val });
      return [
        () => [sockets.send(theirs, text('x')), sockets.close(theirs, 1000, ''), sockets.join(theirs, 'all')],
        () =>
          [
            sockets.broadcast('all', text('one'), undefined),
            sockets.send(ours, text('two')),
            sockets.leave(ours, 'all'),
            sockets.broadcast('all', text('unheard'), undefined),
          ].length,
        () => sockets.send('0'.repeat(32), text('x')),
        () => sockets.send('*.>', text('x')),
        () => sockets.close(ours, 1006, ''),
        () => sockets.close(ours, 1000, 'é'.repeat(62)),
        () => sockets.send(ours, text('x'.repeat(262_145))),
        () => Array.from({ length: 65 }, (_, at) => sockets.join(ours, `topic ${at}`)),
      ].map((run) => (({ error } = {}, result) => error?.kind ?? result)(...Array(2).fill(attempt(run))));
    },
    { ours: ours.id, theirs: theirs.id },
  );
  assert.deepEqual(results, [[false, false, false], 4, false, 'invalid', 'invalid', 'invalid', 'invalid', 'full']);
  assert.deepEqual(
    [await ours.take(2), await ours.ask('end'), await theirs.ask('end')],
    [['one', 'two'], 'end', 'end'],
  );
  await node.json('domain', 'remove', 'other.test');
  assert.deepEqual(await theirs.closed, [1001, 'the function is gone']);
  await ours.end();
});

test('many slow readers share one bound, and those who read keep their sockets', async () => {
  const node = nodes.auto;
  const [reader, ...idlers] = await Promise.all(Array.from({ length: 41 }, () => enter(node)));
  for (const socket of idlers) socket.pause();
  const shout = (w) => void w.sockets.broadcast('all', { tag: 'binary', val: new Uint8Array(250_000) }, undefined);
  const cut = () => notesOf(node).filter(({ closed }) => idlers.some(({ id }) => id === closed)).length;
  for (let most = 0; cut() < idlers.length; assert.ok(most <= 64 << 20)) {
    await node.get('/run', { script: shout });
    assert.equal((await reader.take(1))[0].length, 250_000);
    most = await node.metric(/^maki_ledger_held.*unsent_bytes/);
  }
  for (const socket of idlers) socket.terminate();
  await reader.end();
});

test("a socket counts among its address's connections until it closes", async () => {
  const node = await startNode([...flags, '--max-connections-per-address', 2]);
  await node.sync(config);
  const sockets = [await enter(node), await enter(node)];
  await assert.rejects(openSocket(node, '/'), /socket hang up|ECONNRESET/);
  await Promise.all(sockets.map((socket) => socket.end()));
  await (await until(() => enter(node))).end();
  await node.stop();
});

test('a socket outlives releases and executors, hears broadcasts on any gateway, and a drain closes it with 1001', async () => {
  const { url } = await startNats();
  const start = (command, name) => startNode(['--nats', url, '--node', name], { command });
  const [one, two, executor] = await Promise.all([
    start('gateway', 'one'),
    start('gateway', 'two'),
    start('executor', 'x'),
  ]);
  await one.sync(config, '--nats', url);
  const [here, there] = [await enter(one), await enter(two)];
  await one.json('send', 'news', '--body', 'from a queue', '--nats', url);
  assert.deepEqual([await here.take(1), await there.take(1)], [['from a queue'], ['from a queue']]);
  await one.sync(roomAt(2), '--nats', url);
  assert.equal(await here.ask('version'), '2');

  here.send('slow2000');
  await until(async () => (await executor.metric(/^maki_executor_calls/)) === 1);
  await executor.stop('SIGKILL');
  here.send('sent meanwhile');
  const next = await start('executor', 'y');
  assert.deepEqual(await here.take(2), ['slow2000', 'sent meanwhile']);

  await two.stop();
  assert.deepEqual([await there.closed, await closeOf(next, there)], Array(2).fill([1001, 'the gateway is stopping']));
  await one.sync(roomAt(3, ''), '--nats', url);
  assert.deepEqual(await here.closed, [1001, 'the function is gone']);
});
