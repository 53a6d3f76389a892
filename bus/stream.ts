import { WINDOW_BYTES } from '../config/limits.ts';
import type { BodyFrame, StreamFrame } from './frames.ts';
import type { Lane } from './lane.ts';

/** On the bus. Smaller pieces cost more messages, and the NATS client copies a larger one again and again as it arrives. */
const PIECE_BYTES = 128 * 1024;

export interface Channel {
  readonly chunkBytes: number;
  /** Set if the peer is on this machine. */
  readonly lane?: Lane;
  /** Sends over NATS. */
  send(frame: StreamFrame, bytes?: number): void;
}

export interface BodySource {
  readonly size: number;
  /** Gives some bytes, and at most `maxBytes`. */
  takePiece(maxBytes: number): Uint8Array;
}

/** Sends one body in chunks, as far as the receiver's credit allows. */
export class BodySender {
  readonly #channel: Channel;
  readonly #id: number;
  /** A body keeps to one way, so that its frames stay in order. */
  readonly #lane: Lane | undefined;
  #limit = WINDOW_BYTES;
  sent = 0;

  constructor(channel: Channel, id: number) {
    this.#lane = channel.lane?.hasRoom ? channel.lane : undefined;
    this.#channel = channel;
    this.#id = id;
  }

  credit(limit: number): void {
    this.#limit = Math.max(this.#limit, limit);
  }

  /** Whether its lane has closed, so that the rest of the body cannot arrive. */
  get isCut(): boolean {
    return this.#lane?.isClosed ?? false;
  }

  /** Returns whether the source is empty afterwards. */
  pump(source: BodySource): boolean {
    while (source.size > 0 && this.sent < this.#limit) {
      const room = this.#limit - this.sent;
      const bytes = source.takePiece(this.#lane ? room : Math.min(PIECE_BYTES, this.#channel.chunkBytes, room));
      const offset = this.sent;
      // Once sent, the bytes may be freed.
      this.sent += bytes.length;
      (this.#lane ?? this.#channel).send({ type: 'data', id: this.#id, offset, bytes }, bytes.length + 32);
    }
    return source.size === 0;
  }

  end(): void {
    (this.#lane ?? this.#channel).send({ type: 'end', id: this.#id, offset: this.sent });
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
    (this.#channel.lane ?? this.#channel).send({ type: 'credit', id: this.#id, limit });
  }
}
