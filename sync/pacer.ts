import { KIB, LEAST_TRANSFER_RATE, MAX_TRANSFER_WINDOW_BYTES, TRANSFER_STALL_MS } from '../config/limits.ts';

/** How long a transfer may keep other messages waiting on a link that it fills. */
const QUEUE_BESIDE_CALLS_MS = 150;
/** A command's link has no calls, and a longer queue fills it in fewer round trips. */
export const QUEUE_OF_A_COMMAND_MS = 750;
const LEAST_WINDOW_BYTES = 16 * KIB;
/** The window follows the best rate of this long a time, as small requests underrate a link and a link may slow down. */
const RATE_LASTS_MS = 1_000;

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
  readonly #queueMs: number;
  /** In the order in which they began. */
  readonly #flights = new Set<Flight>();
  readonly #waiting: (() => void)[] = [];
  /** In bytes a millisecond. */
  #best = { rate: 0, at: 0 };
  #quickestMs = Infinity;
  #underWay = 0;
  #delivered = 0;
  #idleSince = 0;
  #deadline: NodeJS.Timeout | undefined;

  constructor(queueMs = QUEUE_BESIDE_CALLS_MS) {
    this.#queueMs = queueMs;
  }

  /** After a pause, it begins small again. */
  get windowBytes(): number {
    if (this.#flights.size === 0 && performance.now() - this.#idleSince > RATE_LASTS_MS)
      [this.#best.rate, this.#quickestMs] = [0, Infinity];
    const filling = this.#best.rate && this.#best.rate * (this.#quickestMs + this.#queueMs);
    return Math.min(Math.max(LEAST_WINDOW_BYTES, filling), MAX_TRANSFER_WINDOW_BYTES);
  }

  /** Starts a request that moves about `bytes`, once there is room. Resolves at that start, with the request's result to come. */
  start<T>(bytes: number, request: (signal: AbortSignal) => Promise<T>): Promise<{ result: Promise<T> }> {
    return new Promise((resolve) => {
      this.#waiting.push(() => resolve({ result: this.#fly(bytes, request) }));
      this.#admit();
    });
  }

  async run<T>(bytes: number, request: (signal: AbortSignal) => Promise<T>): Promise<T> {
    return (await this.start(bytes, request)).result;
  }

  #admit(): void {
    while (this.#waiting.length > 0 && this.#underWay < this.windowBytes) this.#waiting.shift()?.();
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
      this.#delivered += bytes;
      this.#measure(this.#delivered - deliveredBefore, Math.max(0.1, performance.now() - startedAt));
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

  #measure(bytes: number, tookMs: number): void {
    const [rate, at] = [bytes / tookMs, performance.now()];
    this.#quickestMs = Math.min(this.#quickestMs, tookMs);
    if (rate > this.#best.rate || at - this.#best.at > RATE_LASTS_MS) this.#best = { rate, at };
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
