import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import type { BusAddress } from '../bus/connect.ts';
import { codeOf, messageOf, UserError } from '../config/errors.ts';
import { defaultDataDir, writeWhole } from '../config/files.ts';
import { decodeRecord, encodeRecord, FORMAT, sha256 } from '../sync/formats.ts';

/** Lets commands on this machine reach a running node's NATS. */
interface Running {
  format: typeof FORMAT;
  pid: number;
  address: BusAddress;
}

const RUNNING_FILE = 'running.json';

export function projectDataDir(configFile: string): string {
  return join(dirname(resolve(configFile)), '.maki');
}

export function createDataDir(path: string): string {
  try {
    mkdirSync(path, { recursive: true, mode: 0o700 });
    return realpathSync(path);
  } catch (error) {
    throw new UserError(`cannot use ${path} as the data folder: ${messageOf(error)}. Choose another with --data-dir.`);
  }
}

/** Two NATS servers would ruin one store. The lock is a socket, so it ends with this process however that ends. */
export async function lockDataDir(dataDir: string): Promise<void> {
  const name = `maki-${sha256(Buffer.from(dataDir)).slice(0, 24)}`;
  const path = process.platform === 'linux' ? `\0${name}` : join(tmpdir(), name);
  const probe = connect(path);
  const held = await once(probe, 'connect').then(
    () => true,
    () => false,
  );
  probe.destroy();
  if (!held && process.platform !== 'linux') rmSync(path, { force: true });
  await once(
    createServer((socket) => socket.destroy())
      .unref()
      .listen(path),
    'listening',
  ).catch((error) => {
    if (codeOf(error) !== 'EADDRINUSE') throw error;
    throw new UserError(`another Maki node is using ${dataDir}. Stop it, or choose another folder with --data-dir.`);
  });
}

/** Returns the function that withdraws the notice. */
export async function advertise(dataDir: string, address: BusAddress): Promise<() => void> {
  const [file, signpost] = [join(dataDir, RUNNING_FILE), join(defaultDataDir(), 'nodes', String(process.pid))];
  await writeWhole(file, encodeRecord<Running>({ format: FORMAT, pid: process.pid, address }));
  // Without a home to write to, the node is found only through --data-dir.
  const posted = await writeWhole(signpost, dataDir).then(
    () => true,
    () => false,
  );
  return () => {
    if (readRunning(dataDir)?.pid === process.pid) rmSync(file, { force: true });
    if (posted) rmSync(signpost, { force: true });
  };
}

function readRunning(dataDir: string): Running | undefined {
  try {
    const running = decodeRecord<Running>(readFileSync(join(dataDir, RUNNING_FILE)), RUNNING_FILE);
    process.kill(running.pid, 0);
    return running;
  } catch {
    return undefined;
  }
}

function signposts(): string[] {
  const folder = join(defaultDataDir(), 'nodes');
  try {
    return [...new Set(readdirSync(folder).map((name) => readFileSync(join(folder, name), 'utf8')))];
  } catch {
    return [];
  }
}

/** Looks in `given`; without it in the project's folder, then the default one, then for the only node that runs. */
export function findLocalNode(given: string | undefined, configFile: string): { dataDir: string; address: BusAddress } {
  const isLive = (dataDir: string): boolean => readRunning(dataDir) !== undefined;
  const first = (given ? [resolve(given)] : [projectDataDir(configFile), defaultDataDir()]).find(isLive);
  const found = first ? [first] : given ? [] : signposts().filter(isLive);
  if (found.length > 1) throw new UserError(`several nodes run here. Name one with --data-dir: ${found.join(', ')}`);
  const address = found[0] && readRunning(found[0])?.address;
  if (address) return { dataDir: found[0], address };
  throw new UserError(
    `no Maki node is running ${given ? `in ${given}` : 'here'}. Start "maki serve", or name a NATS server with --nats.`,
  );
}
