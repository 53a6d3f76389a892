import type { NatsConnection } from '@nats-io/nats-core';
import { MAX_BATCH_BYTES, MAX_CHUNK_BYTES } from '../config/limits.ts';
import { dispose } from '../system/recycling.ts';
import type { Frame } from './frames.ts';
import { encodeBatch } from './wire.ts';

const DEFAULT_MAX_PAYLOAD = 1024 * 1024;

export interface OutboxOptions<Kind extends Frame> {
  connection: NatsConnection;
  sender: string;
  maxFrames: number;
  /** Gives the subject on which NATS says that nobody received these frames. */
  replyTo(subject: string, frames: Kind[]): string;
  /** Called for frames that could not be handed to NATS. */
  onUnsent?(frames: Kind[]): void;
  beforeFlush?(): void;
}

/** Sends the frames of one event-loop turn together, one message per subject. */
export class Outbox<Kind extends Frame> {
  readonly #options: OutboxOptions<Kind>;
  #batches = new Map<string, { frames: Kind[]; bytes: number }>();
  #scheduled = false;

  constructor(options: OutboxOptions<Kind>) {
    this.#options = options;
  }

  /** The most body bytes that one frame may carry. It leaves room for headers. */
  get chunkBytes(): number {
    return Math.min(MAX_CHUNK_BYTES, (this.#options.connection.info?.max_payload ?? DEFAULT_MAX_PAYLOAD) >> 2);
  }

  /** `bytes` bounds the frame's encoded size. With `alone`, no later frame joins its message. */
  send(subject: string, frame: Kind, bytes = 32, alone = false): void {
    let batch = this.#batches.get(subject);
    if (!batch) {
      batch = { frames: [], bytes: 0 };
      this.#batches.set(subject, batch);
    } else if (batch.bytes + bytes > Math.min(MAX_BATCH_BYTES, 2 * this.chunkBytes)) this.#publish(subject, batch);
    batch.bytes += bytes;
    if (batch.frames.push(frame) >= this.#options.maxFrames || alone) this.#publish(subject, batch);
    this.schedule();
  }

  schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(this.flush);
  }

  readonly flush = (): void => {
    this.#options.beforeFlush?.();
    const batches = this.#batches;
    this.#batches = new Map();
    this.#scheduled = false;
    for (const [subject, batch] of batches) this.#publish(subject, batch);
  };

  #publish(subject: string, batch: { frames: Kind[]; bytes: number }): void {
    const { frames } = batch;
    if (frames.length === 0) return;
    batch.frames = [];
    batch.bytes = 0;
    const { connection, sender, replyTo, onUnsent } = this.#options;
    try {
      connection.publish(subject, encodeBatch(sender, frames), { reply: replyTo(subject, frames) });
    } catch {
      onUnsent?.(frames);
    }
    for (const frame of frames) if (frame.type === 'data') dispose(frame.bytes);
  }
}
