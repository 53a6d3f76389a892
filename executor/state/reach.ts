import { setTimeout as sleep } from 'node:timers/promises';
import { JetStreamApiError } from '@nats-io/jetstream';
import { messageOf } from '../../config/errors.ts';
import { UNREACHABLE_STATE_MS } from '../../config/limits.ts';
import { isFinal } from '../../sync/bucket.ts';
import { QuotaExceeded } from '../capabilities/keyvalue/store.ts';

const PROBE_PAUSE_MS = 100;
/** A refused write shows as a problem until a write succeeds, or for this long. */
const REFUSAL_SHOWN_MS = 60_000;

/** Knows when the state bucket is out of reach, so that calls get their error at once rather than at their time limit. */
export class Reach {
  readonly #probe: () => Promise<unknown>;
  #returning: Promise<void> | undefined;
  #refusal: { text: string; at: number } | undefined;

  constructor(probe: () => Promise<unknown>) {
    this.#probe = probe;
  }

  get problems(): string[] {
    const isRecent = this.#refusal && performance.now() - this.#refusal.at < REFUSAL_SHOWN_MS;
    return isRecent ? [`JetStream refuses key-value writes: ${this.#refusal?.text}`] : [];
  }

  /** Takes the bucket for out of reach until it has answered. */
  doubt(): void {
    this.#returning ??= (async () => {
      while (!(await this.#probe().then(() => true, isFinal))) await sleep(PROBE_PAUSE_MS, undefined, { ref: false });
      this.#returning = undefined;
    })();
  }

  async attempt<T>(operation: () => Promise<T>, isWrite = false): Promise<T> {
    if (this.#returning) await Promise.race([this.#returning, sleep(UNREACHABLE_STATE_MS)]);
    if (this.#returning) throw new Error('JetStream is out of reach');
    try {
      const result = await operation();
      if (isWrite) this.#refusal = undefined;
      return result;
    } catch (error) {
      if (error instanceof QuotaExceeded) throw error;
      if (!isFinal(error)) this.doubt();
      else if (isWrite && error instanceof JetStreamApiError)
        this.#refusal = { text: messageOf(error), at: performance.now() };
      throw error;
    }
  }
}
