import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { load, open, statuses } from './support/http.ts';
import { functionOf, guest, project, startNode, startSecureNode } from './support/node.ts';
import { ROOT } from './support/paths.ts';
import { isAlive, maki, scratch, until } from './support/processes.ts';

const film = randomBytes(40_000_000);
const config = project(
  { 'index.html': 'home', film, 'run.wasm': guest('handler') },
  functionOf('run.wasm', 'timeout_ms = 20000'),
);

/** A copy of this build, installed elsewhere under another version. `edits` change its files. */
function install(version, edits = {}) {
  const folder = scratch();
  cpSync(join(ROOT, 'dist'), join(folder, 'dist'), { recursive: true });
  for (const name of ['node_modules', 'wit']) symlinkSync(join(ROOT, name), join(folder, name));
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ type: 'module', version }));
  for (const [file, edit] of Object.entries(edits))
    writeFileSync(join(folder, 'dist', file), edit(readFileSync(join(folder, 'dist', file), 'utf8')));
  return join(folder, 'dist/cli/maki.js');
}

const reload = (node, program, ...flags) => maki(['reload', '--data-dir', node.dataDir, ...flags], { program });
const processesOf = async (node) =>
  (await node.json('status')).nodes.flatMap((it) => [...it.gateways, ...it.executors]);
/** A download whose visitor has stopped reading. */
const stalled = async (node) =>
  (
    await once(
      open(node.port, '/film')
        .on('error', () => {})
        .end(),
      'response',
    )
  )[0].on('error', () => {});
const later = install('9.9.9');

for (const [way, start] of Object.entries({
  'two gateways': () => startNode(['--gateways', 2]),
  '--listener uws': () => startNode(['--listener', 'uws']),
  '--listener node': () => startNode(['--listener', 'node']),
  TLS: () => startSecureNode('http/1.1'),
})) {
  test(`a reload refuses nobody, and a slow download goes on (${way})`, async () => {
    const node = await start();
    await node.sync(config);
    const [before, download] = [await processesOf(node), await stalled(node)];
    const traffics = [
      load(() => node.get('/', { agent: false }), 4),
      load(() => node.get('/run', { script: (w) => w.sleep(20) }), 4),
      load(() => node.admin('/ready'), 1),
    ];
    const { code, output } = await reload(node, later);
    const seen = traffics[1].outcomes.length;
    await until(() => traffics[1].outcomes.length > seen + 50);
    for (const outcomes of await Promise.all(traffics.map((traffic) => traffic.stop())))
      assert.deepEqual(statuses(outcomes), [200]);
    assert.equal(code, 0, output);
    assert.deepEqual(
      (await processesOf(node)).map(({ version }) => version),
      before.map(() => '9.9.9'),
    );
    assert.ok(Buffer.concat(await Array.fromAsync(download)).equals(film));
    assert.equal(await node.stop(), 0);
    assert.deepEqual(
      before.filter(({ pid }) => isAlive(pid)),
      [],
    );
  });
}

test('a version that cannot start, or cannot run a function, replaces nothing', async () => {
  const node = await startNode();
  await node.sync(config);
  const pids = async () => (await processesOf(node)).map(({ pid }) => pid).sort();
  const before = await pids();
  const broken = {
    'it is broken': { 'executor/executor.js': () => 'throw new Error("it is broken")' },
    'cannot serve site.test': {
      'executor/releases/deployment.js': (code) => code.replace('async warm() {', '$& throw new Error("no");'),
    },
  };
  for (const [reason, edits] of Object.entries(broken)) {
    const { code, stderr } = await reload(node, install('9.9.9', edits));
    assert.deepEqual([code, stderr.includes(reason), stderr.includes('Nothing was replaced')], [1, true, true], stderr);
    assert.deepEqual([await pids(), await node.evaluate('/run', () => 'runs')], [before, 'runs']);
  }
  await node.stop();
  assert.match((await reload(node)).stderr, /no Maki node that can reload is running in/);
});

test('--drain-ms ends what is left, for a reload and for a stop', async () => {
  const node = await startNode(['--drain-ms', 3_600_000]);
  await node.sync(config);
  const [[old], download] = [await node.pids('gateway'), await stalled(node)];
  assert.equal((await reload(node, undefined, '--drain-ms', 100)).code, 0);
  await until(() => !isAlive(old), undefined, 20_000);
  await assert.rejects(Array.fromAsync(download));
  await node.stop();

  const hasty = await startNode(['--drain-ms', 100], { dataDir: node.dataDir });
  await stalled(hasty);
  hasty.stop();
  await until(() => !isAlive(hasty.child.pid), undefined, 20_000);
});
