import type { HttpResponse } from 'uWebSockets.js';
import { STATUS_CODES } from 'node:http';
import ipaddr from 'ipaddr.js';
import { ByteQueue } from '../../bus/byte-queue.ts';
import type { HeaderList } from '../../bus/headers.ts';
import { BODILESS_PAUSE_MS, BODILESS_RESPONSES_PER_PAUSE } from '../../config/limits.ts';
import { Exchange, type Observer, type RequestLine } from '../http/exchange.ts';

/**
 * What `write` and `end` get at once. It fits the 16 KB cork buffer beside a head: uWebSockets.js drops a write that
 * overflows that buffer just when the socket is full. `tryEnd` has no such fault, and copies nothing.
 */
const CORKED_BYTES = 12 * 1024;
const STATUS_LINES = Array.from({ length: 600 }, (_, status) => `${status} ${STATUS_CODES[status] ?? ''}`);

export class UwsExchange extends Exchange {
  readonly #response: HttpResponse;
  #length: number | undefined;
  #head: (() => void) | undefined;
  #unsent: ByteQueue | undefined;
  /** Of a body with a known length: the piece that is partly sent. */
  #piece: { bytes: Uint8Array; offset: number } | undefined;
  /** Of a chunked body: whether uWebSockets.js may still hold some of it, and whether all of it has come. */
  #backedUp = false;
  #ending = false;
  #blocked = false;
  #paused = false;

  constructor(request: RequestLine, observer: Observer, response: HttpResponse) {
    super(request, observer);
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
    this.#response.onData((chunk, last) => this.closed || onBytes(Buffer.from(new Uint8Array(chunk)), last));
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
    this.#writeHead(status, headers);
    if (this.last) {
      this.close();
      this.#response.end(body, true);
    } else if (this.#response.tryEnd(body, body.length)[1]) this.close();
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
      this.#writeHead(status, headers);
      // It would take an explicit undefined for a length, so there the Connection header alone asks for the close.
      if (length === undefined) (this.last ? response.writeHeader('connection', 'close') : response).endWithoutBody();
      else response.endWithoutBody(length, this.last);
    });
  }

  /** uWebSockets.js cannot end a head before the first bytes of the body, so the head waits for them. */
  protected sendHead(status: number, headers: HeaderList, length: number | undefined): void {
    this.#head = () => this.#writeHead(status, this.last ? [...headers, 'connection', 'close'] : headers);
    this.#awaitRoom(length);
  }

  #awaitRoom(length: number | undefined): void {
    this.#length = length;
    this.#unsent = new ByteQueue();
    this.#response.onWritable(() => {
      // With this handler set, it sends what it holds only when a cork ends.
      if (!this.closed && length === undefined) this.#response.cork(() => {});
      if (this.closed || !this.#blocked) return true;
      this.#blocked = false;
      this.#pump();
      if (!this.#blocked && !this.closed) this.onDrain();
      return !this.#blocked;
    });
  }

  protected sendBytes(bytes: Uint8Array): boolean {
    this.#unsent?.push(bytes);
    this.#pump();
    return !this.#blocked;
  }

  protected sendEnd(): void {
    this.#ending = true;
    if (this.#length === undefined) this.#pump();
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
    if (this.#length === undefined) this.#writeChunks();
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
      this.#piece ??= { bytes: unsent.take(), offset };
      const rest = this.#piece.bytes.subarray(offset - this.#piece.offset);
      if (offset + rest.length === this.#length) this.resumeBody();
      const [taken, complete] = response.tryEnd(rest, this.#length as number);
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

  #writeHead(status: number, headers: HeaderList): void {
    const response = this.#response;
    if (status !== 200) response.writeStatus(STATUS_LINES[status]);
    for (let at = 0; at < headers.length; at += 2) response.writeHeader(headers[at], headers[at + 1]);
  }
}
