// The steps of docs/operations.md, as they stand there, on machines of their own. Then each machine's link is cut.
import assert from 'node:assert/strict';
import { copyFileSync, cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { certificateFor } from '../support/certificates.ts';
import { load, send, statuses } from '../support/http.ts';
import { addHost, inOwnNamespaces, sh } from '../support/network.ts';
import { functionOf, guest, project, rewrite, writeFiles } from '../support/node.ts';
import { ROOT, SHARED_CACHE } from '../support/paths.ts';
import { descendants, maki, mustMaki, scratch, startMaki, until } from '../support/processes.ts';

const PAGE = readFileSync(join(ROOT, 'docs/operations.md'), 'utf8');

/** The commands under a heading, each with the machine that its comment names. */
function stepsOf(heading) {
  const [section] = PAGE.split(`# ${heading}\n`)[1].split('\n#');
  const lines = [...section.matchAll(/```sh\n(.*?)```/gs)].flatMap(([, block]) => block.trim().split('\n'));
  return lines.map((line) => ({
    args: line.split('#')[0].trim().split(/\s+/).slice(1),
    name: /# on (\w+)/.exec(line)?.[1] ?? 'laptop',
  }));
}

await inOwnNamespaces(import.meta.filename, async () => {
  const source = project(
    { 'index.html': 'first', 'note.txt': 'noted', 'run.wasm': guest('handler') },
    `aliases = ["secure.test"]\n${functionOf('run.wasm', 'env = { SECRET = "hunter22" }\ntimeout_ms = 10000')}`,
  );
  const machines = {};
  for (const name of ['one', 'two', 'three', 'shop', 'laptop']) {
    const [on, cwd, home] = [await addHost(name), scratch(), scratch()];
    cpSync(dirname(source), cwd, { recursive: true });
    for (const folder of [join(home, 'maki'), join(SHARED_CACHE, 'prepared')]) mkdirSync(folder, { recursive: true });
    symlinkSync(join(SHARED_CACHE, 'prepared'), join(home, 'maki/prepared'));
    const env = { XDG_DATA_HOME: home, MAKI_EXECUTORS: '1', MAKI_ADMIN_HOST: on.console, MAKI_HTTPS_PORT: '8443' };
    const get = (path, options) => send(8080, path, { hostname: on.console, ...options });
    machines[name] = { name, on, cwd, options: { on, cwd, env }, get };
  }
  const names = Object.values(machines).map(({ name, on }) => `${on.address} ${name}.example.com\n`);
  sh(`mount --bind ${writeFiles(scratch(), { hosts: `127.0.0.1 localhost\n${names.join('')}` })}/hosts /etc/hosts`);
  const { one, shop, laptop } = machines;
  const nodes = ['one', 'two', 'three', 'shop'].map((name) => machines[name]);

  const serve = async (machine, args = machine.args) => {
    await machine.process?.stop();
    Object.assign(machine, { args, process: startMaki(args, machine.options) });
  };
  const isUp = (machine) => machine.process.waitFor(/"ready: /);
  async function follow(heading) {
    for (const { args, name } of stepsOf(heading)) {
      const machine = machines[name];
      const file = args[args.indexOf('--member') + 1];
      if (args[0] !== 'serve') {
        await Promise.all(nodes.filter((it) => it.process).map(isUp));
        await mustMaki(args, machine.options);
        continue;
      }
      if (file !== 'serve') copyFileSync(join(laptop.cwd, 'cluster', file), join(machine.cwd, file));
      await serve(machine, args);
    }
    await Promise.all(nodes.filter((it) => it.process).map(isUp));
  }
  const deploy = (...args) => maki([...args, '--member', 'cluster/deployer.maki-member'], laptop.options);
  const edit = (text) => rewrite(join(laptop.cwd, 'makiatto.toml'), { 'index.html': text });
  const count = async (machine) =>
    machine.get('/run', { script: (w) => w.atomics.increment(w.store.open(''), 'count', 1n) });
  const stateless = (w) =>
    `${w.config.get('SECRET')} ${w.readAll(w.preopens.getDirectories()[0][0].openAt({}, 'note.txt', {}, { read: true }).readViaStream(0n))}`;
  const { cert, certFile, keyFile } = await certificateFor(['secure.test']);
  const securely = async ({ on }) =>
    (await send(8443, '/note.txt', { hostname: on.console, host: 'secure.test', tls: { ca: cert } })).text;

  test('one machine grows to three and an edge, with its releases, certificates and keys', async () => {
    await follow('One machine');
    await mustMaki(['cert', 'add', certFile, keyFile], one.options);
    assert.equal((await count(one)).json, 1);
    await follow('Three machines');
    await follow('An edge');
    await follow('Nodes that are missing');
    for (const [at, machine] of nodes.entries()) {
      assert.deepEqual([(await machine.get('/')).text, (await count(machine)).json], ['first', at + 2]);
      assert.equal(await until(() => securely(machine)), 'noted');
    }
  });

  test('it is backed up, restored and upgraded', async () => {
    await follow('Backup');
    await follow('Upgrade');
    assert.equal((await count(machines.two)).json, 6);
  });

  test('each link is cut in turn under load: all keep serving, and no acknowledged write is lost', async (t) => {
    const paced = (request) => load(() => sleep(40).then(request), 1);
    const steady = nodes.flatMap((it) => [
      paced(() => it.get('/')),
      paced(() => it.get('/run', { script: stateless })),
    ]);
    const counting = nodes.map((it) => paced(() => count(it)));
    t.after(() => Promise.all([...steady, ...counting].map((traffic) => traffic.stop())));
    const counted = (at) =>
      counting[at].outcomes.map(({ status, json }) => status === 200 && json).filter(Number.isInteger);
    const countsGoOn = (at) =>
      ((goal) => until(() => counted(at).length > goal, `counts on ${nodes[at].name}`, 90_000))(counted(at).length + 2);

    for (const [at, machine] of nodes.entries()) {
      machine.on.cut();
      await until(async () => /unavailable/.test((await count(machine)).text));
      const before = counted(at).length;
      await Promise.all([0, 1, 2, 3].filter((other) => other !== at).map(countsGoOn));
      edit(`without ${machine.name}`);
      const { code, stderr } = await deploy('sync');
      assert.deepEqual([code, stderr.includes(`the node ${machine.name} is missing`)], [0, true], stderr);
      assert.notEqual((await machine.get('/')).text, `without ${machine.name}`);
      assert.equal(counted(at).length, before);
      machine.on.mend();
      await countsGoOn(at);
      for (const it of nodes) await until(async () => (await it.get('/')).text === `without ${machine.name}`);
    }
    const outcomes = await Promise.all(steady.map((traffic) => traffic.stop()));
    for (const [at, { name }] of nodes.entries()) {
      const [files, calls] = outcomes.slice(2 * at);
      // A busy core passes calls on to the others, and loses those that meet a cut. An edge passes none on.
      const lost =
        name === 'shop' ? [] : calls.filter(({ status, json }) => status === 502 && json.code === 'executor_lost');
      t.diagnostic(`${name} lost ${lost.length} of ${calls.length} calls`);
      assert.deepEqual(statuses([...files, ...calls.filter((call) => !lost.includes(call))]), [200], name);
      assert.ok(lost.length < calls.length / 100, `${name} lost ${lost.length} of ${calls.length} calls`);
    }
    await Promise.all(counting.map((traffic) => traffic.stop()));
    // A lost write would hand the same count out twice.
    const counts = [0, 1, 2, 3].flatMap(counted);
    assert.equal(new Set(counts).size, counts.length);
  });

  test('a cut-off edge serves after a restart of any of its processes, and of them all', async () => {
    shop.on.cut();
    const serves = async () => {
      await until(async () => (await shop.get('/run', { script: stateless })).json === 'hunter22 noted');
      assert.deepEqual([(await shop.get('/')).text, await securely(shop)], ['without shop', 'noted']);
    };
    for (const title of ['maki-executor', 'maki-gateway', 'nats-server']) {
      const pid = descendants(shop.process.child.pid).find((it) =>
        readFileSync(`/proc/${it}/comm`, 'utf8').startsWith(title),
      );
      process.kill(pid, 'SIGKILL');
      await until(() => !descendants(shop.process.child.pid).includes(pid));
      await serves();
    }
    await serve(shop);
    await isUp(shop);
    assert.equal((await send(9464, '/ready', { hostname: shop.on.console })).status, 200);
    await serves();
    assert.match((await count(shop)).text, /unavailable/);
    assert.match((await maki(['status'], shop.options)).stdout, /PROBLEMS\nshop: .*may be cut off/);
    shop.on.mend();
    await until(async () => Number.isInteger((await count(shop)).json));
  });

  test('a leader that is cut off acknowledges no write, and its stale reads end', async () => {
    const leads = async ({ on }) =>
      /^maki_storage_copy_lag.*KV_maki-state/m.test((await send(9464, '/metrics', { hostname: on.console })).text);
    const cores = nodes.slice(0, 3);
    const leader = await until(async () => cores[(await Promise.all(cores.map(leads))).indexOf(true)]);
    const other = cores.find((it) => it !== leader);
    const read = async (machine) =>
      (await machine.get('/run', { script: (w) => w.text(w.store.open('').get('k')) })).text;
    const set = (w, [key, text]) => w.store.open('').set(key, w.bytes(text)) ?? 'stored';
    const write = async (machine, text, key = 'k') =>
      (await machine.get('/run', { script: set, data: [key, text] })).text;
    await until(async () => (await write(leader, 'old')) === '"stored"');
    leader.on.cut();
    assert.equal(await read(leader), '"old"');
    assert.match(await write(leader, 'in doubt', 'other'), /unavailable/);
    await until(async () => (await write(other, 'new')) === '"stored"');
    await until(async () => /unavailable/.test(await read(leader)));
    leader.on.mend();
    await until(async () => (await read(leader)) === '"new"');
  });
});
