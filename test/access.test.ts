import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import {
  createAccount,
  createOperator,
  createUser,
  encodeAccount,
  encodeOperator,
  encodeUser,
  fmtCreds,
} from '@nats-io/jwt';
import { certificateFor } from './support/certificates.ts';
import { startNats } from './support/nats.ts';
import { functionOf, project, startNode, writeFiles } from './support/node.ts';
import { maki, scratch } from './support/processes.ts';
import { watHandler } from './support/wat.ts';

const config = project({ 'echo.wasm': await watHandler() }, functionOf('echo.wasm'));

async function worksOnlyWith(nats, flags, refusal) {
  const refused = await maki([
    'serve',
    '--nats',
    nats.url,
    '--data-dir',
    scratch(),
    '--host',
    '127.0.0.1',
    '--port',
    0,
    '--admin-port',
    0,
    '--executors',
    0,
  ]);
  assert.match(refused.stderr, refusal);
  const node = await startNode(['--nats', nats.url, ...flags]);
  await node.sync(config, '--nats', nats.url, ...flags);
  const body = 'x'.repeat(300_000);
  assert.ok((await node.get('/echo', { body })).text === body);
  await node.stop();
}

test('a token, on a server with a smaller max_payload', async () => {
  await worksOnlyWith(
    await startNats('jetstream {}\nmax_payload: 131072\nauthorization { token: "s3cret" }'),
    ['--nats-token', 's3cret'],
    /authorization/i,
  );
});

test('TLS with a client certificate', async () => {
  const [server, client] = [await certificateFor(['127.0.0.1', 'localhost']), await certificateFor(['client'])];
  const tls = `tls { cert_file: "${server.certFile}", key_file: "${server.keyFile}", ca_file: "${client.certFile}", verify: true }`;
  await worksOnlyWith(
    await startNats(`jetstream {}\n${tls}`),
    ['--nats-ca', server.certFile, '--nats-cert', client.certFile, '--nats-key', client.keyFile],
    /certificate/,
  );
});

test('a credentials file, saved with CRLF', async () => {
  const [operator, system, account, user] = [createOperator(), createAccount(), createAccount(), createUser()];
  const limits = Object.fromEntries(
    ['conn', 'subs', 'data', 'payload', 'mem_storage', 'disk_storage', 'streams', 'consumer'].map((name) => [name, -1]),
  );
  const nats = await startNats(`jetstream {}
    operator: "${await encodeOperator('operator', operator)}"
    system_account: "${system.getPublicKey()}"
    resolver: MEMORY
    resolver_preload {
      "${system.getPublicKey()}": "${await encodeAccount('system', system, {}, { signer: operator })}"
      "${account.getPublicKey()}": "${await encodeAccount('maki', account, { limits }, { signer: operator })}"
    }`);
  const creds = Buffer.from(fmtCreds(await encodeUser('user', user, account), user))
    .toString()
    .replaceAll('\n', '\r\n');
  await worksOnlyWith(nats, ['--nats-creds', join(writeFiles(scratch(), { creds }), 'creds')], /authorization/i);
});
