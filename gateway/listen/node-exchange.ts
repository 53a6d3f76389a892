import type { IncomingMessage, ServerResponse } from 'node:http';
import { fromByteString, type HeaderList, toByteString, withoutHeaders } from '../../bus/headers.ts';
import { CLIENT_STALL_MS } from '../../config/limits.ts';
import { Exchange, type Observer, type RequestLine } from '../http/exchange.ts';
import { peerOf } from './listener.ts';
import { splitTarget } from './target.ts';

export class NodeExchange extends Exchange {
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
    return peerOf(this.#request.socket);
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
    // `flushHeaders` would write the head as UTF-8.
    this.#response.write('', 'latin1');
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

export function requestLineOf(request: IncomingMessage, secure: boolean): RequestLine {
  let headers = request.rawHeaders.map((text, at) => (at % 2 === 0 ? text.toLowerCase() : fromByteString(text)));
  let target = request.url ?? '';
  // A target in absolute form names the host, whatever the header says.
  const [absolute, authority] = /^https?:\/\/([^/?]*)\/?/i.exec(target) ?? [];
  if (absolute) {
    headers = ['host', authority, ...withoutHeaders(headers, (name) => name === 'host')];
    target = `/${target.slice(absolute.length)}`;
  }
  const [path, query] = splitTarget(target);
  return { method: request.method ?? '', path, query, headers, secure };
}
