import { Line } from './line.ts';
import type { RoundMember } from './round.ts';
import type { Scheduler } from './scheduler.ts';
import type { Turn, TurnQueue } from './turn.ts';

export interface BackgroundQueueOptions {
  scheduler: Scheduler;
  domain: string;
  /** Whether there is memory to spare for another call. If not, `wake` says when to ask again. */
  hasRoom(): boolean;
}

/**
 * The calls of one function that no client waits for. They share the thread with its other calls as one more function
 * would. None is refused: another starts only while all that have started are waiting for something.
 */
export class BackgroundQueue implements RoundMember, TurnQueue {
  debtMs = 0;
  inRound = false;
  behind: RoundMember | undefined;
  readonly #options: BackgroundQueueOptions;
  readonly #started = new Line<Turn>();
  readonly #unstarted = new Line<Turn>();

  constructor(options: BackgroundQueueOptions) {
    this.#options = options;
  }

  add(turn: Turn): void {
    this.#unstarted.push(turn);
    this.wake();
  }

  resume(turn: Turn): void {
    this.#started.push(turn);
    this.wake();
  }

  wake(): void {
    this.#options.scheduler.wake(this.#options.domain, this);
  }

  next(): Turn | undefined {
    for (;;) {
      const turn = this.#started.shift() ?? this.#nextToStart();
      if (!turn?.call.ended) return turn;
    }
  }

  #nextToStart(): Turn | undefined {
    return this.#unstarted.size > 0 && this.#options.hasRoom() ? this.#unstarted.shift() : undefined;
  }

  charge(): void {}

  review(): void {}
}
