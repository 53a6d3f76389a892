import { OVERLOADED_QUEUE_MS, SLICE_MS } from '../../../config/limits.ts';
import { Samples } from './samples.ts';

/** Estimates made in a burst run high, so a call is refused early only if it would miss its limit by this factor. */
const DOUBT = 1.5;
/** A call that has queued is started only with this much more time left than it should need. */
const MARGIN = 1.25;
/** Refusals that are further apart than this belong to separate overloads. */
const CALM_MS = 250;
/** How much of the past the share of the thread keeps at each review. */
const MEMORY = 0.95;
/** With time to spare, a call that has computed for this long lets the next one start beside it. */
const SHORT_PATIENCE_MS = 3 * SLICE_MS;

/**
 * Says which calls of one function can still finish in time, from what its latest calls took. It draws conclusions
 * only at a review, and forgets them when the backlog has cleared, so a function with no backlog refuses nothing.
 */
export class Forecast {
  /** How long a started call may compute before it is overdue, and no longer goes before all others. */
  patienceMs = SHORT_PATIENCE_MS;
  readonly #timeoutMs: number;
  readonly #work = new Samples();
  readonly #waits = new Samples();
  /** The thread time that a call is expected to take. Zero if unknown. */
  #costMs = 0;
  #waitMs = 0;
  /** Earlier calls may have been of another kind, so the estimate stays within what this backlog's calls have taken. */
  #longestMs = 0;
  #shortestMs = Infinity;
  #finished = 0;
  /** Thread time lately: this function's, and everybody's. */
  #ownMs = 0;
  #allMs = 0;
  #threadMsAtReview: number | undefined;
  /** How many times longer its calls take because others use the thread too. */
  #stretch = 1;
  #refusingSince = 0;
  #refusedAt = -Infinity;

  constructor(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
  }

  /** Takes a call that ran to its own end. */
  noteFinished(workMs: number, waitedMs: number): void {
    this.#work.add(workMs);
    this.#waits.add(waitedMs);
    this.#shortestMs = Math.min(this.#shortestMs, workMs);
    this.#finished++;
  }

  /** `workMs` is that of the turn's call so far. */
  noteTurn(turnMs: number, workMs: number): void {
    if (this.#threadMsAtReview !== undefined) this.#ownMs += turnMs;
    if (workMs > this.#longestMs) this.#longestMs = workMs;
  }

  noteBacklogCleared(): void {
    this.patienceMs = SHORT_PATIENCE_MS;
    this.#costMs = this.#longestMs = this.#ownMs = this.#allMs = this.#finished = 0;
    this.#shortestMs = Infinity;
    this.#threadMsAtReview = undefined;
  }

  /** `calls` want the thread, and the first of those that have not started has `leftMs` to go. */
  review(threadMs: number, calls: number, leftMs: number): void {
    this.#allMs += threadMs - (this.#threadMsAtReview ?? threadMs);
    this.#threadMsAtReview = threadMs;
    this.#stretch = Math.max(1, this.#allMs / Math.max(this.#ownMs, SHORT_PATIENCE_MS));
    this.#allMs *= MEMORY;
    this.#ownMs *= MEMORY;
    const leastMs = this.#finished > 0 ? this.#shortestMs : 0;
    // One slow call may be an outlier. It changes the order of calls, but only two get any refused.
    this.#costMs = Math.min(Math.max(this.#work.typical, this.#finished > 1 ? leastMs : 0), this.#longestMs);
    this.#waitMs = Math.min(this.#waits.typical, this.#timeoutMs / 2);
    // Calls that share the thread all finish late. When time is short, each runs to its end before the next begins.
    const pressed = calls * Math.max(this.#work.mean, leastMs) * this.#stretch > leftMs / 2;
    this.patienceMs = SHORT_PATIENCE_MS + (pressed ? 2 * this.#work.largest : 0);
  }

  /** Whether a call with `ahead` others before it may finish in `leftMs`, if the function had the thread to itself. */
  mayFinish(ahead: number, leftMs: number): boolean {
    return leftMs > 0 && (ahead === 0 || (ahead + 1) * this.#costMs <= DOUBT * leftMs);
  }

  /** Whether a new call may join the queue. A lasting overload keeps it short, so that it is soon gone afterwards. */
  admits(ahead: number, leftMs: number, now: number): boolean {
    if (this.#costMs === 0) return true;
    if (now - this.#refusedAt > CALM_MS) this.#refusingSince = now;
    const lasting = now - this.#refusingSince > OVERLOADED_QUEUE_MS;
    const tooLong = lasting && ahead * this.#costMs * this.#stretch > OVERLOADED_QUEUE_MS;
    if (!tooLong && this.mayFinish(ahead, leftMs)) return true;
    this.#refusedAt = now;
    return false;
  }

  /** Whether a call that has spent some of its time in the queue should still be started. */
  isWorthStarting(leftMs: number): boolean {
    if (this.#costMs === 0) return leftMs > 0;
    return leftMs > Math.min(MARGIN * this.#costMs * this.#stretch + this.#waitMs, this.#timeoutMs / MARGIN);
  }
}
