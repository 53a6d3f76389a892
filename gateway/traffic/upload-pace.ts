import { CLIENT_STALL_MS, UPLOAD_GRACE_MS } from '../../config/limits.ts';

const TICK_MS = 1_000;

export interface PacedUpload {
  /** While it is we who hold the body up, the client is not on the clock. */
  readonly paused: boolean;
  onTooSlow(): void;
}

/** Holds request bodies to a least rate. Each has a store of time, which its bytes fill and the clock drains. */
export class UploadPace {
  readonly #msPerByte: number;
  readonly #leftMs = new Map<PacedUpload, number>();

  /** With a rate of zero, any pace will do. */
  constructor(bytesPerSecond: number) {
    this.#msPerByte = 1_000 / bytesPerSecond;
    // Ticks are counted, not timed, so that a pause of the gateway is not held against its clients.
    if (bytesPerSecond > 0) setInterval(() => this.tick(), TICK_MS).unref();
  }

  /** Takes bytes that are not the body's last. Before the first, the listener's own time limit applies. */
  note(upload: PacedUpload, bytes: number): void {
    if (this.#msPerByte === Infinity) return;
    const leftMs = (this.#leftMs.get(upload) ?? UPLOAD_GRACE_MS) + bytes * this.#msPerByte;
    this.#leftMs.set(upload, Math.min(leftMs, CLIENT_STALL_MS));
  }

  forget(upload: PacedUpload): void {
    this.#leftMs.delete(upload);
  }

  tick(): void {
    for (const [upload, leftMs] of this.#leftMs) {
      if (upload.paused) continue;
      if (leftMs >= TICK_MS) this.#leftMs.set(upload, leftMs - TICK_MS);
      else if (this.#leftMs.delete(upload)) upload.onTooSlow();
    }
  }
}
