import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { openSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, UserError } from '../config/errors.ts';
import { sha256 } from '../sync/formats.ts';
import { loadLibc } from '../system/libc.ts';

/** The NATS server of a node that was just killed needs a moment to end. */
const WAIT_MS = 5_000;
const EXCLUSIVE_AT_ONCE = 2 | 4;

const inUse = (dataDir: string): UserError =>
  new UserError(`another Maki node is using ${dataDir}. Stop it, or choose another folder with --data-dir.`);

/** The first release knows only this lock, which holds within one network namespace. */
async function lockBySocket(dataDir: string): Promise<void> {
  const name = `maki-${sha256(Buffer.from(dataDir)).slice(0, 24)}`;
  const path = process.platform === 'linux' ? `\0${name}` : join(tmpdir(), name);
  const probe = connect(path);
  const held = await once(probe, 'connect').then(
    () => true,
    () => false,
  );
  probe.destroy();
  if (!held && process.platform !== 'linux') rmSync(path, { force: true });
  const server = createServer((socket) => socket.destroy()).unref();
  await once(server.listen(path), 'listening').catch((error) => {
    throw codeOf(error) === 'EADDRINUSE' ? inUse(dataDir) : error;
  });
}

/** The lock belongs to the open file, so it outlasts the program that takes it. That spares this process a library. */
function tryToLock(descriptor: number): boolean | undefined {
  const { error, status, stderr } = spawnSync('flock', ['-n', '3'], {
    stdio: ['ignore', 'ignore', 'pipe', descriptor],
  });
  if (!error) return stderr.length > 0 ? undefined : status === 0;
  const libc = loadLibc();
  return libc && libc.flock(descriptor, EXCLUSIVE_AT_ONCE) === 0;
}

/**
 * Two NATS servers would ruin one store. The lock holds across containers, until every process with the returned
 * descriptor has ended, however that happens.
 */
export async function lockDataDir(dataDir: string, warn: (text: string) => void): Promise<number> {
  await lockBySocket(dataDir);
  const descriptor = openSync(join(dataDir, 'lock'), 'a', 0o600);
  for (const giveUpAt = performance.now() + WAIT_MS; performance.now() < giveUpAt; await sleep(100)) {
    const isLocked = tryToLock(descriptor);
    if (isLocked === undefined && process.platform === 'linux')
      warn(`files in ${dataDir} cannot be locked, so a node in another container would not be refused`);
    if (isLocked !== false) return descriptor;
  }
  throw inUse(dataDir);
}
