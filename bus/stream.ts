import { WINDOW_BYTES } from '../config/limits.ts';
import type { BodyFrame, StreamFrame } from './frames.ts';

/** The NATS client copies a message again and again while it arrives in several reads. Small ones leave less garbage. */
const PIECE_BYTES = 24 * 1024;

export interface Channel {
  readonly chunkBytes: number;
  send(frame: StreamFrame, bytes?: number): void;
}

export interface BodySource {
  readonly size: number;
  take(maxBytes: number): Uint8Array;
}

/** Sends one body in chunks, as far as the receiver's credit allows. */
export class BodySender {
  readonly #channel: Channel;
  readonly #id: number;
  #limit = WINDOW_BYTES;
  sent = 0;

  constructor(channel: Channel, id: number) {
    this.#channel = channel;
    this.#id = id;
  }

  credit(limit: number): void {
    this.#limit = Math.max(this.#limit, limit);
  }

  /** Returns whether the source is empty afterwards. */
  pump(source: BodySource): boolean {
    while (source.size > 0 && this.sent < this.#limit) {
      const bytes = source.take(Math.min(PIECE_BYTES, this.#channel.chunkBytes, this.#limit - this.sent));
      this.#channel.send({ type: 'data', id: this.#id, offset: this.sent, bytes }, bytes.length + 32);
      this.sent += bytes.length;
    }
    return source.size === 0;
  }

  end(): void {
    this.#channel.send({ type: 'end', id: this.#id, offset: this.sent });
  }
}

/** Checks the frames of one body, and grants credit for what has been passed on. */
export class BodyReceiver {
  readonly #channel: Channel;
  readonly #id: number;
  #limit = WINDOW_BYTES;
  #consumed = 0;
  received = 0;

  constructor(channel: Channel, id: number) {
    this.#channel = channel;
    this.#id = id;
  }

  /** False if a frame was lost before this one, or the sender overran its credit. */
  accept(frame: BodyFrame): boolean {
    if (frame.offset !== this.received) return false;
    if (frame.type === 'data') this.received += frame.bytes.length;
    return this.received <= this.#limit;
  }

  consume(bytes: number = this.received - this.#consumed): void {
    this.#consumed += bytes;
    if (this.#limit - this.#consumed <= WINDOW_BYTES / 2) this.allow(this.#consumed + WINDOW_BYTES);
  }

  /** Lets the sender go on up to `limit`, for a receiver that has made room for that much. */
  allow(limit: number): void {
    if (limit <= this.#limit) return;
    this.#limit = limit;
    this.#channel.send({ type: 'credit', id: this.#id, limit });
  }
}
