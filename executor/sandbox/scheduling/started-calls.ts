import { Line } from './line.ts';
import type { Turn } from './turn.ts';

/** With more overdue calls than this, they only take turns: looking for the furthest would cost more than it gains. */
const MAX_SEARCHED = 64;
/** How many earlier overdue calls make the next start wait longer. */
const MAX_BACK_OFF = 3;

/**
 * The started calls of one function that are ready to go on. They go before new calls until they are overdue. Overdue
 * ones may never finish, so they get half of the time, and the one that is furthest along half of that.
 */
export class StartedCalls {
  readonly #onTime = new Line<Turn>();
  #overdue: Turn[] = [];
  /** Time that the overdue calls get before any other call does. */
  #owedMs = 0;
  #furthestIsNext = true;
  #gaveOverdue = false;

  get size(): number {
    return this.#onTime.size + this.#overdue.length;
  }

  /** A call that was only `paused` keeps its place at the front. */
  add(turn: Turn, paused: boolean, patienceMs: number): void {
    const { call } = turn;
    if (call.workMs <= patienceMs) {
      if (paused) this.#onTime.unshift(turn);
      else this.#onTime.push(turn);
      return;
    }
    // The more calls turn out to be long, the less sense there is in starting others before one has finished.
    const backOffMs = call.workMs * Math.min(this.#overdue.length, MAX_BACK_OFF);
    if (!call.overdue) this.#owedMs = Math.max(this.#owedMs, call.busyMs + backOffMs);
    call.overdue = true;
    this.#overdue.push(turn);
  }

  /** Undefined if there is none, or if a new call that `couldStart` goes first. */
  next(couldStart: boolean): Turn | undefined {
    const othersWait = couldStart || this.#onTime.size > 0;
    this.#gaveOverdue = this.#overdue.length > 0 && (this.#owedMs > 0 || !othersWait);
    if (!this.#gaveOverdue) return this.#onTime.shift();
    const overdue = this.#overdue;
    let chosen = 0;
    if (this.#furthestIsNext && overdue.length <= MAX_SEARCHED) {
      for (const [at, { call }] of overdue.entries()) if (call.workMs > overdue[chosen].call.workMs) chosen = at;
    }
    this.#furthestIsNext = !this.#furthestIsNext;
    return chosen === 0 ? overdue.shift() : overdue.splice(chosen, 1)[0];
  }

  /** Tells how long the function's last turn took. */
  charge(ms: number): void {
    if (this.#overdue.length === 0) this.#owedMs = 0;
    else this.#owedMs = this.#gaveOverdue ? Math.max(0, this.#owedMs - ms) : Math.max(this.#owedMs, ms);
  }

  /** Takes back the verdict on calls that are not overdue by a longer patience. */
  reconsider(patienceMs: number): void {
    const pardoned = this.#overdue.filter(({ call }) => call.workMs <= patienceMs);
    if (pardoned.length === 0) return;
    this.#overdue = this.#overdue.filter(({ call }) => call.workMs > patienceMs);
    for (const turn of pardoned.sort((a, b) => a.call.workMs - b.call.workMs)) this.#onTime.unshift(turn);
  }
}
