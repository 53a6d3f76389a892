import type { OutgoingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { ByteQueue } from '../../bus/byte-queue.ts';
import { fromByteString, type HeaderList, HOP_BY_HOP, toByteString } from '../../bus/headers.ts';
import { Exchange, type Observer, type RequestLine } from '../http/exchange.ts';
import { splitTarget } from './target.ts';

/** What a stream is given at once. Node counts it against the connection's memory until the client has taken it. */
const PIECE_BYTES = 64 * 1024;
const OUTER_BLANKS = /^[ \t]|[ \t]$/;

/** Makes of an HTTP/2 head what the same request would be in HTTP/1.1. */
export function requestLineOf(raw: string[], hasBody: boolean): RequestLine {
  const headers: HeaderList = [];
  let [method, target, cookieAt, hasLength] = ['', '', -1, false];
  let authority: string | undefined;
  for (let at = 0; at < raw.length; at += 2) {
    const name = raw[at];
    const value = raw[at + 1];
    if (name === ':method') method = value;
    else if (name === ':path') target = value;
    else if (name === ':authority') {
      authority = value;
      headers.push('host', value);
    } else if (name === 'cookie' && cookieAt >= 0) headers[cookieAt] += `; ${value}`;
    else if (name !== ':scheme' && (name !== 'host' || value !== authority)) {
      if (name === 'cookie') cookieAt = headers.length + 1;
      hasLength ||= name === 'content-length';
      headers.push(name, value);
    }
  }
  for (let at = 1; at < headers.length; at += 2) headers[at] = fromByteString(headers[at]);
  if (hasBody && !hasLength) headers.push('transfer-encoding', 'chunked');
  const [path, query] = splitTarget(target);
  return { method, path, query, headers, secure: true };
}

/** HTTP/2 forbids blanks around a value and headers about the connection, and Node some repeated names. */
function headOf(status: number, headers: HeaderList, length: number | undefined): OutgoingHttpHeaders {
  const head: Record<string, number | string | string[]> = Object.create(null);
  head[':status'] = status;
  for (let at = 0; at < headers.length; at += 2) {
    const name = headers[at];
    if (HOP_BY_HOP.has(name) || name === 'http2-settings') continue;
    let value = toByteString(headers[at + 1]);
    if (OUTER_BLANKS.test(value)) value = /[^ \t](?:.*[^ \t])?/s.exec(value)?.[0] ?? '';
    const before = head[name];
    if (before === undefined) head[name] = value;
    else head[name] = name === 'set-cookie' ? [before as string, value].flat() : `${before}, ${value}`;
  }
  if (length !== undefined) head['content-length'] = length;
  return head;
}

export class Http2Exchange extends Exchange {
  override readonly protocol = 'HTTP/2';
  /** Since when the client has kept us waiting for bytes or for room. Infinity while it does not. */
  waitingSince = Infinity;
  readonly #stream: ServerHttp2Stream;
  readonly #peer: string;
  #unsent: ByteQueue | undefined;
  #reading = false;
  #blocked = false;
  #ending = false;

  constructor(line: RequestLine, observer: Observer, stream: ServerHttp2Stream, peer: string) {
    super(line, observer);
    this.#stream = stream;
    this.#peer = peer;
  }

  /** Whether the stream ended before its response did. */
  get cutShort(): boolean {
    return this.#stream.aborted || this.#stream.rstCode !== 0;
  }

  onStreamClosed(): void {
    this.close();
  }

  peer(): string {
    return this.#peer;
  }

  readBody(onBytes: (bytes: Uint8Array, last: boolean) => void): void {
    const stream = this.#stream;
    if (this.header('expect') && this.#isOpen) stream.additionalHeaders({ ':status': 100 });
    stream.on('data', (bytes: Buffer) => {
      this.#watch(this.#reading, this.#blocked);
      if (!this.closed) onBytes(bytes, false);
    });
    // Node also ends the body of a stream that was reset.
    stream.on('end', () => {
      this.#watch(false, this.#blocked);
      if (!this.closed && !this.cutShort) onBytes(new Uint8Array(), true);
    });
    // The response is whole. What the client still sends is dropped.
    stream.on('finish', () => {
      this.close();
      stream.resume();
    });
    this.#watch(true, this.#blocked);
  }

  pauseBody(): void {
    this.#stream.pause();
    this.#watch(false, this.#blocked);
  }

  resumeBody(): void {
    this.#stream.resume();
    this.#watch(!this.#stream.readableEnded, this.#blocked);
  }

  protected sendWhole(
    status: number,
    headers: HeaderList,
    body: Uint8Array | undefined,
    length: number | undefined,
  ): void {
    if (!this.#isOpen) return;
    if (body && body.length > PIECE_BYTES) {
      this.sendHead(status, headers, length);
      this.#ending = true;
      this.sendBytes(body);
      return;
    }
    this.#stream.respond(headOf(status, headers, length), { endStream: !body?.length });
    if (body?.length) this.#stream.end(body);
    this.#watch(false, true);
  }

  protected sendHead(status: number, headers: HeaderList, length: number | undefined): void {
    this.#unsent = new ByteQueue();
    if (!this.#isOpen) return;
    this.#stream.respond(headOf(status, headers, length));
    this.#stream.on('drain', () => {
      this.#watch(this.#reading, false);
      this.#pump();
      if (!this.#blocked) this.onDrain();
    });
  }

  protected sendBytes(bytes: Uint8Array): boolean {
    this.#unsent?.push(bytes);
    this.#pump();
    return !this.#blocked;
  }

  protected sendEnd(): void {
    this.#ending = true;
    this.#pump();
  }

  protected breakOff(): void {
    // Node holds writes back until the next turn. `close` would end the body as if it were whole.
    setImmediate(() => this.#stream.destroy(new Error('broken off')));
    this.close();
  }

  get #isOpen(): boolean {
    return !this.#stream.destroyed && !this.#stream.closed;
  }

  #pump(): void {
    const [stream, unsent] = [this.#stream, this.#unsent as ByteQueue];
    if (!this.#isOpen) this.#blocked = true;
    while (!this.#blocked && unsent.size > 0)
      if (!stream.write(unsent.takePiece(PIECE_BYTES))) this.#watch(this.#reading, true);
    if (this.#blocked || !this.#ending) return;
    stream.end();
    this.#watch(false, true);
  }

  #watch(reading: boolean, blocked: boolean): void {
    this.#reading = reading;
    this.#blocked = blocked;
    if (!this.closed) this.waitingSince = reading || blocked ? performance.now() : Infinity;
    else this.waitingSince = Math.min(this.waitingSince, performance.now());
  }
}
