import type { Bus } from '../../bus/connect.ts';
import { type ExecutorSign, SIGN_INTERVAL_MS, subscribeJson } from '../../bus/control.ts';
import { SUBJECT } from '../../bus/subjects.ts';
import { MAX_CALLS_PER_DOMAIN } from '../../config/limits.ts';
import type { Scheduler } from '../sandbox/scheduling/scheduler.ts';

/** An executor is saturated once calls have been waiting for its thread this long without a break. */
const SATURATED_AFTER_MS = 50;

/** Tells the cluster that this executor lives, and learns whether another node has room. */
export class Presence {
  readonly #scheduler: Scheduler;
  readonly #calls: () => number;
  #roomElsewhereUntil = 0;

  constructor(bus: Bus, own: Omit<ExecutorSign, 'saturated'>, scheduler: Scheduler, calls: () => number) {
    this.#scheduler = scheduler;
    this.#calls = calls;
    subscribeJson<ExecutorSign>(bus.connection, SUBJECT.alive, (sign) => {
      if (sign.node !== own.node && !sign.saturated)
        this.#roomElsewhereUntil = performance.now() + 2 * SIGN_INTERVAL_MS;
    });
    const announce = (): void => {
      const sign: ExecutorSign = { ...own, saturated: this.#saturated };
      if (bus.up && !bus.connection.isClosed()) bus.connection.publish(SUBJECT.alive, JSON.stringify(sign));
    };
    announce();
    setInterval(announce, SIGN_INTERVAL_MS).unref();
  }

  /** Whether calls from this node's gateways are better run on another node. */
  get shouldPassOn(): boolean {
    return this.#saturated && performance.now() < this.#roomElsewhereUntil;
  }

  get #saturated(): boolean {
    return this.#scheduler.backlogMs > SATURATED_AFTER_MS || this.#calls() >= MAX_CALLS_PER_DOMAIN;
  }
}
