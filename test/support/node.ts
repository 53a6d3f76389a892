import assert from 'node:assert/strict';
import { copyFileSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { certificateFor } from './certificates.ts';
import { send, speakTls } from './http.ts';
import { afterEachTest } from './lifetime.ts';
import { guestFile, SHARED_CACHE } from './paths.ts';
import { maki, mustMaki, scratch, startMaki, until } from './processes.ts';

/** Stands for a built test guest among a project's files. */
export const guest = (name) => ({ copy: guestFile(name) });

export function writeFiles(folder, files) {
  for (const [path, content] of Object.entries(files)) {
    const file = join(folder, path);
    mkdirSync(dirname(file), { recursive: true });
    if (content.copy && !Buffer.isBuffer(content)) copyFileSync(content.copy, file);
    else if (content.link && typeof content !== 'string') symlinkSync(content.link, file);
    else writeFileSync(file, content);
  }
  return folder;
}

/** A project of one domain, `site.test`, whose folder holds `files`. Returns its makiatto.toml. */
export function project(files, toml = '', name = 'site.test') {
  const folder = writeFiles(scratch(), { 'makiatto.toml': `[[domain]]\nname = "${name}"\npath = "public"\n${toml}` });
  mkdirSync(join(folder, 'public'));
  writeFiles(join(folder, 'public'), files);
  return join(folder, 'makiatto.toml');
}

export const rewrite = (config, files) => writeFiles(join(dirname(config), 'public'), files);

export const functionOf = (path, more = '') => `[[domain.functions]]\npath = "${path}"\n${more}\n`;

export function dataFolder() {
  const folder = scratch();
  mkdirSync(join(SHARED_CACHE, 'prepared'), { recursive: true });
  symlinkSync(join(SHARED_CACHE, 'prepared'), join(folder, 'prepared'));
  return folder;
}

const nodes = new Set();
/** Idle instances stay on the ledger until they are trimmed. The sandbox's own tests drop them, and check those too. */
const HELD = /^maki_ledger_held\{.*unit="(?!instance)\w+".* (?!0$)/;

/** A node that has ended holds nothing. */
async function assertSettled(node) {
  const held = async () =>
    (await node.admin('/metrics').catch(() => ({ text: '' }))).text.split('\n').filter((line) => HELD.test(line));
  await until(async () => (await held()).length === 0, '', 20_000).catch(() => {});
  assert.deepEqual(await held(), []);
}

afterEachTest(() => Promise.all([...nodes].map(assertSettled)));

/** Starts `maki serve`, `gateway` or `executor` on loopback, and waits until it is ready. It has one process of each role unless it is `sized` to the machine. */
export async function startNode(
  flags = [],
  { command = 'serve', dataDir = dataFolder(), env, program, sized, on, cwd } = {},
) {
  const hostname = on?.console ?? '127.0.0.1';
  const own = ['--data-dir', dataDir, '--host', hostname, '--port', 0, '--admin-host', hostname, '--admin-port', 0];
  // As variables, because older builds know no --gateways.
  const counts = sized ? {} : { MAKI_EXECUTORS: '1', MAKI_GATEWAYS: '1' };
  const process = startMaki([command, ...own, ...flags], { env: { ...counts, ...env }, program, on, cwd });
  const [line] = await process.waitFor(/^.*"ready: .*\n/m);
  const { port, httpsPort, adminPort, listener } = JSON.parse(line);
  const admin = (path) => send(adminPort, path, { hostname });
  nodes.add(process);
  process.ended.then(() => nodes.delete(process));
  return Object.assign(process, {
    ...{ dataDir, port, httpsPort, adminPort, listener, admin },
    get: (path, options) => send(process.port, path, { hostname, ...options }),
    /** The JSON that a scriptable handler answers with. */
    async evaluate(path, script, data) {
      const response = await send(process.port, path, { hostname, script, data });
      if (response.status !== 200) throw new Error(`status ${response.status}\n${process.output.slice(-1_500)}`);
      return response.json;
    },
    maki: (...args) => maki([...args, '--data-dir', dataDir], { program, on }),
    json: async (...args) =>
      JSON.parse((await mustMaki([...args, '--json', '--data-dir', dataDir], { program, on })).stdout),
    sync: (config, ...more) => process.json('sync', '--config', config, ...more),
    /** The sum of the series whose line matches. */
    async metric(pattern) {
      const lines = (await admin('/metrics')).text.split('\n').filter((it) => !it.startsWith('#') && pattern.test(it));
      return lines.reduce((sum, it) => sum + Number(it.split(' ').at(-1)), 0);
    },
    async pids(role) {
      const { nodes } = await process.json('status');
      return nodes.flatMap((node) => node[`${role}s`].map(({ pid }) => pid));
    },
  });
}

/** A node whose `port` and `get` speak `protocol` over TLS. Its certificate is for no domain, so none redirects. */
export async function startSecureNode(protocol, flags = [], options = undefined) {
  const node = await startNode(['--https-port', 0, ...flags], options);
  const { cert, certFile, keyFile } = await certificateFor(['tls.test']);
  const tls = { servername: 'tls.test', ca: cert };
  await node.json('cert', 'add', certFile, keyFile);
  speakTls(node.httpsPort, protocol, tls);
  return Object.assign(node, { tls, plainPort: node.port, port: node.httpsPort });
}

/** The ways into a node. Behind `uws`, bodies take the bus, and behind the others the lane. */
const WAYS = {
  auto: (flags, options) => startNode(flags, options),
  uws: (flags, options) => startNode([...flags, '--listener', 'uws', '--lane', 'off'], options),
  node: (flags, options) => startNode([...flags, '--listener', 'node'], options),
  tls: (flags, options) => startSecureNode('http/1.1', flags, options),
  h2: (flags, options) => startSecureNode('h2', flags, options),
};

/** One node for each way, all serving the project. */
export async function startNodes(config, flags, { ways = Object.keys(WAYS), ...options } = {}) {
  const nodes = {};
  for (const way of ways) {
    const node = await WAYS[way](flags, options);
    await node.sync(config);
    await until(async () => (await node.metric(/^maki_gateway_lanes/)) === (way === 'uws' ? 0 : 1), 'the lane');
    nodes[way] = node;
  }
  return nodes;
}
