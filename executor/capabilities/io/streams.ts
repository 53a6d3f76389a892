import { MAX_READ_BYTES } from '../../../config/limits.ts';
import { dispose, share } from '../../../system/recycling.ts';
import { GuestError, trap } from '../../sandbox/failure.ts';
import type { ErrorCode } from '../generated/interfaces/wasi-http-types.js';
import { type GuestCall, Resource } from '../guest-call.ts';
import { Pollable } from './poll.ts';

export const NO_BYTES: Uint8Array = new Uint8Array();

/** A case of `wasi:http`'s error code. */
export type HttpError = ErrorCode;

/** Why a stream broke, and the same in the terms of the interface that it came from. */
export interface StreamFault {
  message: string;
  http?: HttpError;
  filesystem?: 'io';
}

export type StreamEnd = 'closed' | StreamFault;

export interface ByteSource {
  /** Whether `read` would give bytes or an end. */
  isReady(): boolean;
  read(maxBytes: number): Uint8Array | StreamEnd;
  /** Called when a stream begins to read from it, and when that stream is dropped. */
  open?(): void;
  close?(): void;
}

export interface ByteSink {
  /** How much may be written now. */
  capacity(): number | StreamEnd;
  /** The sink may keep `bytes`. */
  write(bytes: Uint8Array): StreamEnd | undefined;
  isFlushed?(): boolean;
}

export class IoError extends Resource {
  readonly fault: StreamFault;

  constructor(call: GuestCall, fault: StreamFault) {
    super(call);
    this.fault = fault;
  }

  toDebugString(): string {
    return this.fault.message;
  }
}

abstract class Stream extends Resource {
  protected ended = false;

  /** A stream reports its fault once, and is closed from then on. */
  protected endWith(end: StreamEnd): GuestError {
    const failed = !this.ended && end !== 'closed';
    this.ended = true;
    return new GuestError(
      failed ? { tag: 'last-operation-failed', val: new IoError(this.call, end) } : { tag: 'closed' },
    );
  }
}

export class InputStream extends Stream {
  readonly #source: ByteSource;
  /** What the last read gave. The guest has its own copy by the time it comes back. */
  #given: Uint8Array = NO_BYTES;

  constructor(call: GuestCall, source: ByteSource) {
    super(call);
    this.#source = source;
    source.open?.();
  }

  override close(): void {
    dispose(this.#given);
    this.#source.close?.();
  }

  get isReady(): boolean {
    return this.ended || this.#source.isReady();
  }

  read(length: bigint): Uint8Array {
    dispose(this.#given);
    this.#given = this.take(length);
    return this.#given;
  }

  /** Reads bytes that the caller may keep. */
  take(length: bigint): Uint8Array {
    const bytes = this.ended ? 'closed' : this.#source.read(Math.min(Number(length), MAX_READ_BYTES));
    if (bytes instanceof Uint8Array) return bytes;
    throw this.endWith(bytes);
  }

  blockingRead(length: bigint): Uint8Array | Promise<Uint8Array> {
    return this.call.until(() => (this.isReady ? this.read(length) : undefined));
  }

  skip(length: bigint): bigint {
    return BigInt(this.read(length).length);
  }

  blockingSkip(length: bigint): bigint | Promise<bigint> {
    return this.call.until(() => (this.isReady ? this.skip(length) : undefined));
  }

  subscribe(): Pollable {
    return new Pollable(this.call, () => this.isReady);
  }
}

export class OutputStream extends Stream {
  readonly #sink: ByteSink;
  #permit = 0;
  #flushing = false;

  constructor(call: GuestCall, sink: ByteSink) {
    super(call);
    this.#sink = sink;
  }

  get #capacity(): number | StreamEnd {
    const capacity = this.ended ? 'closed' : this.#sink.capacity();
    if (typeof capacity !== 'number') return capacity;
    this.#flushing &&= this.#sink.isFlushed?.() === false;
    return this.#flushing ? 0 : capacity;
  }

  checkWrite(): bigint {
    const capacity = this.#capacity;
    if (typeof capacity !== 'number') throw this.endWith(capacity);
    this.#permit = capacity;
    return BigInt(capacity);
  }

  write(bytes: Uint8Array): void {
    this.#spendPermit(bytes.length);
    this.#write(bytes);
  }

  writeZeroes(length: bigint): void {
    this.#spendPermit(Number(length));
    this.#write(new Uint8Array(Number(length)));
  }

  flush(): void {
    this.checkWrite();
    this.#flushing = true;
  }

  blockingFlush(): unknown {
    this.flush();
    return this.call.until(() => this.checkWrite() || undefined);
  }

  /** WASI promises only 4,096 bytes here, but guests rely on hosts that take more. */
  blockingWriteAndFlush(bytes: Uint8Array): unknown {
    let left = bytes;
    this.call.charge(bytes.length);
    return this.call.until(() => {
      while (left.length > 0 && this.checkWrite() > 0n) {
        const part = left.subarray(0, this.#permit);
        left = left.subarray(part.length);
        this.call.refund(part.length);
        this.#write(part);
        this.#flushing = left.length === 0;
      }
      return (left.length === 0 && this.checkWrite()) || undefined;
    });
  }

  blockingWriteZeroesAndFlush(length: bigint): unknown {
    if (length > MAX_READ_BYTES) throw trap(`it wrote more than ${MAX_READ_BYTES} zeroes at once`);
    return this.blockingWriteAndFlush(new Uint8Array(Number(length)));
  }

  splice(source: InputStream, length: bigint): bigint {
    const permit = this.checkWrite();
    const bytes = source.take(length < permit ? length : permit);
    // The rest of its piece may be read, and disposed of, while these bytes still wait.
    share(bytes);
    this.write(bytes);
    return BigInt(bytes.length);
  }

  blockingSplice(source: InputStream, length: bigint): bigint | Promise<bigint> {
    return this.call.until(() => (this.checkWrite() > 0n && source.isReady ? this.splice(source, length) : undefined));
  }

  subscribe(): Pollable {
    return new Pollable(this.call, () => this.#capacity !== 0);
  }

  #spendPermit(bytes: number): void {
    if (bytes > this.#permit) this.checkWrite();
    if (bytes > this.#permit) throw trap('it wrote more than check-write allowed');
    this.#permit -= bytes;
  }

  #write(bytes: Uint8Array): void {
    const end = this.ended ? 'closed' : bytes.length > 0 ? this.#sink.write(bytes) : undefined;
    if (end) throw this.endWith(end);
  }
}
