import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';

/** Work may take any time on a slow link, so its process gives signs of life. Without them, another goes ahead. */
const SIGN_MS = 5_000;
const SILENCE_MS = 20_000;

/**
 * Runs `work` while no other process of this Linux machine runs work of that name. It only saves effort, so the work
 * must be safe to do twice at once. The turn is a socket, which ends with its process however that ends.
 */
export async function oneAtATime<T>(name: string, work: () => Promise<T>): Promise<T> {
  if (process.platform !== 'linux') return work();
  const path = `\0maki-turn-${createHash('sha256').update(name).digest('hex').slice(0, 24)}`;
  const waiting: Socket[] = [];
  const turn = createServer((socket) => waiting.push(socket.on('error', () => {})));
  const tryToTake = (): Promise<boolean> =>
    once(turn.listen(path), 'listening').then(
      () => true,
      (error) => error.code !== 'EADDRINUSE',
    );
  for (let isSilent = false; !isSilent && !(await tryToTake()); ) {
    const holder = connect(path).resume();
    holder.setTimeout(SILENCE_MS, () => {
      isSilent = true;
      holder.destroy();
    });
    await once(holder, 'close').catch(() => {});
  }
  const signs = setInterval(() => {
    for (const socket of waiting) socket.write('.');
  }, SIGN_MS);
  try {
    return await work();
  } finally {
    clearInterval(signs);
    turn.close();
    for (const socket of waiting) socket.destroy();
  }
}
