// The system's own resolver, in network and mount namespaces where the only name server is this test's.
import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { functionOf, guest, project, startNode, writeFiles } from '../support/node.ts';
import { mustRun, run, scratch, until } from '../support/processes.ts';

const [HEADER_BYTES, TYPE_A] = [12, 1];

/** Says that every name is 127.0.0.1, but keeps questions about `hang` names unanswered until it is told. */
async function startNameServer() {
  const socket = createSocket('udp4').bind(53, '127.0.0.1');
  const it = { unanswered: [], hangs: true };
  socket.on('message', (query, { port, address }) => {
    const end = query.indexOf(0, HEADER_BYTES) + 5;
    const wantsAddress = query.readUInt16BE(end - 4) === TYPE_A;
    const head = [0x81, 0x80, 0, 1, 0, Number(wantsAddress), 0, 0, 0, 0];
    const record = wantsAddress ? [0xc0, HEADER_BYTES, 0, TYPE_A, 0, 1, 0, 0, 0, 0, 0, 4, 127, 0, 0, 1] : [];
    const answer = () =>
      socket.send(
        Buffer.from([...query.subarray(0, 2), ...head, ...query.subarray(HEADER_BYTES, end), ...record]),
        port,
        address,
      );
    if (it.hangs && query.includes('hang')) it.unanswered.push(answer);
    else answer();
  });
  after(() => socket.close());
  await once(socket, 'listening');
  return it;
}

if (process.env.IN_OWN_NAMESPACES) {
  test("names that are never answered do not hold up another domain's lookups", async () => {
    const server = await startNameServer();
    const functions = functionOf('run.wasm', 'timeout_ms = 5000');
    const node = await startNode(['--allow-net', '127.0.0.1']);
    await node.sync(
      project(
        { 'run.wasm': guest('handler') },
        `${functions}[[domain]]\nname = "other.test"\npath = "public"\n${functions}`,
      ),
    );
    const script = (w, name) => {
      const found = w.lookup.resolveAddresses(w.network.instanceNetwork(), name);
      found.subscribe().block();
      return Array.from(found.resolveNextAddress().val).join('.');
    };
    const lookUp = (host, name, count) =>
      Promise.all(
        Array.from({ length: count }, (_, at) => node.get('/run', { host, script, data: `${name}${at}.test` })),
      );
    const stuck = lookUp('site.test', 'hang', 100);
    await until(async () => (await node.metric(/^maki_ledger_held.*pending_names/)) === 100);
    assert.deepEqual(
      (await lookUp('other.test', 'quick', 20)).map(({ json }) => json),
      Array(20).fill('127.0.0.1'),
    );
    assert.equal(await node.metric(/^maki_ledger_held.*resolver_threads/), 8);
    server.hangs = false;
    for (const answer of server.unanswered) answer();
    await stuck;
  });
} else {
  const skip =
    (await run('unshare', ['-rnm', 'true'])).code !== 0 && 'this machine does not let a user make namespaces';
  test('lookups of one domain and another, with a resolver that hangs', { skip }, async () => {
    const folder = writeFiles(scratch(), { 'resolv.conf': 'nameserver 127.0.0.1\noptions timeout:30 attempts:1\n' });
    const inside = 'ip link set lo up && mount --bind "$1" /etc/resolv.conf && exec "$2" --test-reporter=tap "$3"';
    const args = [
      '-rnm',
      'sh',
      '-c',
      inside,
      'sh',
      join(folder, 'resolv.conf'),
      process.execPath,
      import.meta.filename,
    ];
    assert.match((await mustRun('unshare', args, { env: { IN_OWN_NAMESPACES: '1' } })).stdout, /^# pass 1$/m);
  });
}
