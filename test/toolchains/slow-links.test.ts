// What arrives over slow links. How long it takes is for the benchmark "links".
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { load, statuses } from '../support/http.ts';
import { startNats } from '../support/nats.ts';
import { addHost, inOwnNamespaces } from '../support/network.ts';
import { functionOf, guest, project, rewrite, startNode } from '../support/node.ts';
import { mustMaki, startMaki, until } from '../support/processes.ts';
import { randomFiles, startHub } from '../support/slow-links.ts';

const MB = 1_000_000;

await inOwnNamespaces(import.meta.filename, async () => {
  const hub = await startHub();
  const [far, near] = [await addHost('far', { delayMs: 75 }), await addHost('near', { delayMs: 15 })];
  const deployer = hub.as('deployer', hub.on);
  // With the default time limit.
  const config = project({ 'run.wasm': guest('handler') }, functionOf('run.wasm'));
  await deployer.json('sync', '--config', config);
  const arrived = async (node, files, host) => {
    for (const [name, bytes] of Object.entries(files))
      assert.ok((await node.get(`/${name}`, { host })).bytes.equals(bytes), name);
  };
  // Each call reads and then writes, so it crosses the link twice.
  const count = (w, key) => w.atomics.increment(w.store.open(''), key, 1n);
  const calling = (node) =>
    load(() => sleep(100).then(() => node.get('/run', { script: count, data: randomUUID() })), 2);
  const assertAllCounted = (outcomes) => {
    assert.deepEqual(statuses(outcomes), [200]);
    assert.deepEqual(
      outcomes.filter(({ json }) => !Number.isInteger(json)).map(({ text }) => text),
      [],
    );
    assert.ok(outcomes.length > 10);
  };

  for (const [mbit, count] of [
    [10, 20],
    [1, 2],
  ]) {
    test(`a sync of ${count} files of 1 MB at ${mbit} Mbit/s with 150 ms of delay sends each byte once`, async () => {
      const [files, before] = [randomFiles(count, MB), far.limit(mbit) ?? far.traffic().sent];
      await hub.as('deployer', far).json('sync', '--config', project(files, '', 'up.test'));
      assert.ok(far.traffic().sent - before < 1.15 * count * MB, `${far.traffic().sent - before}`);
      await arrived(hub.cores[0], files, 'up.test');
    });
  }

  test('a second try resumes, in the middle of a file', async () => {
    far.limit(10);
    const [files, before] = [randomFiles(1, 6 * MB), far.traffic().sent];
    const args = ['sync', '--config', project(files, '', 'up.test'), '--member', hub.fileOf('deployer')];
    const first = startMaki(args, { on: far });
    await until(() => far.traffic().sent - before > 4 * MB);
    await first.stop('SIGKILL');
    await mustMaki(args, { on: far });
    assert.ok(far.traffic().sent - before < 8 * MB, `${far.traffic().sent - before}`);
    await arrived(hub.cores[0], files, 'up.test');
    await deployer.json('domain', 'remove', 'up.test');
  });

  test('an edge fetches 20 MB at 10 Mbit/s once, and 2 MB at 1 Mbit/s, and no call fails', async () => {
    const edge = await hub.start('shop', { on: near }, ['--executors', 2, '--gateways', 2]);
    for (const [mbit, count] of [
      [10, 20],
      [1, 2],
    ]) {
      near.limit(mbit);
      const [files, traffic, before] = [randomFiles(count, MB), calling(edge), near.traffic().received];
      await deployer.json('sync', '--require-all', '--config', rewrite(config, files) && config);
      assertAllCounted(await traffic.stop());
      assert.ok(near.traffic().received - before < 1.25 * count * MB, `${near.traffic().received - before}`);
      await arrived(edge, files);
    }

    near.limit(100);
    const names = Array.from({ length: 150 }, (_, at) => `key ${at}`);
    for (let at = 0; at < 150; at += 25)
      await hub.cores[0].evaluate(
        '/run',
        (w, keys) => keys.map((key) => w.store.open('many').set(key, w.bytes(key))),
        names.slice(at, at + 25),
      );
    assert.deepEqual(await edge.evaluate('/run', (w) => w.store.open('many').listKeys(undefined).keys), names);
    assert.deepEqual(
      await edge.evaluate(
        '/run',
        (w, keys) => w.batch.getMany(w.store.open('many'), keys).map(([, value]) => w.text(value)),
        names,
      ),
      names,
    );
    await edge.stop();
    await Promise.all(hub.cores.map((core) => core.stop()));
  });

  test('nor does a call fail on a node whose NATS server is beyond the slow link', async () => {
    const { url } = await startNats('jetstream {}', hub.on);
    const sync = (files) =>
      mustMaki(
        [
          'sync',
          '--nats',
          url,
          '--config',
          project({ 'run.wasm': guest('handler'), ...files }, functionOf('run.wasm')),
        ],
        { on: hub.on },
      );
    await sync({});
    const node = await startNode(['--nats', url], { on: near });
    near.limit(10);
    const [files, traffic] = [randomFiles(10, MB), calling(node)];
    await sync(files);
    assertAllCounted(await traffic.stop());
    await arrived(node, files);
  });
});
