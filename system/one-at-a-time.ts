import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';

/** So long without its turn, a process goes ahead all the same. */
const MAX_WAIT_MS = 60_000;

/**
 * Runs `work` while no other process of this Linux machine runs work of that name. It only saves effort, so the work
 * must be safe to do twice at once. The turn is a socket, which ends with its process however that ends.
 */
export async function oneAtATime<T>(name: string, work: () => Promise<T>): Promise<T> {
  const path = `\0maki-turn-${createHash('sha256').update(name).digest('hex').slice(0, 24)}`;
  const waiting: Socket[] = [];
  const turn = createServer((socket) => waiting.push(socket.on('error', () => {})));
  const tryToTake = (): Promise<boolean> =>
    once(turn.listen(path), 'listening').then(
      () => true,
      (error) => error.code !== 'EADDRINUSE',
    );
  const patience = AbortSignal.timeout(MAX_WAIT_MS);
  while (!patience.aborted && !(await tryToTake())) {
    const holder = connect(path).resume();
    await once(holder, 'close', { signal: patience }).catch(() => {});
    holder.destroy();
  }
  try {
    return await work();
  } finally {
    turn.close();
    for (const socket of waiting) socket.destroy();
  }
}
