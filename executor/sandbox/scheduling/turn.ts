import type { Failure } from '../failure.ts';
import type { InLine } from './line.ts';

/** What scheduling needs to know of a call. */
export interface ScheduledCall {
  readonly ended: boolean;
  readonly startedAt: number;
  readonly deadline: number;
  /** How long it has had the thread. */
  readonly busyMs: number;
  /** The same, without the making of an instance that later calls will use too. */
  readonly workMs: number;
  /** Whether it has computed for longer than its queue was willing to wait. Only that queue sets it. */
  overdue: boolean;
  /** Undefined if the guest has already given the thread back. */
  untilTurnEnds(): Promise<void> | undefined;
  end(failure: Failure): void;
}

/** Where a call waits for the thread. */
export interface TurnQueue {
  /** Takes the first turn of a call, or ends the call. */
  add(turn: Turn): void;
  /** Takes a later turn, of a call that was `paused` or has waited for something. */
  resume(turn: Turn, paused: boolean): void;
}

/** Starts or resumes a guest, which then has the thread until it ends, waits or has used up a slice. */
export interface Turn extends InLine<Turn> {
  readonly call: ScheduledCall;
  run(): void;
}
