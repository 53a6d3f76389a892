import assert from 'node:assert/strict';
import { test } from 'node:test';
import { witPackages } from '../../config/wit.ts';
import { UNIT } from '../../ledger/ledger.ts';
import { compile, mount } from '../../test/support/sandbox.ts';
import { findFunction } from '../sandbox/host.ts';
import { readSignatures } from '../sandbox/prepare/check.ts';
import { HOST } from './index.ts';

const compiled = await compile('handler');
const big = 'x'.repeat(300_000);
const guest = mount(compiled, { env: { A: '1' }, files: { '/a/b/c.txt': 'see', '/a/d': '', '/big': big } });

test('every function of every offered interface has code behind it', async () => {
  const wanted = [...(await readSignatures([...HOST.keys()])).keys()]
    .map((id) => id.split('#'))
    .filter(([family]) => HOST.has(family));
  assert.ok(wanted.length > 200 && witPackages().length > 10);
  assert.deepEqual(
    wanted.filter(([family, name]) => !findFunction(HOST, family, name)),
    [],
  );
});

test('a guest sees its env, and no variable or argument of the host', async () => {
  const script = (w) => [
    w.environment.getEnvironment(),
    w.environment.getArguments(),
    w.config.getAll(),
    w.config.get('PATH'),
  ];
  assert.deepEqual(await guest.evaluate(script), [[['A', '1']], [], [['A', '1']], null]);
});

test('files can be opened, read, examined and listed', async () => {
  const script = (w) => {
    const [[root]] = w.preopens.getDirectories();
    const open = (path) => root.openAt({}, path, {}, { read: true });
    const entries = open('a').readDirectory();
    const listed = [entries.readDirectoryEntry(), entries.readDirectoryEntry(), entries.readDirectoryEntry()];
    const file = open('./a//b/../b/c.txt');
    return [
      listed,
      w.text(file.read(2n ** 62n, 1n)[0]),
      file.read(1n, 3n)[1],
      root.statAt({}, 'big').size,
      w.readAll(open('big').readViaStream(0n)).length,
    ];
  };
  const listed = [{ type: 'directory', name: 'b' }, { type: 'regular-file', name: 'd' }, null];
  assert.deepEqual(await guest.evaluate(script), [listed, 'ee', true, 300_000, 300_000]);
});

test('nothing can be written, and nothing outside can be reached', async () => {
  const script = (w) => {
    const [[root]] = w.preopens.getDirectories();
    const open = (path, how = {}, access = { read: true }) => root.openAt({}, path, how, access);
    const attempts = [
      ...['..', 'a/../../etc/passwd', '/etc/passwd', 'etc/passwd', 'a/d/x'].map((path) => () => open(path)),
      () => open('new', { create: true }),
      () => open('big', {}, { write: true }),
      () => root.unlinkFileAt('big'),
      () => open('a').read(1n, 0n),
    ];
    return attempts.map((run) => w.attempt(run).error);
  };
  assert.deepEqual(await guest.evaluate(script), [
    ...Array(3).fill('not-permitted'),
    'no-entry',
    'not-directory',
    ...Array(3).fill('read-only'),
    'is-directory',
  ]);
});

test('clocks run, a sleep lasts, and randomness differs', async () => {
  const script = (w) => {
    const before = w.monotonic.now();
    w.sleep(40);
    return {
      slept: w.monotonic.now() - before,
      seconds: w.wall.now().seconds,
      random: w.random.getRandomBytes(16n).join(),
    };
  };
  const earliest = Math.floor(Date.now() / 1_000);
  const [first, second] = [await guest.evaluate(script), await guest.evaluate(script)];
  assert.ok(first.slept >= 40e6 && first.seconds >= earliest && first.seconds <= Date.now() / 1_000);
  assert.notEqual(first.random, second.random);
  assert.match(
    (await guest.evaluate((w) => w.random.getRandomBytes(2n ** 40n))).failure,
    /more than 1048576 random bytes/,
  );
});

test('output becomes log lines, and is cut off at the limit', async () => {
  const { logs, evaluate } = mount(compiled);
  await evaluate((w) => {
    const out = w.stdout.getStdout();
    for (const byte of w.bytes('é\r\nunfinished')) out.blockingWriteAndFlush(Uint8Array.of(byte));
    w.stderr.getStderr().blockingWriteAndFlush(w.bytes('oh\n'));
    w.logging.log('critical', 'db', 'down');
  });
  const lines = logs.splice(0).map(({ level, source, text }) => `${level} ${source} ${text}`);
  assert.deepEqual(lines, ['info stdout é', 'warn stderr oh', 'error log db: down', 'info stdout unfinished']);
  await evaluate((w) => w.stdout.getStdout().blockingWriteAndFlush(w.bytes('a\n'.repeat(5_000))));
  assert.equal(logs.length, 501);
  assert.match(logs[500].text, /more output is dropped/);
});

test('what the host holds for a guest is bounded, and given back', async () => {
  const hoard = (w) => {
    const chunk = new Uint8Array(1 << 20);
    const kept = [];
    for (;;) {
      const body = new w.http.OutgoingRequest(new w.http.Fields()).body();
      kept.push(body);
      body.write().blockingWriteAndFlush(chunk);
    }
  };
  assert.match((await guest.evaluate(hoard)).failure, /memory: it made the host hold more than 16777216 bytes/);
  assert.equal(guest.engine.ledger.held(UNIT.bufferBytes), 0);
});
