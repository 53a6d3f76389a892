import { once } from 'node:events';
import type { IncomingMessage, ServerOptions, ServerResponse } from 'node:http';
import { type AddressInfo, Server } from 'node:net';
import type { TLSSocket } from 'node:tls';
import {
  CLIENT_STALL_MS,
  HEAD_TIMEOUT_MS,
  MAX_HEADER_BYTES,
  MAX_HEADER_COUNT,
  MAX_WAITING_CONNECTIONS,
} from '../../config/limits.ts';
import { http } from '../../system/http.ts';
import type { Keyring } from '../tls/keyring.ts';
import { interceptConnections } from './intercept.ts';
import { type Listener, type ListenOptions, listenError } from './listener.ts';
import { NodeExchange, requestLineOf } from './node-exchange.ts';
import { inTurn } from './pipeline.ts';

const SERVER_OPTIONS: ServerOptions = {
  maxHeaderSize: MAX_HEADER_BYTES,
  headersTimeout: HEAD_TIMEOUT_MS,
  requestTimeout: 0,
  connectionsCheckingInterval: 1_000,
  keepAliveTimeout: CLIENT_STALL_MS,
};

export interface NodeServer {
  server: Server;
  onStop?(): void;
}

function passRequestsOn(server: Server, { observer, handle, upgrades }: ListenOptions, secure: boolean): Server {
  upgrades?.addServer(server, { observer, handle, secure });
  const onRequest = (request: IncomingMessage, response: ServerResponse): void => {
    if (request.rawHeaders.length > 2 * MAX_HEADER_COUNT) response.writeHead(431, { connection: 'close' }).end();
    else
      inTurn(request, response, () =>
        handle(new NodeExchange(requestLineOf(request, secure), observer, request, response)),
      );
  };
  return server.on('request', onRequest).on('checkContinue', onRequest);
}

export function createNodeServer(options: ListenOptions): NodeServer {
  return { server: passRequestsOn(http.createServer(SERVER_OPTIONS), options, false) };
}

/** Asks for the certificate at each handshake, and speaks HTTP/2 to clients that offer it. */
export async function createSecureServer(
  options: ListenOptions,
  keyring: Pick<Keyring, 'contextFor'>,
): Promise<NodeServer> {
  const [https, { Http2Connections }] = await Promise.all([import('node:https'), import('./http2.ts')]);
  const http2 = new Http2Connections(options);
  const server = https.createServer({
    ...SERVER_OPTIONS,
    handshakeTimeout: HEAD_TIMEOUT_MS,
    ALPNProtocols: ['h2', 'http/1.1', 'http/1.0'],
    SNICallback: (name, done) => done(null, keyring.contextFor(name)),
  });
  const [serveHttp1] = server.listeners('secureConnection');
  server.removeAllListeners('secureConnection').on('secureConnection', (socket: TLSSocket) => {
    if (socket.alpnProtocol === 'h2') http2.serve(socket);
    else serveHttp1.call(server, socket);
  });
  return { server: passRequestsOn(server, options, true), onStop: () => http2.stop() };
}

export async function listenOn({ server, onStop }: NodeServer, options: ListenOptions): Promise<Listener> {
  const { host, port, flag, shared, descriptor } = options;
  if (descriptor !== undefined) server.listen({ fd: descriptor }, MAX_WAITING_CONNECTIONS);
  else server.listen({ host, port, backlog: MAX_WAITING_CONNECTIONS, reusePort: shared });
  await once(server, 'listening').catch((error) => {
    throw listenError(error, host, port, flag);
  });
  return {
    kind: 'node:http',
    port: (server.address() as AddressInfo).port,
    // Sent as a server, it would accept connections in the supervisor.
    handle: (server as unknown as { _handle: Listener['handle'] })._handle,
    stop() {
      // The HTTP server's own `close` also ends idle connections, on which a request may already be under way.
      Server.prototype.close.call(server);
      onStop?.();
    },
  };
}

export function listenNode(node: NodeServer, options: ListenOptions): Promise<Listener> {
  const { addresses } = options;
  if (addresses) interceptConnections(node.server, (peer) => addresses.admitConnection(peer));
  return listenOn(node, options);
}
