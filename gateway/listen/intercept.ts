import type { Server, Socket } from 'node:net';
import type { Account } from '../../ledger/ledger.ts';

/**
 * Steps in before a server reads a new connection. One that `admit` gives no account for is closed. One that `divert`
 * takes is the diverter's from then on, with its account.
 */
export function interceptConnections(
  server: Server,
  admit: ((peer: string) => Account | undefined) | undefined,
  divert?: (socket: Socket, account: Account | undefined) => boolean,
): void {
  const ownListeners = server.listeners('connection');
  server.removeAllListeners('connection').on('connection', (socket) => {
    const account = admit && socket.remoteAddress ? admit(socket.remoteAddress) : undefined;
    if (admit && !account) return void socket.destroy();
    if (divert?.(socket, account)) return;
    if (account) socket.on('close', () => account.close());
    for (const serve of ownListeners) serve.call(server, socket);
    if (divert) socket.resume();
  });
}
