import { requestIdOf } from '../../bus/frames.ts';
import { type HeaderList, headerValue } from '../../bus/headers.ts';
import type { RequestRecorder } from '../traffic/recorders.ts';
import { type ErrorCode, FAILURE_STATUS } from './failures.ts';
import type { Wire, WireEvents } from './wire.ts';

/** Where a response goes: `respond`, or `start`, any `write`s and `end`. `fail` may come at any point. */
export interface ResponseSink {
  /** `length` is what to announce for a HEAD request that has no body at hand. */
  respond(status: number, headers: HeaderList, body: Uint8Array | undefined, length?: number): void;
  start(status: number, headers: HeaderList, length: number | undefined): void;
  /** Keeps `bytes`. After it returns false, wait for `onDrain`. */
  write(bytes: Uint8Array): boolean;
  end(): void;
  fail(code: ErrorCode): void;
  onDrain: () => void;
}

export interface RequestLine {
  method: string;
  /** As sent. */
  path: string;
  query: string | undefined;
  headers: HeaderList;
  secure: boolean;
}

export interface Observer {
  readonly gatewayId: string;
  /** Whether clients should be told to use a new connection next time. */
  readonly draining: boolean;
  nextId(): number;
  onClose(exchange: Exchange): void;
}

const nothing = (): void => {};

function hasNoContent(status: number): boolean {
  return status === 204 || status === 304;
}

/** One request and its response. A listener fills in the transport; every method is safe after the client has left. */
export abstract class Exchange implements ResponseSink {
  readonly method: string;
  readonly path: string;
  readonly query: string | undefined;
  readonly headers: HeaderList;
  readonly secure: boolean;
  readonly id: number;
  readonly startedAt = performance.now();
  readonly protocol: 'HTTP/1' | 'HTTP/2' = 'HTTP/1';
  /** Zero until a response has begun. */
  status = 0;
  sentBytes = 0;
  closed = false;
  /** Counts the request, once it is known whose it is. */
  recorder: RequestRecorder | undefined;
  onDrain = nothing;
  protected readonly observer: Observer;
  /** Whether the connection ends after this response. */
  protected last = false;
  #cleanUps: (() => void)[] | undefined;

  constructor(request: RequestLine, observer: Observer) {
    this.method = request.method;
    this.path = request.path;
    this.query = request.query;
    this.headers = request.headers;
    this.secure = request.secure;
    this.observer = observer;
    this.id = observer.nextId();
  }

  get requestId(): string {
    return requestIdOf(this.observer.gatewayId, this.id);
  }

  get target(): string {
    return this.query === undefined ? this.path : `${this.path}?${this.query}`;
  }

  header(name: string): string | undefined {
    return headerValue(this.headers, name);
  }

  /** Only a WebSocket's handshake has it. It ends the exchange, and gives undefined if the connection has gone. */
  upgrade?(headers: HeaderList, events: WireEvents): Wire | undefined;
  /** The peer's address. Ask before the exchange closes. */
  abstract peer(): string;
  /** Call it in the turn in which the request arrived. `onBytes` may keep the bytes. */
  abstract readBody(onBytes: (bytes: Uint8Array, last: boolean) => void): void;
  abstract pauseBody(): void;
  abstract resumeBody(): void;
  protected abstract sendWhole(
    status: number,
    headers: HeaderList,
    body: Uint8Array | undefined,
    length: number | undefined,
  ): void;
  protected abstract sendHead(status: number, headers: HeaderList, length: number | undefined): void;
  protected abstract sendBytes(bytes: Uint8Array): boolean;
  protected abstract sendEnd(): void;
  /** Ends the connection so that the client cannot take what it got for a whole response. */
  protected abstract breakOff(): void;

  /** Runs once the response is complete, or the client has left. */
  whenClosed(cleanUp: () => void): void {
    if (this.closed) cleanUp();
    else if (this.#cleanUps) this.#cleanUps.push(cleanUp);
    else this.#cleanUps = [cleanUp];
  }

  respond(status: number, headers: HeaderList, body: Uint8Array | undefined, length = body?.length): void {
    if (!this.#begin(status)) return;
    const sent = this.method === 'HEAD' || hasNoContent(status) || status === 205 ? undefined : body;
    this.sentBytes = sent?.length ?? 0;
    if (this.method === 'HEAD' && !hasNoContent(status)) this.sendWhole(status, headers, undefined, length);
    else this.sendWhole(status, headers, sent, hasNoContent(status) ? undefined : this.sentBytes);
  }

  start(status: number, headers: HeaderList, length: number | undefined): void {
    if (this.method === 'HEAD' || hasNoContent(status) || status === 205 || length === 0)
      this.respond(status, headers, undefined, length);
    else if (this.#begin(status)) this.sendHead(status, headers, length);
  }

  write(bytes: Uint8Array): boolean {
    if (this.closed) return false;
    this.sentBytes += bytes.length;
    return bytes.length === 0 || this.sendBytes(bytes);
  }

  end(): void {
    if (!this.closed) this.sendEnd();
  }

  fail(code: ErrorCode, headers: HeaderList = []): void {
    if (this.closed) return;
    if (this.status !== 0) {
      this.breakOff();
      return;
    }
    const status = FAILURE_STATUS[code];
    const { requestId } = this;
    this.last = code === 'bad_request' || code === 'body_too_slow';
    const own = ['content-type', 'application/json', 'cache-control', 'no-store', 'x-request-id', requestId];
    if (status === 503 || status === 429) own.push('retry-after', '1');
    this.respond(status, [...own, ...headers], Buffer.from(`${JSON.stringify({ code, requestId })}\n`));
  }

  protected close(): void {
    if (this.closed) return;
    this.closed = true;
    this.observer.onClose(this);
    if (this.#cleanUps) for (const cleanUp of this.#cleanUps) cleanUp();
  }

  #begin(status: number): boolean {
    if (this.closed || this.status !== 0) return false;
    this.status = status;
    this.last ||= this.observer.draining;
    return true;
  }
}
