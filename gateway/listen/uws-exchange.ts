import type { HttpRequest, HttpResponse } from 'uWebSockets.js';
import ipaddr from 'ipaddr.js';
import { ByteQueue } from '../../bus/byte-queue.ts';
import { fromByteString, type HeaderList } from '../../bus/headers.ts';
import { BODILESS_PAUSE_MS, BODILESS_RESPONSES_PER_PAUSE } from '../../config/limits.ts';
import { http } from '../../system/http.ts';
import { copyToPassOn, dispose } from '../../system/recycling.ts';
import { Exchange, type Observer, type RequestLine } from '../http/exchange.ts';
import { type Framing, writeHeaders } from './uws-head.ts';

/**
 * What `write` and `end` get at once. It fits the 16 KB cork buffer beside a head: uWebSockets.js drops a write that
 * overflows that buffer just when the socket is full. `tryEnd` has no such fault, and copies nothing.
 */
const CORKED_BYTES = 12 * 1024;
const STATUS_LINES = Array.from({ length: 600 }, (_, status) => `${status} ${http.STATUS_CODES[status] ?? ''}`);
const LINE_END = Buffer.from('\r\n');
const LAST_CHUNK = Buffer.from('0\r\n\r\n');
const NO_BYTES = Buffer.alloc(0);

export function lineOf(request: HttpRequest, mended: boolean, secure: boolean): RequestLine {
  const headers: HeaderList = [];
  request.forEach((name, value) => void headers.push(name, mended ? fromByteString(value) : value));
  return {
    method: request.getCaseSensitiveMethod(),
    path: request.getUrl(),
    query: request.getQuery(),
    headers,
    secure,
  };
}

export class UwsExchange extends Exchange {
  readonly #response: HttpResponse;
  /** Whether `tryEnd` leaves the framing to us, which lets it send chunks, and a head alone. */
  readonly #mended: boolean;
  /** The body's size on the wire. Undefined while a chunked one goes on. */
  #length: number | undefined;
  #chunked = false;
  #queuedBytes = 0;
  #head: (() => void) | undefined;
  #unsent: ByteQueue | undefined;
  /** The piece that `tryEnd` has partly sent. */
  #piece: { bytes: Uint8Array; offset: number } | undefined;
  /** Of a body that uWebSockets.js chunks itself: whether it may still hold some, and whether all has come. */
  #backedUp = false;
  #ending = false;
  #blocked = false;
  #paused = false;

  constructor(request: RequestLine, observer: Observer, response: HttpResponse, mended: boolean) {
    super(request, observer);
    this.#mended = mended;
    this.#response = response;
  }

  /** A response that outlives the request's callback must have this. */
  outlive(): void {
    if (!this.closed) this.#response.onAborted(() => this.close());
  }

  peer(): string {
    const bytes = new Uint8Array(this.#response.getRemoteAddress());
    if (bytes.length === 4) return `${bytes[0]}.${bytes[1]}.${bytes[2]}.${bytes[3]}`;
    return bytes.length === 16 ? ipaddr.process(ipaddr.fromByteArray([...bytes]).toString()).toString() : '0.0.0.0';
  }

  readBody(onBytes: (bytes: Uint8Array, last: boolean) => void): void {
    // uWebSockets.js reuses the chunk's memory once the callback returns.
    this.#response.onData((chunk, last) => this.closed || onBytes(copyToPassOn(new Uint8Array(chunk)), last));
  }

  /** A paused socket is not watched for room to write either, so a blocked response keeps the body flowing. */
  pauseBody(): void {
    if (this.closed || this.#blocked) return;
    this.#paused = true;
    this.#response.pause();
  }

  resumeBody(): void {
    if (this.#paused && !this.closed) this.#response.resume();
    this.#paused = false;
  }

  protected sendWhole(
    status: number,
    headers: HeaderList,
    body: Uint8Array | undefined,
    length: number | undefined,
  ): void {
    if (!body?.length) this.#sendBodiless(status, headers, length);
    else if (body.length > CORKED_BYTES) {
      this.sendHead(status, headers, length);
      this.sendBytes(body);
    } else this.#response.cork(() => this.#sendSmall(status, headers, body));
  }

  /** Unlike `end`, `tryEnd` leaves a response open while the socket is full, so none can pile up behind it. */
  #sendSmall(status: number, headers: HeaderList, body: Uint8Array): void {
    this.resumeBody();
    this.#writeHead(status, headers, false, this.last ? undefined : body.length);
    if (this.last) {
      this.close();
      this.#response.end(body, true);
      return;
    }
    if (this.#response.tryEnd(body, body.length)[1]) this.close();
    else {
      this.#awaitRoom(body.length);
      this.#piece = { bytes: body, offset: 0 };
      this.#block();
    }
  }

  /**
   * With no body, nothing tells that the socket is full. So now and then such a response is left open for a moment:
   * uWebSockets.js ends a connection that sends its next request meanwhile.
   */
  #sendBodiless(status: number, headers: HeaderList, length: number | undefined): void {
    if (Math.random() * BODILESS_RESPONSES_PER_PAUSE >= 1) this.#endWithoutBody(status, headers, length);
    else setTimeout(() => this.closed || this.#endWithoutBody(status, headers, length), BODILESS_PAUSE_MS);
  }

  #endWithoutBody(status: number, headers: HeaderList, length: number | undefined): void {
    const response = this.#response;
    this.#finish();
    response.cork(() => {
      this.#writeHead(status, headers, length === undefined);
      // It would take an explicit undefined for a length, so there the Connection header alone asks for the close.
      if (length === undefined) response.endWithoutBody();
      else response.endWithoutBody(length, this.last);
    });
  }

  protected sendHead(status: number, headers: HeaderList, length: number | undefined): void {
    this.#head = () => this.#writeHead(status, headers, true, length ?? 'chunked');
    this.#awaitRoom(length);
    // Bytes that are already here leave with the head.
    if (this.#mended) queueMicrotask(() => this.#sendHeadAlone());
  }

  #sendHeadAlone(): void {
    if (this.#head && !this.closed) this.#corked(() => this.#response.tryEnd(NO_BYTES, Number.MAX_SAFE_INTEGER));
  }

  #awaitRoom(length: number | undefined): void {
    this.#length = length;
    this.#chunked = length === undefined;
    this.#unsent = new ByteQueue();
    this.#response.onWritable(() => {
      // With this handler set, it sends what it holds only when a cork ends.
      if (!this.closed) this.#response.cork(() => {});
      if (this.closed || !this.#blocked) return true;
      this.#blocked = false;
      this.#pump();
      if (!this.#blocked && !this.closed) this.onDrain();
      return !this.#blocked;
    });
  }

  protected sendBytes(bytes: Uint8Array): boolean {
    const frames = this.#chunked && this.#mended;
    if (frames) this.#queue(Buffer.from(`${bytes.length.toString(16)}\r\n`));
    this.#queue(bytes);
    if (frames) this.#queue(LINE_END);
    this.#pump();
    return !this.#blocked;
  }

  protected sendEnd(): void {
    this.#ending = true;
    if (!this.#chunked) return;
    if (this.#mended) this.#queue(LAST_CHUNK);
    this.#length = this.#queuedBytes;
    this.#pump();
  }

  #queue(bytes: Uint8Array): void {
    this.#queuedBytes += bytes.length;
    this.#unsent?.push(bytes);
  }

  protected breakOff(): void {
    this.close();
    this.#response.close();
  }

  #corked(write: () => void): void {
    this.#response.cork(() => {
      this.#head?.();
      this.#head = undefined;
      write();
    });
  }

  #pump(): void {
    if (this.#blocked) return;
    if (this.#chunked && !this.#mended) this.#writeChunks();
    else this.#corked(() => this.#offer());
  }

  #writeChunks(): void {
    const unsent = this.#unsent as ByteQueue;
    while (unsent.size > 0 && !this.#blocked && !this.closed) {
      // Only a write tells whether there is room, and it is kept either way. One byte asks without piling up more.
      const bytes = unsent.take(this.#backedUp ? 1 : CORKED_BYTES);
      this.#corked(() => {
        this.#backedUp = !this.#response.write(bytes);
      });
      if (this.#backedUp) this.#block();
    }
    if (!this.#ending || unsent.size > 0 || this.closed) return;
    this.#finish();
    this.#corked(() => this.#response.end());
  }

  #offer(): void {
    const [response, unsent] = [this.#response, this.#unsent as ByteQueue];
    while (this.#piece || unsent.size > 0) {
      const offset = response.getWriteOffset();
      this.#piece ??= { bytes: unsent.takePiece(), offset };
      const rest = this.#piece.bytes.subarray(offset - this.#piece.offset);
      if (offset + rest.length === this.#length) this.resumeBody();
      const [taken, complete] = response.tryEnd(rest, this.#length ?? Number.MAX_SAFE_INTEGER);
      if (taken) dispose(rest);
      if (complete) this.close();
      else if (!taken) this.#block();
      if (complete || !taken) return;
      this.#piece = undefined;
    }
  }

  #block(): void {
    this.#blocked = true;
    this.resumeBody();
  }

  #finish(): void {
    this.resumeBody();
    this.close();
  }

  /** With `namesLast`, it says when this response is the last, as no later call of the library will. */
  #writeHead(status: number, headers: HeaderList, namesLast: boolean, framing?: Framing): void {
    const response = this.#response;
    if (status !== 200) response.writeStatus(STATUS_LINES[status]);
    // The library closes at a client's wish, but does not say so.
    if ((namesLast && this.last) || this.header('connection')?.toLowerCase() === 'close')
      response.writeHeader('connection', 'close');
    writeHeaders(response, headers, this.#mended ? framing : undefined);
  }
}
