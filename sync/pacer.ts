import { KIB, LEAST_TRANSFER_RATE, MAX_TRANSFER_WINDOW_BYTES, TRANSFER_STALL_MS } from '../config/limits.ts';

/** How long a transfer may keep other messages waiting on a link that it fills. */
const TARGET_QUEUE_MS = 150;
const FIRST_WINDOW_BYTES = 96 * KIB;
/** The window follows the best of this many measurements, as small requests underrate a link. */
const KEPT_RATES = 16;
/** After so long without work, the link may be another one. */
const FORGET_MS = 30_000;

interface Flight {
  bytes: number;
  abandon: AbortController;
}

/** Nothing has arrived for longer than the slowest link would need. */
export class Stalled extends Error {
  override name = 'TimeoutError';
}

/**
 * Lets as many bytes be under way as keep a link busy, and no more. Any further ones would only wait in its queues, in
 * front of calls. A request has no deadline while the earlier ones make progress.
 */
export class Pacer {
  /** In the order in which they began. */
  readonly #flights = new Set<Flight>();
  readonly #waiting: (() => void)[] = [];
  /** In bytes a millisecond. */
  #rates: number[] = [];
  #quickestMs = Infinity;
  #underWay = 0;
  #delivered = 0;
  #idleSince = 0;
  #deadline: NodeJS.Timeout | undefined;

  get windowBytes(): number {
    if (this.#rates.length === 0) return FIRST_WINDOW_BYTES;
    return Math.min(Math.max(...this.#rates) * (this.#quickestMs + TARGET_QUEUE_MS), MAX_TRANSFER_WINDOW_BYTES);
  }

  /** Starts a request that moves about `bytes`, once there is room. Resolves at that start, with the request's result to come. */
  start<T>(bytes: number, request: (signal: AbortSignal) => Promise<T>): Promise<{ result: Promise<T> }> {
    if (this.#flights.size === 0 && performance.now() - this.#idleSince > FORGET_MS)
      [this.#rates, this.#quickestMs] = [[], Infinity];
    return new Promise((resolve) => {
      this.#waiting.push(() => resolve({ result: this.#fly(bytes, request) }));
      this.#admit();
    });
  }

  async run<T>(bytes: number, request: (signal: AbortSignal) => Promise<T>): Promise<T> {
    return (await this.start(bytes, request)).result;
  }

  #admit(): void {
    while (this.#waiting.length > 0 && (this.#underWay === 0 || this.#underWay < this.windowBytes))
      this.#waiting.shift()?.();
  }

  async #fly<T>(bytes: number, request: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const flight = { bytes, abandon: new AbortController() };
    const { signal } = flight.abandon;
    const [startedAt, deliveredBefore] = [performance.now(), this.#delivered];
    this.#underWay += bytes;
    if (this.#flights.add(flight).size === 1) this.#watchOldest();
    try {
      const result = await new Promise<T>((resolve, reject) => {
        signal.onabort = () => reject(signal.reason);
        request(signal).then(resolve, reject);
      });
      const tookMs = Math.max(0.1, performance.now() - startedAt);
      this.#delivered += bytes;
      this.#quickestMs = Math.min(this.#quickestMs, tookMs);
      this.#rates = [...this.#rates.slice(1 - KEPT_RATES), (this.#delivered - deliveredBefore) / tookMs];
      return result;
    } finally {
      const [oldest] = this.#flights;
      this.#flights.delete(flight);
      this.#underWay -= bytes;
      this.#idleSince = performance.now();
      if (oldest === flight) this.#watchOldest();
      this.#admit();
    }
  }

  #watchOldest(): void {
    clearTimeout(this.#deadline);
    const [oldest] = this.#flights;
    if (!oldest) return;
    const allowedMs = TRANSFER_STALL_MS + (1_000 * oldest.bytes) / LEAST_TRANSFER_RATE;
    this.#deadline = setTimeout(() => {
      const stalled = new Stalled(`nothing has crossed the link to NATS for ${Math.round(allowedMs / 1_000)} s`);
      for (const { abandon } of this.#flights) abandon.abort(stalled);
    }, allowedMs);
  }
}
