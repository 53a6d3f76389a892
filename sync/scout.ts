import { type NatsConnection, PermissionViolationError } from '@nats-io/nats-core';
import { KEYS_PER_PAGE, KIB, MIB } from '../config/limits.ts';
import { directGet, sequenceOf } from './direct-get.ts';

const [LEAST_BYTES, MOST_BYTES] = [64 * KIB, MIB];
/** A look that took less than this is doubled, and one that took more is halved. */
const QUICK_MS = 250;
const TIMEOUT_MS = 1_500;
/** NATS logs each request that it forbids, so a user without the permission asks rarely. */
const DENIED_PAUSE_MS = 600_000;

/** Finds out in one round trip where a stream's next entries stand. Any copy may answer, so the result is only a guess. */
export class Scout {
  readonly #connection: NatsConnection;
  readonly #stream: string;
  #bytes = LEAST_BYTES;
  #pausedUntil = 0;

  constructor(connection: NatsConnection, stream: string) {
    this.#connection = connection;
    this.#stream = stream;
  }

  /** Empty if it fails. */
  async revisions(filter: string, from: number): Promise<number[]> {
    const startedAt = performance.now();
    if (startedAt < this.#pausedUntil) return [];
    const query = { seq: from, next_by_subj: filter, batch: KEYS_PER_PAGE, max_bytes: this.#bytes };
    try {
      const messages = await directGet(this.#connection, this.#stream, query, AbortSignal.timeout(TIMEOUT_MS));
      const isQuick = performance.now() - startedAt < QUICK_MS;
      const wasFull = messages.reduce((sum, { data }) => sum + data.length, 0) > this.#bytes / 2;
      if (!isQuick) this.#bytes = Math.max(LEAST_BYTES, this.#bytes / 2);
      else if (wasFull) this.#bytes = Math.min(MOST_BYTES, 2 * this.#bytes);
      return messages.map(sequenceOf);
    } catch (error) {
      this.#bytes = LEAST_BYTES;
      this.#pausedUntil =
        performance.now() + (error instanceof PermissionViolationError ? DENIED_PAUSE_MS : TIMEOUT_MS);
      return [];
    }
  }
}
