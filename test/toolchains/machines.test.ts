// Faults of a machine: a full disk, a power cut, a second container, and a NATS server that goes away.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { startCluster } from '../support/cluster.ts';
import { CORES, loopbackAddresses, writeMembers } from '../support/members.ts';
import { addHost, inOwnNamespaces, sh } from '../support/network.ts';
import { functionOf, guest, project, startNode } from '../support/node.ts';
import { SHARED_CACHE } from '../support/paths.ts';
import { maki, mustRun, run, scratch, until } from '../support/processes.ts';

await inOwnNamespaces(import.meta.filename, async () => {
  const config = project(
    { 'index.html': 'home', 'run.wasm': guest('handler') },
    functionOf('run.wasm', 'timeout_ms = 20000'),
  );
  const put = (node, key, bytes = 1) =>
    node.evaluate('/run', (w, [key, bytes]) => w.store.open('').set(key, new Uint8Array(bytes)) ?? 'stored', [
      key,
      bytes,
    ]);
  const keysOf = (node) => node.evaluate('/run', (w) => w.store.open('').listKeys(undefined).keys);
  /** A data folder on a file system of its own. */
  const mounted = (t, source) => {
    const folder = scratch();
    sh(
      `mount ${source} ${folder}; mkdir -p ${SHARED_CACHE}/prepared; ln -sfn ${SHARED_CACHE}/prepared ${folder}/prepared`,
    );
    t.after(() => sh(`umount --lazy ${folder}`));
    return folder;
  };

  test('a second container is refused the data folder, until the first has ended', async () => {
    const [first, other] = [await startNode(), await addHost('other')];
    const elsewhere = scratch();
    // It has another network, and the folder under another name.
    const on = {
      ...other,
      enter: [
        ...other.enter,
        'unshare',
        '--mount',
        'sh',
        '-c',
        `mount --bind ${first.dataDir} ${elsewhere} && exec "$@"`,
        'sh',
      ],
    };
    const { code, stderr } = await maki(['serve', '--data-dir', elsewhere], { on });
    assert.deepEqual([code, stderr.includes(`another Maki node is using ${elsewhere}`)], [1, true], stderr);
    await first.sync(config);
    await first.stop('SIGKILL');
    const second = await startNode([], { dataDir: elsewhere, on });
    assert.equal((await second.get('/')).text, 'home');
    await second.stop();
  });

  test('a full disk shows, and once there is room the node writes again, with nothing lost', async (t) => {
    const dataDir = mounted(t, '-t tmpfs -o size=96m none');
    const node = await startNode([], { dataDir });
    await node.sync(config);
    assert.equal(await put(node, 'before'), 'stored');
    sh(`cat /dev/zero >${dataDir}/filler 2>&- || true`);
    assert.match(JSON.stringify(await put(node, 'during', 400_000)), /unavailable or full/);
    const refusal = await until(async () => ((it) => it.status === 503 && it.text)(await node.admin('/ready')));
    assert.match(refusal, /JetStream cannot write/);
    await until(async () =>
      /PROBLEMS\n(.*\n)*.*the disk that holds .* is full/.test((await node.maki('status')).stdout),
    );
    assert.equal((await node.get('/')).text, 'home');

    rmSync(join(dataDir, 'filler'));
    await until(async () => (await put(node, 'after', 400_000)) === 'stored');
    await until(async () => (await node.admin('/ready')).status === 200);
    assert.deepEqual(
      (await keysOf(node)).filter((key) => key !== 'during'),
      ['before', 'after'],
    );
    await node.sync(project({ big: randomBytes(8e6) }, '', 'big.test'));
    await until(async () => !(await node.maki('status')).stdout.includes('PROBLEMS'));
    await node.stop();
  });

  test("a core's full disk shows, the others go on, and it catches up once there is room", async (t) => {
    const [cluster, dataDir] = [await writeMembers(await loopbackAddresses()), mounted(t, '-t tmpfs -o size=2g none')];
    const [full, ...others] = await Promise.all(
      CORES.map((name, at) => cluster.start(name, at === 0 ? { dataDir } : {})),
    );
    await full.sync(config);
    sh(`mount -o remount,size=64m ${dataDir}; cat /dev/zero >${dataDir}/filler 2>&- || true`);
    await until(async () => (await put(others[0], 'during', 400_000)) === 'stored');
    await until(async () => (await full.admin('/ready')).text.includes('JetStream cannot write'));
    rmSync(join(dataDir, 'filler'));
    await until(async () => (await full.metric(/^maki_storage_bytes.*KV_maki-state/)) > 400_000);
    await until(async () => (await full.admin('/ready')).status === 200);
    await others[0].stop();
    await until(async () => (await put(full, 'after')) === 'stored');
    assert.deepEqual(await keysOf(full), ['during', 'after']);
    await Promise.all([full.stop(), others[1].stop()]);
  });

  /** A copy of a mounted disk's image has what reached the disk, and nothing that was only in memory. */
  async function afterPowerCut(t, flags) {
    const [disk, copy] = [join(scratch(), 'disk'), join(scratch(), 'disk')];
    sh(`truncate -s 200M ${disk}; mkfs.ext4 -q ${disk}`);
    const node = await startNode(flags, { dataDir: mounted(t, `-o loop,commit=600 ${disk}`) });
    await node.sync(config);
    sh(`sync -f ${node.dataDir}`);
    for (let key = 0; key < 20; key++) assert.equal(await put(node, String(key)), 'stored');
    sh(`cp --sparse=always ${disk} ${copy}`);
    await node.stop();
    const again = await startNode([], { dataDir: mounted(t, `-o loop ${copy}`) });
    return keysOf(again).finally(() => again.stop());
  }

  const skip = (await run('losetup', ['--find'])).code !== 0 && 'this machine has no loop device';
  test('a power cut loses no acknowledged write, though with --durability periodic it does', { skip }, async (t) => {
    assert.equal((await afterPowerCut(t, [])).length, 20);
    assert.ok((await afterPowerCut(t, ['--durability', 'periodic'])).length < 20);
  });

  test("with deploy/nats.conf: processes return to their server, and the operator works with NATS's own command line", async () => {
    const cluster = await startCluster();
    const [home, , doomed] = cluster.servers;
    const startAtHome = (command) => startNode(['--nats', cluster.urlOf(command).split(',')[0]], { command });
    const [gateway] = [await startAtHome('gateway'), await startAtHome('executor')];
    await cluster.deploy('sync', '--config', config);
    assert.equal(await put(gateway, 'kept'), 'stored');
    assert.equal((await home.monitor('/jsz')).config.sync_always, true);
    const clientsOf = async (server) => (await server.monitor('/connz')).connections.length;
    const clients = await clientsOf(home);
    await home.process.stop('SIGKILL');
    await until(async () => (await put(gateway, 'away')) === 'stored');
    home.restart();
    await until(async () => (await clientsOf(home)) === clients);
    assert.deepEqual(await Promise.all(cluster.servers.slice(1).map(clientsOf)), [0, 0]);
    await until(async () => (await home.monitor('/healthz')).status === 'ok');

    const [folder, operator] = [join(scratch(), 'state'), cluster.urlOf('operator').split(',')[0]];
    await mustRun('nats', [
      '--no-context',
      '--server',
      operator,
      'stream',
      'backup',
      'KV_maki-state',
      folder,
      '--no-progress',
    ]);
    assert.match(sh(`cat ${folder}/backup.json`), /KV_maki-state/);
    const removePeer = (url) => maki(['cluster', 'remove-peer', doomed.name, '--nats', url]);
    assert.match((await removePeer(operator)).stderr, /is up. Stop it first/);
    await doomed.process.stop('SIGKILL');
    assert.match((await removePeer(cluster.urlOf('deployer'))).stderr, /operator's rights/);
    assert.equal((await removePeer(operator)).code, 0);
    await until(async () => (await home.monitor('/jsz')).meta_cluster.cluster_size === 2);
    await until(async () => (await keysOf(gateway)).includes('kept'));
  });
});
