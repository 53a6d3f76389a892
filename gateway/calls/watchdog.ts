import { SIGN_INTERVAL_MS } from '../../bus/control.ts';
import type { IdTable } from '../../bus/id-table.ts';
import { SILENT_EXECUTOR_MS, UNCLAIMED_CALL_MS } from '../../config/limits.ts';
import type { PendingCall } from './pending-call.ts';

/** A call this old makes the gateway ask whether its executor still lives. */
const SUSPECT_MS = 250;
const FORGET_MS = 30 * SIGN_INTERVAL_MS;

interface Round {
  number: number;
  startedAt: number;
  waitingFor: Set<string>;
}

/** Ends the calls whose executor is gone, long before their time limit would. */
export class Watchdog {
  readonly #calls: IdTable<PendingCall>;
  readonly #ping: (executor: string, round: number) => void;
  readonly #heardAt = new Map<string, number>();
  #round: Round = { number: 0, startedAt: 0, waitingFor: new Set() };
  /** Whether an executor has gone since unclaimed calls were last written off. */
  #unexplainedLoss = false;

  constructor(calls: IdTable<PendingCall>, ping: (executor: string, round: number) => void) {
    this.#calls = calls;
    this.#ping = ping;
  }

  heard(executor: string): void {
    this.#heardAt.set(executor, performance.now());
  }

  onPong(executor: string, round: number): void {
    if (round === this.#round.number) this.#answered(executor);
  }

  onGone(executor: string): void {
    this.#heardAt.delete(executor);
    for (const call of this.#calls.values()) if (call.executor === executor) call.fail('executor_lost', false);
    this.#unexplainedLoss = true;
    this.#answered(executor);
  }

  sweep(now: number): void {
    for (const [executor, at] of this.#heardAt) if (now - at > FORGET_MS) this.#heardAt.delete(executor);
    const { waitingFor, startedAt } = this.#round;
    for (const executor of waitingFor) {
      if (now - startedAt <= SILENT_EXECUTOR_MS) break;
      if (now - (this.#heardAt.get(executor) ?? 0) > SILENT_EXECUTOR_MS) this.onGone(executor);
      else waitingFor.delete(executor);
    }
    const asked = new Set<string>();
    let worried = false;
    for (const call of this.#calls.values()) {
      if (now - call.sentAt < SUSPECT_MS) continue;
      // While an executor has yet to answer a ping, it may only be slow, and still claim the call.
      if (!call.executor && now - call.sentAt > UNCLAIMED_CALL_MS && waitingFor.size === 0) call.fail('executor_lost');
      else if (call.isOverdue(now)) call.fail('time_limit');
      else worried = true;
      if (call.executor) asked.add(call.executor);
    }
    if (!worried || waitingFor.size > 0 || now - startedAt < SUSPECT_MS) return;
    for (const executor of this.#heardAt.keys()) asked.add(executor);
    this.#round = { number: this.#round.number + 1, startedAt: now, waitingFor: asked };
    for (const executor of [...asked]) this.#ping(executor, this.#round.number);
  }

  /** Every live executor claims its calls before it answers a ping. What is left went to the one that is gone. */
  #answered(executor: string): void {
    const { waitingFor, startedAt } = this.#round;
    if (!waitingFor.delete(executor) || waitingFor.size > 0 || !this.#unexplainedLoss) return;
    this.#unexplainedLoss = false;
    for (const call of this.#calls.values()) if (!call.executor && call.sentAt < startedAt) call.fail('executor_lost');
  }
}
