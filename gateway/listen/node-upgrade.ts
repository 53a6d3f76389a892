import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server, Socket } from 'node:net';
import { type WebSocket, WebSocketServer } from 'ws';
import { type HeaderList, headerValue } from '../../bus/headers.ts';
import type { SocketMessage } from '../../bus/socket-orders.ts';
import { codeOf } from '../../config/errors.ts';
import {
  MAX_HEADER_COUNT,
  MAX_SOCKET_MESSAGE_BYTES,
  MAX_UNSENT_SOCKET_BYTES,
  SILENT_SOCKET_MS,
} from '../../config/limits.ts';
import { http } from '../../system/http.ts';
import { CLOSE, isHandshake, type Wire, type WireEvents } from '../http/wire.ts';
import { NodeExchange, requestLineOf } from './node-exchange.ts';
import type { UpgradeRoute } from './upgrades.ts';

/** How long a client has to answer a close frame. */
const CLOSE_TIMEOUT_MS = 4_000;

/** A closure would keep the handshake's request for as long as its socket. */
function ignore(): void {}

/** The headers that each accepted request is answered with. */
const answers = new WeakMap<IncomingMessage, HeaderList>();
const wires = new Set<NodeWire>();
const options = {
  ...{ noServer: true, clientTracking: false, maxPayload: MAX_SOCKET_MESSAGE_BYTES, closeTimeout: CLOSE_TIMEOUT_MS },
  handleProtocols: (_offered: unknown, request: IncomingMessage): string | false =>
    headerValue(answers.get(request) ?? [], 'sec-websocket-protocol') ?? false,
};
const handshakes = new WebSocketServer(options).on('headers', (lines, request) => {
  const headers = answers.get(request) ?? [];
  for (let at = 0; at < headers.length; at += 2)
    if (headers[at] !== 'sec-websocket-protocol') lines.push(`${headers[at]}: ${headers[at + 1]}`);
});

setInterval(() => {
  for (const wire of wires) wire.checkPulse();
}, SILENT_SOCKET_MS / 2).unref();

class NodeWire implements Wire {
  readonly #socket: WebSocket;
  readonly #connection: Socket;
  #readAtPing = -1;

  constructor(socket: WebSocket, connection: Socket, events: WireEvents) {
    this.#socket = socket;
    this.#connection = connection;
    wires.add(this);
    socket.on('message', (bytes, isBinary) =>
      events.onMessage({ bytes: new Uint8Array(bytes as Buffer), isText: !isBinary }),
    );
    // The library has answered it, however little the client reads.
    socket.on('ping', () => socket.bufferedAmount > 2 * MAX_UNSENT_SOCKET_BYTES && this.cut());
    socket.on('error', (error) =>
      events.onClose(codeOf(error) === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH' ? CLOSE.tooLarge : CLOSE.abnormal, ''),
    );
    socket.on('close', (code, reason) => {
      wires.delete(this);
      events.onClose(code, reason.toString());
    });
  }

  send(messages: SocketMessage[]): number {
    this.#connection.cork();
    for (const { bytes, isText } of messages) this.#socket.send(bytes, { binary: !isText });
    this.#connection.uncork();
    return this.unsentBytes();
  }

  unsentBytes(): number {
    return this.#socket.bufferedAmount;
  }

  close(code: number, reason: string): void {
    this.#socket.close(code, reason);
  }

  cut(): void {
    this.#socket.terminate();
  }

  checkPulse(): void {
    if (this.#connection.bytesRead === this.#readAtPing) this.cut();
    else this.#socket.ping();
    this.#readAtPing = this.#connection.bytesRead;
  }
}

class NodeHandshake extends NodeExchange {
  readonly #request: IncomingMessage;
  readonly #response: ServerResponse;
  readonly #rest: Buffer;

  constructor({ observer, secure }: UpgradeRoute, request: IncomingMessage, response: ServerResponse, rest: Buffer) {
    super(requestLineOf(request, secure), observer, request, response);
    this.#request = request;
    this.#response = response;
    this.#rest = rest;
  }

  override upgrade(headers: HeaderList, events: WireEvents): Wire | undefined {
    const { socket } = this.#request;
    let wire: Wire | undefined;
    this.status = 101;
    this.close();
    this.#response.detachSocket(socket);
    socket.removeAllListeners('drain').removeAllListeners('timeout');
    answers.set(this.#request, headers);
    handshakes.handleUpgrade(this.#request, socket, this.#rest, (opened) => {
      wire = new NodeWire(opened, socket, events);
    });
    return wire;
  }
}

/** node:http lets go of a connection that asks for an upgrade. If that is refused, it gets one response, and ends. */
export function upgradeOnNode(server: Server, route: UpgradeRoute): void {
  const shouldUpgradeCallback = ({ method, headers, rawHeaders }: IncomingMessage): boolean =>
    method === 'GET' && rawHeaders.length <= 2 * MAX_HEADER_COUNT && isHandshake((name) => headers[name] as string);
  Object.assign(server, { shouldUpgradeCallback }).on(
    'upgrade',
    (request: IncomingMessage, socket: Socket, rest: Buffer) => {
      const response = new http.ServerResponse(request);
      socket
        .on('error', ignore)
        .on('drain', () => response.emit('drain'))
        .on('timeout', () => socket.destroy());
      response.shouldKeepAlive = false;
      try {
        response.on('finish', () => socket.destroySoon()).assignSocket(socket);
      } catch {
        // It was sent behind a request that is still being answered.
        socket.destroy();
        return;
      }
      route.handle(new NodeHandshake(route, request, response, rest));
    },
  );
}
