import { mkdirSync, readdirSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import type { BusAddress } from '../bus/connect.ts';
import { messageOf, UserError } from '../config/errors.ts';
import { defaultDataDir, writeWhole } from '../config/files.ts';
import { decodeRecord, encodeRecord, FORMAT } from '../sync/formats.ts';
import type { ChildRole } from './messages.ts';

/** How a node's processes, and commands on its machine, reach NATS. */
export interface Access {
  address: BusAddress;
  /** Where they have users of their own. */
  roles?: Partial<Record<ChildRole | 'system', BusAddress>>;
  /** Whether that is a node's own server, with no other. */
  lone?: boolean;
}

interface Running extends Access {
  format: typeof FORMAT;
  pid: number;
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

/** Returns the function that withdraws the notice. */
export async function advertise(dataDir: string, access: Access): Promise<() => void> {
  const [file, signpost] = [join(dataDir, RUNNING_FILE), join(defaultDataDir(), 'nodes', String(process.pid))];
  await writeWhole(file, encodeRecord<Running>({ format: FORMAT, pid: process.pid, ...access }));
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
export function findDataDir(
  given: string | undefined,
  configFile: string,
  isLive: (dataDir: string) => boolean,
): string | undefined {
  const first = (given ? [resolve(given)] : [projectDataDir(configFile), defaultDataDir()]).find(isLive);
  const found = first ? [first] : given ? [] : signposts().filter(isLive);
  if (found.length > 1) throw new UserError(`several nodes run here. Name one with --data-dir: ${found.join(', ')}`);
  return found[0];
}

export function findLocalNode(given: string | undefined, configFile: string): Access & { dataDir: string } {
  const dataDir = findDataDir(given, configFile, (folder) => readRunning(folder) !== undefined);
  const running = dataDir && readRunning(dataDir);
  if (running) return { dataDir, address: running.address, roles: running.roles, lone: running.lone };
  throw new UserError(
    `no Maki node is running ${given ? `in ${given}` : 'here'}. Start "maki serve", or name a NATS server with --nats.`,
  );
}
