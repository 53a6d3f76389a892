import type { Server, Socket } from 'node:net';
import { MAX_HEADER_BYTES } from '../../config/limits.ts';
import type { Libc } from '../../system/libc.ts';
import { isOrdinaryRequest } from './first-bytes.ts';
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
 * at its first bytes without taking them, and keeps it only if they are out of the ordinary.
 */
export async function listenBoth(uws: Uws, libc: Libc, options: ListenOptions): Promise<Listener> {
  // The typings lack this method.
  const app = createUwsApp(uws, options) as unknown as { adoptSocket(descriptor: number): void };
  const server = Object.assign(createNodeServer(options), { pauseOnConnect: true });
  const serveInNode = server.listeners('connection');
  const first = Buffer.alloc(2 * MAX_HEADER_BYTES);
  const handOver = (descriptor: number): boolean => {
    const length = libc.recv(descriptor, first, first.length, MSG_PEEK | MSG_DONTWAIT);
    if (length <= 0 || !isOrdinaryRequest(first.toString('latin1', 0, length))) return false;
    const copy = libc.fcntl(descriptor, F_DUPFD_CLOEXEC, 0);
    if (copy >= 0) app.adoptSocket(copy);
    return copy >= 0;
  };
  server.removeAllListeners('connection').on('connection', (socket) => {
    if (handOver(descriptorOf(socket))) return void socket.destroy();
    for (const serve of serveInNode) serve.call(server, socket);
    socket.resume();
  });
  const listener = await listenOn(server, options, '--port');
  // With this, a connection is accepted only once its first bytes are there.
  libc.setsockopt(descriptorOf(server), IPPROTO_TCP, TCP_DEFER_ACCEPT, Int32Array.of(SILENT_SECONDS), 4);
  return { ...listener, kind: 'uWebSockets.js' };
}
