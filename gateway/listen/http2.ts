import { constants, createServer, type ServerHttp2Session, type ServerHttp2Stream } from 'node:http2';
import type { TLSSocket } from 'node:tls';
import * as limits from '../../config/limits.ts';
import { Http2Exchange, requestLineOf } from './http2-exchange.ts';
import { type ListenOptions, peerOf } from './listener.ts';

const SWEEP_MS = 1_000;
/** A connection that takes this much more is getting on. */
const PROGRESS_BYTES = 16 * 1024;
/** What HTTP/2 counts for a header beyond its text, and the four that stand for the request line. */
const FIELD_OVERHEAD_BYTES = 32;
const PSEUDO_HEADERS = 4;
/** Browsers send each cookie as a header of its own, and keep up to 180 for a host. */
const MAX_FIELDS = limits.MAX_HEADER_COUNT + PSEUDO_HEADERS + 180;
/** Node resets a stream whose head is larger. Up to this size it gets a 431. */
const MAX_HEAD_BYTES = 2 * limits.MAX_HEADER_BYTES + MAX_FIELDS * FIELD_OVERHEAD_BYTES;
const SERVER_OPTIONS = {
  settings: {
    maxConcurrentStreams: limits.MAX_HTTP2_STREAMS,
    maxHeaderListSize: MAX_HEAD_BYTES,
    initialWindowSize: limits.HTTP2_WINDOW_BYTES,
  },
  maxHeaderListPairs: 2 * MAX_FIELDS,
  maxSendHeaderBlockLength: 8 * limits.MAX_RESPONSE_HEADER_BYTES,
  maxSessionMemory: limits.MAX_HTTP2_CONNECTION_BYTES / limits.MIB,
};

const ignore = (): void => {};

function isTooLarge(raw: string[], headers: string[]): boolean {
  let bytes = 0;
  for (const text of raw) bytes += text.length + 2;
  return bytes > limits.MAX_HEADER_BYTES || headers.length > 2 * limits.MAX_HEADER_COUNT;
}

/** One client's connection, and the bounds on what it may do with its streams. */
class Http2Connection {
  readonly #session: ServerHttp2Session;
  readonly #socket: TLSSocket;
  readonly #options: ListenOptions;
  readonly #peer: string;
  readonly #open = new Map<ServerHttp2Stream, Http2Exchange>();
  #idleUntil = performance.now() + limits.HEAD_TIMEOUT_MS;
  #progress = { bytes: 0, at: 0 };
  #resetsLeft = limits.MAX_HTTP2_RESETS;

  constructor(session: ServerHttp2Session, socket: TLSSocket, options: ListenOptions) {
    this.#session = session;
    this.#socket = socket;
    this.#options = options;
    this.#peer = peerOf(socket);
    session.setLocalWindowSize(4 * limits.HTTP2_WINDOW_BYTES);
    session.on('error', ignore);
    session.on('stream', (stream: ServerHttp2Stream, _headers: unknown, _flags: number, raw: string[]) =>
      this.#onStream(stream, raw),
    );
  }

  /** Tells the client to send its next requests elsewhere. Those under way are answered. */
  goAway(): void {
    this.#session.close();
  }

  sweep(now: number): void {
    this.#resetsLeft = Math.min(limits.MAX_HTTP2_RESETS, this.#resetsLeft + limits.HTTP2_RESETS_PER_SECOND);
    const bytes = this.#socket.bytesWritten;
    if (bytes >= this.#progress.bytes + PROGRESS_BYTES) this.#progress = { bytes, at: now };
    for (const [stream, { waitingSince }] of this.#open) {
      // On a slow link, a stream may wait long behind the others.
      const waitedMs = now - Math.max(waitingSince, this.#progress.at);
      // A client that reads nothing at all keeps even the reset from leaving.
      if (waitedMs > limits.CLIENT_STALL_MS + 2 * SWEEP_MS) this.#socket.destroy();
      else if (waitedMs > limits.CLIENT_STALL_MS) stream.destroy(new Error('stalled'));
    }
    if (this.#open.size > 0 || now < this.#idleUntil) return;
    if (this.#session.closed) this.#socket.destroy();
    else this.goAway();
  }

  #onStream(stream: ServerHttp2Stream, raw: string[]): void {
    stream.on('error', ignore);
    // It was reset in the same read that opened it.
    if (stream.closed || stream.destroyed) return void this.#countReset();
    const line = requestLineOf(raw, !stream.endAfterHeaders);
    if (isTooLarge(raw, line.headers)) return void stream.respond({ ':status': 431 }, { endStream: true });
    const exchange = new Http2Exchange(line, this.#options.observer, stream, this.#peer);
    this.#open.set(stream, exchange);
    stream.on('close', () => {
      this.#open.delete(stream);
      if (this.#open.size === 0) this.#idleUntil = performance.now() + limits.CLIENT_STALL_MS;
      if (!exchange.closed && exchange.cutShort) this.#countReset();
      exchange.onStreamClosed();
    });
    this.#options.handle(exchange);
  }

  /** A reset frees a stream at once, so without a bound one connection could start any amount of work. */
  #countReset(): void {
    if (--this.#resetsLeft < 0) this.#session.destroy(undefined, constants.NGHTTP2_ENHANCE_YOUR_CALM);
  }
}

/** Serves the TLS connections that have agreed on HTTP/2. */
export class Http2Connections {
  readonly #server = createServer(SERVER_OPTIONS);
  readonly #all = new Set<Http2Connection>();
  readonly #options: ListenOptions;
  #stopped = false;

  constructor(options: ListenOptions) {
    this.#options = options;
    setInterval(() => {
      for (const connection of this.#all) connection.sweep(performance.now());
    }, SWEEP_MS).unref();
  }

  serve(socket: TLSSocket): void {
    this.#server.once('session', (session: ServerHttp2Session) => {
      const connection = new Http2Connection(session, socket, this.#options);
      this.#all.add(connection);
      socket.on('close', () => this.#all.delete(connection));
      // It was accepted before the stop, so its first request is still answered.
      if (this.#stopped) session.once('stream', () => connection.goAway());
    });
    this.#server.emit('connection', socket);
  }

  stop(): void {
    this.#stopped = true;
    for (const connection of this.#all) connection.goAway();
  }
}
