import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { parse } from '@bytecodealliance/jco-transpile/wasm-tools';
import { Objm } from '@nats-io/obj';
import { pino } from 'pino';
import { connectBus } from '../bus/connect.ts';
import { BUCKET, Bucket } from '../sync/bucket.ts';
import { withLease } from '../sync/lease.ts';
import { Replica } from '../sync/replica.ts';
import { startNats } from './support/nats.ts';
import { functionOf, guest, project, rewrite, startNode } from './support/node.ts';
import { scratch, startMaki, until } from './support/processes.ts';
import { componentOf, HANDLER_EXPORT, handlerModule, watHandler } from './support/wat.ts';

const nats = await startNats();
const node = await startNode(['--nats', nats.url]);
const bus = await connectBus({ servers: [nats.url] }, 'deployer');
after(() => bus.connection.close());
const hashOf = (content) => createHash('sha256').update(content).digest('hex');
const blobFile = (content, dataDir = node.dataDir) => join(dataDir, 'replica-v1/blobs', hashOf(content));
const textAt = async (host, path = '/') => (await node.get(path, { host })).text;
const manyFiles = (count) =>
  Object.fromEntries(Array.from({ length: count }, (_, at) => [`f${at}`, randomBytes(2_000)]));

test('before any sync, the reading commands say so', async () => {
  assert.deepEqual(
    [await node.json('releases'), (await node.json('status')).domains, (await node.json('gc')).blobs],
    [[], [], 0],
  );
  assert.equal((await node.sync(project({ a: '' }), '--dry-run')).domains[0].uploadedBlobs, 1);
  assert.match((await node.maki('rollback')).stderr, /no domain has been synced/);
});

test('only new content is uploaded, and it is served when sync returns', async () => {
  const config = project({ 'index.html': 'one', 'copy.html': 'one', 'other.txt': 'other' }, '', 'new.test');
  const uploads = async (...flags) =>
    ((it) => [it.uploadedBlobs, it.changed])((await node.sync(config, ...flags)).domains[0]);
  assert.deepEqual([await uploads(), await textAt('new.test'), await uploads()], [[2, true], 'one', [0, false]]);
  rewrite(config, { 'index.html': 'two' });
  assert.deepEqual([await uploads('--dry-run'), await textAt('new.test')], [[1, true], 'one']);
  assert.match(
    (await node.maki('sync', '--config', config)).stdout,
    /new.test: release \w{12} \(3 files.*uploaded 1 new blob \(3 B\)\nLive on 1 gateway and 1 executor/,
  );
  assert.equal(await textAt('new.test'), 'two');
  const objects = await new Objm(bus.connection).open(BUCKET.blobs);
  assert.equal(Buffer.from(await objects.getBlob(hashOf('two'))).toString(), 'two');
});

test('every component that cannot run is refused by name, before anything changes', async () => {
  const mail = 'import mail: interface { send: func(); }';
  const files = {
    'index.html': 'never live',
    'text.wasm': 'not wasm',
    'cut.wasm': (await watHandler()).subarray(0, 300),
    'core.wasm': await parse('(module)'),
    'other.wasm': await componentOf('(module (func (export "run")))', 'export run: func();'),
    'transform.wasm': guest('transform'),
    'mail.wasm': await componentOf(
      handlerModule({ imports: '(import "mail" "send" (func))' }),
      `${mail}\n${HANDLER_EXPORT}`,
    ),
    'large.wasm': await watHandler({ pages: 18 * 16 }),
    'grows.wasm': await watHandler({
      items:
        '(func $begin (if (i32.lt_s (memory.grow (i32.const 300)) (i32.const 0)) (then unreachable))) (start $begin)',
    }),
  };
  const toml = Object.keys(files)
    .slice(1)
    .map((name) => functionOf(name, 'max_memory_mb = 16'))
    .join('');
  const { code, stderr } = await node.maki('sync', '--config', project(files, toml, 'new.test'));
  const expected = [
    /toml:5: text.wasm is not a (WebAssembly )?component/i,
    /cut.wasm /,
    /core.wasm is a core module/,
    /other.wasm is built for the wrong world: it exports run/,
    /transform.wasm is built for the wrong world: it is a transform/,
    /mail.wasm imports mail, which Maki does not provide/,
    /large.wasm needs 18 MB to start, but max_memory_mb is 16\.$/m,
    /grows.wasm needs more than 16 MB to start/,
  ];
  for (const pattern of expected) assert.match(stderr, pattern);
  assert.deepEqual([code, await textAt('new.test')], [1, 'two']);
});

test("another domain's name is refused", async () => {
  const { stderr } = await node.maki('sync', '--config', project({}, 'aliases = ["new.test"]', 'thief.test'));
  assert.match(stderr, /new.test already belongs to the domain new.test/);
});

test('rollback brings back files, env and aliases; gc keeps what it needs', async () => {
  const versionOf = (number) =>
    project(
      { 'index.html': `v${number}`, 'run.wasm': guest('handler') },
      `aliases = ["v${number}.test"]\n${functionOf('run.wasm', `env = { V = "${number}" }`)}`,
      'roll.test',
    );
  const ids = [];
  for (const number of [1, 2, 3, 4]) ids.push((await node.sync(versionOf(number))).domains[0].release);
  const serving = async (number) => {
    assert.equal(await textAt(`v${number}.test`), `v${number}`);
    assert.equal(
      (await node.get('/run', { host: 'roll.test', script: (w) => w.config.get('V') })).json,
      String(number),
    );
  };
  await node.json('rollback', '--domain', 'roll.test');
  await serving(3);
  await node.json('rollback', ids[0].slice(0, 8));
  await serving(1);
  assert.match((await node.maki('rollback', '--domain', 'roll.test')).stderr, /no release before/);

  const { releases, blobs } = await node.json('gc', '--keep', 1);
  assert.deepEqual([releases, blobs], [3, 5]);
  const listed = await node.json('releases', '--domain', 'roll.test');
  assert.deepEqual(
    listed.map(({ release, live }) => [release, live]),
    [
      [ids[3], false],
      [ids[0], true],
    ],
  );
  assert.equal((await Array.fromAsync(new Bucket(bus.connection, BUCKET.secrets).entries('env.*'))).length, 2);
  await node.json('rollback', ids[3]);
  await serving(4);
  await node.json('domain', 'remove', 'roll.test');
  assert.equal((await node.get('/', { host: 'v4.test' })).json.code, 'unknown_domain');
});

test('gc and sync wait for each other', async () => {
  const sync = ['sync', '--config', project({ 'index.html': 'late' }, '', 'late.test')];
  for (const [held, args, message] of [
    ['sync', ['gc'], /waiting for a sync/],
    ['gc', sync, undefined],
  ]) {
    const locks = new Bucket(bus.connection, BUCKET.locks);
    let command;
    await withLease(
      bus.connection,
      held,
      () => {},
      async () => {
        command = startMaki([...args, '--nats', nats.url]);
        if (message) return command.waitFor(message);
        const { revision } = await until(() => locks.next('sync.*', 1));
        await until(() => locks.next('sync.*', revision + 1));
        assert.equal((await node.get('/', { host: 'late.test' })).status, 404);
      },
    );
    assert.equal(await command.ended, 0);
  }
  assert.equal(await textAt('late.test'), 'late');
});

test('two syncs at once leave one whole release', async () => {
  const shared = manyFiles(100);
  await Promise.all(['a', 'b'].map((side) => node.sync(project({ ...shared, x: side, y: side }, '', 'race.test'))));
  const [x, y] = [await textAt('race.test', '/x'), await textAt('race.test', '/y')];
  assert.ok(x === y && ['a', 'b'].includes(x));
  assert.equal((await node.json('releases', '--domain', 'race.test')).length, 2);
});

test('a cached blob that is corrupt or gone is fetched again', async () => {
  const files = { small: randomBytes(100), gone: randomBytes(100), large: randomBytes(3e6) };
  await node.sync(project(files, '', 'mend.test'));
  for (const name of ['small', 'large']) writeFileSync(blobFile(files[name]), Buffer.alloc(files[name].length));
  rmSync(blobFile(files.gone));
  for (const [name, content] of Object.entries(files)) {
    assert.ok((await node.get(`/${name}`, { host: 'mend.test' })).bytes.equals(content), name);
    assert.ok(readFileSync(blobFile(content)).equals(content), name);
  }
});

test('a replica prunes what no release needs', async () => {
  const [dataDir, config] = [scratch(), project({ kept: 'kept', changed: 'before' }, '', 'prune.test')];
  const stage = (release) => Promise.all(release.files.values().map((blob) => replica.blobs.ensure(blob)));
  const replica = new Replica({
    dataDir,
    log: pino({ enabled: false }),
    memoryBytes: 1,
    wants: (domain) => domain === 'prune.test',
    stage,
    serve() {},
  });
  await node.sync(config);
  await replica.follow(bus);
  await node.sync(rewrite(config, { changed: 'after' }) && config);
  await replica.obey({ do: 'follow', domain: 'prune.test' });
  const present = () => ['kept', 'before', 'after'].filter((content) => existsSync(blobFile(content, dataDir)));
  await replica.prune();
  assert.deepEqual(present(), ['kept', 'before', 'after']);
  await replica.prune(Date.now() + 11 * 60_000);
  assert.deepEqual(present(), ['kept', 'after']);
});

test('a node that cannot store a release stops the sync, and the old one serves', async () => {
  mkdirSync(join(blobFile('blocked'), 'in-the-way'), { recursive: true });
  const { code, stderr } = await node.maki('sync', '--config', project({ 'index.html': 'blocked' }, '', 'new.test'));
  assert.match(stderr, /the gateway on .* failed: .*\nNothing was switched/);
  assert.deepEqual([code, await textAt('new.test')], [1, 'two']);
});

test('a full JetStream gives a clear error, and the old release serves', async () => {
  const small = await startNode(['--nats', (await startNats('jetstream { max_file_store: 2MB }')).url]);
  await small.sync(project({ 'index.html': 'old' }));
  const { stderr } = await small.maki('sync', '--config', project({ 'index.html': 'new', big: randomBytes(5e6) }));
  assert.match(stderr, /JetStream refused an upload: .*disk is full/);
  assert.equal((await small.get('/')).text, 'old');
});

test('a record in a later format is named, and changes nothing', async () => {
  const domains = new Bucket(bus.connection, BUCKET.domains);
  const { value } = await domains.get('new=test');
  await domains.put('new=test', JSON.stringify({ format: 2 }));
  await node.waitFor(/the pointer of new.test has format 2, but this Maki reads format 1/);
  assert.equal(await textAt('new.test'), 'two');
  await domains.put('new=test', value);
});

test('a sync that is killed midway changes nothing', async () => {
  const objects = await new Objm(bus.connection).open(BUCKET.blobs);
  const before = (await objects.status()).size;
  const config = project({ 'index.html': 'three', ...manyFiles(3_000) }, '', 'new.test');
  const sync = startMaki(['sync', '--config', config, '--nats', nats.url]);
  // More than the manifest and all uploads that run at once can hold, so that some are whole.
  await until(async () => (await objects.status()).size > before + 1_000_000);
  await sync.stop('SIGKILL');
  assert.deepEqual([await textAt('new.test'), (await node.get('/f0', { host: 'new.test' })).status], ['two', 404]);
  const [{ uploadedBlobs }] = (await node.sync(config)).domains;
  assert.ok(uploadedBlobs > 0 && uploadedBlobs < 3_000, `${uploadedBlobs}`);
  assert.equal(await textAt('new.test'), 'three');
});
