import { ByteQueue } from '../../../bus/byte-queue.ts';
import { type ByteSource, NO_BYTES, type StreamEnd } from './streams.ts';

/** Bytes on their way to a guest. The producer keeps to a bound by watching `size`. */
export class Inflow implements ByteSource {
  readonly #queue = new ByteQueue();
  readonly #wake: () => void;
  end: StreamEnd | undefined;
  onRead: (bytes: number) => void = () => {};

  constructor(wake: () => void) {
    this.#wake = wake;
  }

  get size(): number {
    return this.#queue.size;
  }

  push(bytes: Uint8Array): void {
    if (this.end) return;
    this.#queue.push(bytes);
    this.#wake();
  }

  /** What has arrived can still be read. */
  finish(end: StreamEnd = 'closed'): void {
    this.end ??= end;
    this.#wake();
  }

  isReady(): boolean {
    return this.size > 0 || this.end !== undefined;
  }

  read(maxBytes: number): Uint8Array | StreamEnd {
    if (this.size === 0) return this.end ?? NO_BYTES;
    const bytes = this.#queue.takePiece(maxBytes);
    this.onRead(bytes.length);
    return bytes;
  }

  /** All that has arrived, in one piece. */
  readAll(): Uint8Array {
    const bytes = this.#queue.take();
    this.onRead(bytes.length);
    return bytes;
  }
}
