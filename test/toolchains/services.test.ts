import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { componentEmbed, parse } from '@bytecodealliance/jco-transpile/wasm-tools';
import { startNats } from '../support/nats.ts';
import { dataFolder, functionOf, project, startNode, writeFiles } from '../support/node.ts';
import { startServer } from '../support/peers.ts';
import { maki, mustMaki, mustRun, scratch } from '../support/processes.ts';

test("a Python guest queries Redis through the standard library's sockets", async () => {
  const redis = await startServer('redis-server', (port) => ['--bind', '127.0.0.1', '--port', port, '--save', ''], {
    cwd: scratch(),
  });
  const build = 'build = "maki wasm fetch && componentize-py -d wit -w http componentize app -o public/a.wasm"';
  const config = project({}, functionOf('a.wasm', `${build}\nallowed_hosts = ["localhost:${redis.port}"]`));
  writeFiles(join(config, '..'), {
    'app.py': `import encodings.idna
import socket
from wit_world import exports
from wit_world.exports.handler import Response

class Handler(exports.Handler):
    def handle_request(self, node, request):
        with socket.create_connection(("localhost", ${redis.port})) as connection:
            connection.sendall(b"INCRBY visits 21\\r\\n")
            return Response(200, [], connection.recv(100))
`,
  });
  await mustMaki(['build', '--config', config]);
  const node = await startNode(['--allow-net', `127.0.0.1:${redis.port}`]);
  await node.sync(config);
  assert.deepEqual([(await node.get('/a')).text, (await node.get('/a')).text], [':21\r\n', ':42\r\n'], node.output);
});

test('WIT packages come from an OCI registry, verified and locked', async () => {
  const store = scratch();
  const { port } = await startServer('docker-registry', (free) => {
    const config = `version: 0.1\nstorage: { filesystem: { rootdirectory: "${store}" } }\nhttp: { addr: "127.0.0.1:${free}" }`;
    return ['serve', join(writeFiles(scratch(), { 'config.yml': config }), 'config.yml')];
  });
  const base = `http://127.0.0.1:${port}/v2/wit/mail`;
  const upload = async (body, mediaType) => {
    const digest = `sha256:${createHash('sha256').update(body).digest('hex')}`;
    const { headers } = await fetch(`${base}/blobs/uploads/`, { method: 'POST' });
    assert.equal((await fetch(`${headers.get('location')}&digest=${digest}`, { method: 'PUT', body })).status, 201);
    return { mediaType, digest, size: body.length };
  };
  const push = async (name) => {
    // A WIT package in its binary form, as registries hold them.
    const binary = await parse(
      `(component (type $t (component (export "acme:mail/outbox@1.0.0" (instance (export "${name}" (func)))))) (export "outbox" (type $t)))`,
    );
    const mediaType = 'application/vnd.oci.image.manifest.v1+json';
    const manifest = {
      schemaVersion: 2,
      mediaType,
      config: await upload('{}', 'application/vnd.wasm.config.v0+json'),
      layers: [await upload(binary, 'application/wasm')],
    };
    assert.equal(
      (
        await fetch(`${base}/manifests/1.0.0`, {
          method: 'PUT',
          headers: { 'content-type': mediaType },
          body: JSON.stringify(manifest),
        })
      ).status,
      201,
    );
    return manifest.layers[0].digest.slice('sha256:'.length);
  };
  const cwd = writeFiles(scratch(), {
    'wit/app.wit': 'package me:app;\nworld app { import acme:mail/outbox@1.0.0; }',
    'makiatto.toml': `[[registry.pull.sources]]\ntarget = "acme"\nsource = "oci://127.0.0.1:${port}/wit"`,
  });
  const fetched = async (...flags) =>
    (await mustMaki(['wasm', 'fetch', ...flags], { cwd })) &&
    readFileSync(join(cwd, 'wit/deps/acme-mail-1.0.0.wasm'), 'latin1');

  assert.match((await maki(['wasm', 'fetch'], { cwd })).stderr, /does not hold the WIT package acme:mail@1.0.0/);
  await push('first');
  assert.match(await fetched(), /first/);
  assert.ok((await componentEmbed({ witPath: join(cwd, 'wit'), world: 'app', dummy: true })).length > 0);
  const hash = await push('second');
  assert.match(await fetched(), /first/);
  assert.match(await fetched('--update'), /second/);
  const file = `docker/registry/v2/blobs/sha256/${hash.slice(0, 2)}/${hash}/data`;
  writeFiles(store, { [file]: readFileSync(join(store, file)).reverse() });
  assert.match((await maki(['wasm', 'fetch'], { cwd })).stderr, /does not have the digest/);
});

test('a full disk gives a clear error, and the old release keeps serving', {
  skip: process.getuid() !== 0 && 'mounting needs root',
}, async () => {
  const dataDir = dataFolder();
  const replica = join(dataDir, 'replica-v1');
  mkdirSync(replica);
  await mustRun('mount', ['-t', 'tmpfs', '-o', 'size=1m', 'maki-test', replica]);
  try {
    const node = await startNode(['--nats', (await startNats()).url], { dataDir });
    await node.sync(project({ 'index.html': 'old' }));
    const config = project({ 'index.html': 'new', big: randomBytes(3e6) });
    assert.match(
      (await node.maki('sync', '--config', config)).stderr,
      /the disk that holds .* is full\nNothing was switched/,
    );
    assert.equal((await node.get('/')).text, 'old');
    rmSync(join(config, '../public/big'));
    await node.sync(config);
    assert.equal((await node.get('/')).text, 'new');
  } finally {
    await mustRun('umount', ['--lazy', replica]);
  }
});
