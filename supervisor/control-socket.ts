// Each supervisor takes orders on a Unix socket in its data folder, which only that folder's owner can reach.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, existsSync, mkdirSync, openSync, readdirSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { codeOf, messageOf, UserError } from '../config/errors.ts';
import type { Program } from './tuning.ts';

export interface ReloadOrder {
  program: Program;
  /** Without it, the node's own. */
  drainMs?: number;
}

export interface Reloaded {
  gateways: number;
  executors: number;
}

const folderOf = (dataDir: string): string => join(dataDir, 'control');

/** A socket's path may have only about 100 bytes, so the folder is named by a descriptor where that is possible. */
function shortPathOf(folder: string): string {
  return existsSync('/proc/self/fd') ? `/proc/self/fd/${openSync(folder, 'r')}` : folder;
}

export function controlSockets(dataDir: string): string[] {
  return existsSync(folderOf(dataDir)) ? readdirSync(folderOf(dataDir)) : [];
}

/** Returns the function that closes the socket. */
export async function takeOrders(
  dataDir: string,
  reload: (order: ReloadOrder) => Promise<Reloaded>,
): Promise<() => void> {
  const [folder, name] = [folderOf(dataDir), randomBytes(6).toString('hex')];
  mkdirSync(folder, { recursive: true });
  chmodSync(folder, 0o700);
  const server = createServer({ allowHalfOpen: true }, async (socket) => {
    socket.on('error', () => {});
    const answer = await json(socket.iterator({ destroyOnReturn: false }))
      .then((order) => reload(order as ReloadOrder))
      .catch((error) => ({ error: messageOf(error) }));
    socket.end(JSON.stringify(answer));
  });
  await once(server.unref().listen(join(shortPathOf(folder), name)), 'listening');
  return () => rmSync(join(folder, name), { force: true });
}

/** Reloads every node that runs on the folder, and removes the sockets of those that were killed. */
export async function orderReload(dataDir: string, order: ReloadOrder): Promise<Reloaded[]> {
  const [folder, done] = [shortPathOf(folderOf(dataDir)), [] as Reloaded[]];
  for (const name of controlSockets(dataDir)) {
    try {
      const answer = (await json(connect(join(folder, name)).end(JSON.stringify(order)))) as Reloaded & {
        error?: string;
      };
      if (answer.error) throw new UserError(answer.error);
      done.push(answer);
    } catch (error) {
      if (error instanceof SyntaxError) throw new UserError('the node stopped during the reload.');
      if (codeOf(error) !== 'ECONNREFUSED' && codeOf(error) !== 'ENOENT') throw error;
      rmSync(join(folder, name), { force: true });
    }
  }
  return done;
}
