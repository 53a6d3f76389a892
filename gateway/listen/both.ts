import type { Server, Socket } from 'node:net';
import { MAX_HEADER_BYTES } from '../../config/limits.ts';
import type { Account } from '../../ledger/ledger.ts';
import type { Libc } from '../../system/libc.ts';
import { clientKey } from '../traffic/addresses.ts';
import { AdoptedConnections } from './adopted.ts';
import { isOrdinaryRequest } from './first-bytes.ts';
import { interceptConnections } from './intercept.ts';
import type { Listener, ListenOptions } from './listener.ts';
import type { Uws } from './load-uws.ts';
import { createNodeServer, listenOn } from './node.ts';
import { createUwsApp } from './uws.ts';

const IPPROTO_TCP = 6;
const TCP_DEFER_ACCEPT = 9;
const MSG_PEEK = 0x2;
const MSG_DONTWAIT = 0x40;
const F_DUPFD_CLOEXEC = 1030;
/** A client that is silent for this long is accepted all the same, and goes to node:http. */
const SILENT_SECONDS = 1;

function descriptorOf(owner: Server | Socket): number {
  return (owner as unknown as { _handle?: { fd: number } })._handle?.fd ?? -1;
}

/**
 * uWebSockets.js refuses HTTP/1.0, absolute-form targets and pipelined calls. So Node accepts each connection, looks
 * at its first bytes without taking them, and keeps it only if they are out of the ordinary. With `uwsOnly`, it keeps none.
 */
export async function listenBoth(uws: Uws, libc: Libc, options: ListenOptions, uwsOnly = false): Promise<Listener> {
  const { addresses } = options;
  const adopted = addresses && new AdoptedConnections();
  const app = createUwsApp(uws, options, adopted && (() => adopted.noteClose()));
  const server = Object.assign(createNodeServer(options), { pauseOnConnect: true });
  const first = Buffer.alloc(2 * MAX_HEADER_BYTES);
  const isForUws = (descriptor: number): boolean => {
    const length = libc.recv(descriptor, first, first.length, MSG_PEEK | MSG_DONTWAIT);
    return length > 0 && isOrdinaryRequest(first.toString('latin1', 0, length));
  };
  const admit = (peer: string): Account | undefined => {
    const account = addresses?.admitConnection(peer);
    if (account) return account;
    adopted?.settle(clientKey(peer));
    return addresses?.admitConnection(peer);
  };
  interceptConnections(server, addresses && admit, (socket, account) => {
    const descriptor = descriptorOf(socket);
    const copy = uwsOnly || isForUws(descriptor) ? libc.fcntl(descriptor, F_DUPFD_CLOEXEC, 0) : -1;
    if (copy < 0) return false;
    if (account) adopted?.add(copy, account);
    // The typings lack this method.
    (app as unknown as { adoptSocket(descriptor: number): void }).adoptSocket(copy);
    socket.destroy();
    return true;
  });
  const listener = await listenOn(server, options, '--port');
  // With this, a connection is accepted only once its first bytes are there.
  libc.setsockopt(descriptorOf(server), IPPROTO_TCP, TCP_DEFER_ACCEPT, Int32Array.of(SILENT_SECONDS), 4);
  return { ...listener, kind: 'uWebSockets.js' };
}
