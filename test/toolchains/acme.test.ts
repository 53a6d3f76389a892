import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { join } from 'node:path';
import { test } from 'node:test';
import { certificateFor } from '../support/certificates.ts';
import { send } from '../support/http.ts';
import { atEnd } from '../support/lifetime.ts';
import { startNats } from '../support/nats.ts';
import { project, startNode, writeFiles } from '../support/node.ts';
import { startServer } from '../support/peers.ts';
import { freePort, scratch, until } from '../support/processes.ts';

// Pebble's name server: it says that every name is 127.0.0.1, except that "broken" has no address.
const dns = createSocket('udp4').on('message', (query, from) => {
  const end = query.indexOf(0, 12) + 5;
  const answers = query.readUInt16BE(end - 4) === 1 && !query.includes('broken');
  const record = answers ? [0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 60, 0, 4, 127, 0, 0, 1] : [];
  const head = [query[0], query[1], 0x84, 0, 0, 1, 0, Number(answers), 0, 0, 0, 0];
  dns.send(Buffer.from([...head, ...query.subarray(12, end), ...record]), from.port, '127.0.0.1');
});
await once(dns.bind(0, '127.0.0.1'), 'listening');
atEnd(() => dns.close());

const { url } = await startNats();
// Challenges arrive at a gateway that orders nothing itself.
const plain = await startNode(['--nats', url], { command: 'gateway' });
const own = await certificateFor(['localhost', '127.0.0.1']);
const managementPort = await freePort();
const pebble = await startServer(
  'pebble',
  (port) => {
    const settings = {
      listenAddress: `127.0.0.1:${port}`,
      managementListenAddress: `127.0.0.1:${managementPort}`,
      certificate: own.certFile,
      privateKey: own.keyFile,
    };
    const config = JSON.stringify({
      pebble: { ...settings, httpPort: plain.port, tlsPort: 1, certificateValidityPeriod: 45 },
    });
    return [
      '-config',
      join(writeFiles(scratch(), { config }), 'config'),
      '-dnsserver',
      `127.0.0.1:${dns.address().port}`,
    ];
  },
  { env: { PEBBLE_VA_NOSLEEP: '1' } },
);
const flags = ['--nats', url, '--https-port', 0, '--acme', '--acme-directory', `https://127.0.0.1:${pebble.port}/dir`];
const options = {
  command: 'gateway',
  env: { NODE_EXTRA_CA_CERTS: own.certFile, NO_PROXY: '127.0.0.1', no_proxy: '127.0.0.1' },
};
const gateways = [await startNode(flags, options), await startNode(flags, options)];
const ca = (await send(managementPort, '/roots/0', { host: 'localhost', tls: { ca: own.cert } })).text;
const serialAt = async ({ httpsPort }, host) =>
  (await send(httpsPort, '/', { host, tls: { ca } })).certificate.serialNumber;
const logged = (text) => gateways.flatMap((it) => it.records()).filter(({ msg }) => msg.startsWith(text)).length;

test('one gateway orders for a domain and its alias, and all serve the result', async () => {
  await plain.maki(
    'sync',
    '--nats',
    url,
    '--config',
    project({ 'index.html': 'home' }, 'aliases = ["www.site.test", "broken.test"]'),
  );
  for (const host of ['site.test', 'www.site.test']) {
    const serials = await until(() => Promise.all(gateways.map((it) => serialAt(it, host)))).catch((error) =>
      assert.fail(error + gateways[0].output + pebble.output),
    );
    assert.equal(serials[0], serials[1]);
    assert.equal(logged(`obtained a certificate for ${host}`), 1);
  }
  assert.equal((await gateways[0].get('/')).status, 308);
});

test('a certificate is renewed before it ends', async () => {
  const first = await serialAt(gateways[0], 'site.test');
  let serial = first;
  // Every handshake on the way must find a valid certificate.
  while (serial === first)
    serial = await new Promise((resolve) => setTimeout(resolve, 500)).then(() => serialAt(gateways[0], 'site.test'));
  assert.notEqual(serial, first);
});

test('a failed order backs off, and shows in the status', async () => {
  assert.match(
    (await plain.maki('status', '--nats', url)).stdout,
    /no new certificate for broken.test after 1 failed order, next at/,
  );
  assert.equal(logged('cannot obtain a certificate for broken.test'), 1);
});
