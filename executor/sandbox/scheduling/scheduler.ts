import { SLICE_MS } from '../../../config/limits.ts';
import { Round, type RoundMember } from './round.ts';

/** How often queues look over their backlog. One that clears sooner is never looked at. */
const REVIEW_MS = 20;

/**
 * Shares one thread by time among domains, and a domain's part among its functions, so that neither many calls nor
 * long ones gain anybody more of it. The event loop gets a turn after every slice.
 */
export class Scheduler {
  readonly #round = new Round();
  readonly #domains = new Map<string, Round>();
  #running = false;
  #busySince = 0;
  #threadMs = 0;
  /** The value of `#threadMs` when the event loop last had a turn. */
  #yieldedAtMs = 0;
  /** The turns that its queues hold. They keep the count. */
  waiting = 0;

  /** For how long there has been work waiting without a break. */
  get backlogMs(): number {
    return this.#running ? performance.now() - this.#busySince : 0;
  }

  /** Says that `queue` may have something to run. */
  wake(domain: string, queue: RoundMember): void {
    if (queue.inRound) return;
    let round = this.#domains.get(domain);
    if (!round) {
      round = new Round();
      this.#domains.set(domain, round);
    }
    round.join(queue);
    this.#round.join(round);
    if (this.#running) return;
    this.#running = true;
    void this.#drain();
  }

  async #drain(): Promise<void> {
    // The caller may be a guest that has yet to suspend.
    await undefined;
    let now = performance.now();
    let reviewedAt = now;
    this.#busySince = now;
    for (let turn = this.#round.next(now); turn; turn = this.#round.next(now)) {
      turn.run();
      // A resumed guest runs in the first microtask, and a finished one frees its instance by the second. The next
      // call then takes the same instance, whose memory is still in the processor's cache.
      await undefined;
      await undefined;
      const unfinished = turn.call.untilTurnEnds();
      if (unfinished) await unfinished;
      const spentMs = performance.now() - now;
      now += spentMs;
      this.#round.charge(spentMs);
      this.#threadMs += spentMs;
      if (this.#threadMs - this.#yieldedAtMs < SLICE_MS) continue;
      this.#yieldedAtMs = this.#threadMs;
      await new Promise(setImmediate);
      now = performance.now();
      if (now - reviewedAt < REVIEW_MS) continue;
      this.#round.review(now, this.#threadMs);
      now = reviewedAt = performance.now();
    }
    this.#running = false;
  }
}
