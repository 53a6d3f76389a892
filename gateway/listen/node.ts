import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerOptions, type ServerResponse } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { type AddressInfo, Server } from 'node:net';
import type { SecureContext } from 'node:tls';
import { fromByteString, type HeaderList, toByteString, withoutHeaders } from '../../bus/headers.ts';
import {
  CLIENT_STALL_MS,
  HEAD_TIMEOUT_MS,
  MAX_HEADER_BYTES,
  MAX_HEADER_COUNT,
  MAX_WAITING_CONNECTIONS,
} from '../../config/limits.ts';
import { Exchange, type Observer, type RequestLine } from '../http/exchange.ts';
import { interceptConnections } from './intercept.ts';
import { type Listener, type ListenOptions, listenError } from './listener.ts';
import { inTurn } from './pipeline.ts';

const SERVER_OPTIONS: ServerOptions = {
  maxHeaderSize: MAX_HEADER_BYTES,
  headersTimeout: HEAD_TIMEOUT_MS,
  requestTimeout: 0,
  connectionsCheckingInterval: 1_000,
  keepAliveTimeout: CLIENT_STALL_MS,
};

class NodeExchange extends Exchange {
  readonly #request: IncomingMessage;
  readonly #response: ServerResponse;
  #reading = false;
  #blocked = false;

  constructor(line: RequestLine, observer: Observer, request: IncomingMessage, response: ServerResponse) {
    super(line, observer);
    this.#request = request;
    this.#response = response;
    response.on('close', () => this.close());
  }

  peer(): string {
    return this.#request.socket.remoteAddress?.replace(/^::ffff:(?=\d+\.)/, '') ?? '0.0.0.0';
  }

  readBody(onBytes: (bytes: Uint8Array, last: boolean) => void): void {
    if (this.header('expect') && this.#request.httpVersion === '1.1') this.#response.writeContinue();
    this.#request.on('data', (bytes) => this.closed || onBytes(bytes, false));
    this.#request.on('end', () => {
      this.#watch(false, this.#blocked);
      if (!this.closed) onBytes(new Uint8Array(), true);
    });
    this.whenClosed(() => this.#request.resume());
    this.#watch(true, this.#blocked);
  }

  pauseBody(): void {
    this.#request.pause();
    this.#watch(false, this.#blocked);
  }

  resumeBody(): void {
    this.#request.resume();
    this.#watch(!this.#request.complete, this.#blocked);
  }

  protected sendWhole(
    status: number,
    headers: HeaderList,
    body: Uint8Array | undefined,
    length: number | undefined,
  ): void {
    this.#writeHead(status, headers, length);
    this.#response.end(body);
    this.#watch(false, true);
  }

  protected sendHead(status: number, headers: HeaderList, length: number | undefined): void {
    this.#writeHead(status, headers, length);
    this.#response.flushHeaders();
    this.#response.on('drain', () => {
      this.#watch(this.#reading, false);
      this.onDrain();
    });
  }

  protected sendBytes(bytes: Uint8Array): boolean {
    if (!this.#response.write(bytes)) this.#watch(this.#reading, true);
    return !this.#blocked;
  }

  protected sendEnd(): void {
    this.#response.end();
    this.#watch(false, true);
  }

  protected breakOff(): void {
    // Node holds writes back until the next tick. HTTP/1.0 ends a body by closing, so there only a reset tells.
    const { socket, httpVersion } = this.#request;
    setImmediate(() => (httpVersion === '1.0' && !this.secure ? socket.resetAndDestroy() : this.#response.destroy()));
    this.close();
  }

  #writeHead(status: number, headers: HeaderList, length: number | undefined): void {
    const all = headers.map(toByteString);
    if (length !== undefined) all.push('content-length', String(length));
    if (this.last) all.push('connection', 'close');
    this.#response.writeHead(status, all);
  }

  /** The client is on the clock only while we wait for it. */
  #watch(reading: boolean, blocked: boolean): void {
    [this.#reading, this.#blocked] = [reading, blocked];
    if (!this.closed) this.#response.socket?.setTimeout(reading || blocked ? CLIENT_STALL_MS : 0);
  }
}

function requestLineOf(request: IncomingMessage, secure: boolean): RequestLine {
  let headers = request.rawHeaders.map((text, at) => (at % 2 === 0 ? text.toLowerCase() : fromByteString(text)));
  let target = fromByteString(request.url ?? '');
  // A target in absolute form names the host, whatever the header says.
  const [absolute, authority] = /^https?:\/\/([^/?]*)\/?/i.exec(target) ?? [];
  if (absolute) {
    headers = ['host', authority, ...withoutHeaders(headers, (name) => name === 'host')];
    target = `/${target.slice(absolute.length)}`;
  }
  const mark = target.indexOf('?');
  const [path, query] = mark < 0 ? [target] : [target.slice(0, mark), target.slice(mark + 1)];
  return { method: request.method ?? '', path, query, headers, secure };
}

type ContextFor = (name: string) => SecureContext | undefined;

/** With `contextFor`, it speaks TLS, and asks for the certificate at each handshake. */
export function createNodeServer({ observer, handle }: ListenOptions, contextFor?: ContextFor): Server {
  const server = contextFor
    ? createSecureServer({
        ...SERVER_OPTIONS,
        handshakeTimeout: HEAD_TIMEOUT_MS,
        SNICallback: (name, done) => done(null, contextFor(name)),
      })
    : createServer(SERVER_OPTIONS);
  const onRequest = (request: IncomingMessage, response: ServerResponse): void => {
    if (request.rawHeaders.length > 2 * MAX_HEADER_COUNT) response.writeHead(431, { connection: 'close' }).end();
    else
      inTurn(request, response, () =>
        handle(new NodeExchange(requestLineOf(request, contextFor !== undefined), observer, request, response)),
      );
  };
  return server.on('request', onRequest).on('checkContinue', onRequest);
}

export async function listenOn(server: Server, { host, port }: ListenOptions, flag: string): Promise<Listener> {
  await once(server.listen(port, host, MAX_WAITING_CONNECTIONS), 'listening').catch((error) => {
    throw listenError(error, host, port, flag);
  });
  // The HTTP server's own `close` also ends idle connections, on which a request may already be under way.
  return {
    kind: 'node:http',
    port: (server.address() as AddressInfo).port,
    stop: () => void Server.prototype.close.call(server),
  };
}

export function listenNode(options: ListenOptions, contextFor?: ContextFor): Promise<Listener> {
  const { addresses } = options;
  const server = createNodeServer(options, contextFor);
  if (addresses) interceptConnections(server, (peer) => addresses.admitConnection(peer));
  return listenOn(server, options, contextFor ? '--https-port' : '--port');
}
