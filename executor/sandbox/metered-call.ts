import { MAX_FAILED_PAUSES, MAX_HANDLES, MAX_STREAM_MS, SLICE_MS } from '../../config/limits.ts';
import { Failure, tooManyHandles, trap } from './failure.ts';
import { needHeadroom } from './headroom.ts';
import type { ScheduledCall, TurnQueue } from './scheduling/turn.ts';
import { VERDICT } from './wasm/hooks.ts';
import { REAL_TRAP } from './wasm/real-trap.ts';

export interface Closable {
  close(): void;
}

export interface Lease {
  instance: { allowance: { usedBytes: number } };
  release(failure: Failure | undefined): void;
}

/** One run of a guest: its time, its host resources and its outcome. */
export class MeteredCall implements ScheduledCall {
  /** The instance that runs the call. It is released when the call ends. */
  lease: Lease | undefined;
  ended = false;
  overdue = false;
  /** No client waits for it. The time in which it waits for the thread does not count against its limit. */
  isBackground = false;
  /** Whether the guest used a clock, randomness, the network or stored state. */
  varied = false;
  /** How many resources the call has ever had. */
  opened = 0;
  /** What counted against the memory limit when the call ended. Memories only grow, so it is also the peak. */
  memoryBytes = 0;
  /** Whether a request for more memory was refused. */
  starved = false;
  /** The part of `busyMs` that went into an instance that later calls will use too. */
  setupMs = 0;
  /** How long the guest has waited for something other than the thread. */
  waitedMs = 0;
  readonly startedAt = performance.now();
  deadline: number;
  readonly #timeoutMs: number;
  #queue: TurnQueue | undefined;
  #resolve: ((result: unknown) => void) | undefined;
  #reject: ((failure: Failure) => void) | undefined;
  /** Why the call has ended, or will as soon as the guest is off the stack. */
  #failure: Failure | undefined;
  #pastTurnsMs = 0;
  /** Zero between turns. */
  #turnBegan = 0;
  #onTurnEnd: (() => void) | undefined;
  #sliceEnd = 0;
  #timer: NodeJS.Timeout | undefined;
  #resources: Set<Closable> | undefined;
  #pause: PromiseWithResolvers<number> | undefined;
  #failedPauses = 0;
  /** What is left of its time limit, while its clock is stopped. */
  #leftMs: number | undefined;
  /** Breaks off the guest's latest wait. V8 never frees a suspended guest, so each must be run to its end. */
  #interrupt: ((trap: unknown) => void) | undefined;

  /** `lateMs` of the time limit were spent before the call came here. */
  constructor(timeoutMs: number, lateMs = 0) {
    this.#timeoutMs = timeoutMs;
    this.deadline = this.startedAt + timeoutMs - lateMs;
  }

  get busyMs(): number {
    return this.#pastTurnsMs + (this.#turnBegan === 0 ? 0 : performance.now() - this.#turnBegan);
  }

  get workMs(): number {
    return this.busyMs - this.setupMs;
  }

  /** Whether the guest must not go on. */
  get stopped(): boolean {
    return this.ended || this.#failure !== undefined;
  }

  get openResources(): number {
    return this.#resources?.size ?? 0;
  }

  hold(resource: Closable): void {
    this.#resources ??= new Set();
    if (this.#resources.size >= MAX_HANDLES) throw tooManyHandles();
    this.#resources.add(resource);
    this.opened++;
  }

  /** Lets go of a resource without closing it. */
  forget(resource: Closable): void {
    this.#resources?.delete(resource);
  }

  /** Closes the resource unless it is closed already. */
  drop(resource: Closable): void {
    if (this.#resources?.delete(resource)) resource.close();
  }

  /** Runs `start` at the call's first turn. Settles when the call has ended, and rejects only with a `Failure`. */
  enqueue(queue: TurnQueue, start: () => void): Promise<unknown> {
    this.#queue = queue;
    if (!this.#inTime(this.startedAt)) this.end(undefined);
    if (this.ended) return Promise.reject(this.#failure);
    return new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
      const run = (): void => {
        this.#beginTurn();
        start();
      };
      this.#stopClock();
      queue.add({ call: this, run, behind: undefined });
    });
  }

  /**
   * Notes why the call fails, for code that the guest has called. The guest may have left too little stack for `end`,
   * which follows once it has trapped.
   */
  stop(failure: Failure): void {
    if (!this.ended) this.#failure ??= failure;
  }

  /** The first failure stands, whatever the guest made of it. */
  end(given: Failure | undefined, result?: unknown): void {
    if (this.ended) return;
    this.#failure ??= given;
    const failure = this.#failure;
    this.ended = true;
    if (this.#timer) clearTimeout(this.#timer);
    if (this.#resources) for (const resource of this.#resources) this.drop(resource);
    this.memoryBytes = this.lease?.instance.allowance.usedBytes ?? 0;
    this.#endTurn();
    this.#interrupt?.(REAL_TRAP);
    this.#pause?.resolve(0);
    if (failure) this.#reject?.(failure);
    else this.#resolve?.(result);
    this.lease?.release(failure);
  }

  /** Gives the guest a whole slice from now on. Returns false, and ends the call, if it is over instead. */
  renewSlice(): boolean {
    const now = performance.now();
    this.#sliceEnd = now + SLICE_MS;
    if (!this.#inTime(now)) this.end(undefined);
    return !this.ended;
  }

  verdict(): number {
    const now = performance.now();
    if (!this.#inTime(now)) return VERDICT.stop;
    return now > this.#sliceEnd ? VERDICT.yield : VERDICT.go;
  }

  /** The verdict for a guest whose fuel is spent. One that is told to yield again and again cannot be paused. */
  refuel(): number {
    const verdict = this.verdict();
    if (verdict !== VERDICT.yield || ++this.#failedPauses <= MAX_FAILED_PAUSES) return verdict;
    this.stop(trap('its allocator did not return'));
    return VERDICT.stop;
  }

  /** Resolves at the guest's next turn, or when the call ends. The guest's next verdict then stops it. */
  pause(): Promise<number> {
    if (this.#pause) return this.#pause.promise;
    needHeadroom();
    const pause = Promise.withResolvers<number>();
    this.#pause = pause;
    this.#giveWay();
    this.#resumeWith(true, () => {
      this.#pause = undefined;
      pause.resolve(0);
    });
    return pause.promise;
  }

  /** Settles as `work` does, or with a trap if the call ends first, so that no guest code runs after its call. */
  wait<T>(work: Promise<T>): Promise<T> {
    this.#giveWay();
    const since = performance.now();
    return new Promise((resolve, reject) => {
      this.#interrupt = reject;
      if (this.ended) reject(REAL_TRAP);
      const resume = (settle: () => void): void => {
        this.waitedMs += performance.now() - since;
        if (!this.ended) this.#resumeWith(false, settle);
      };
      work.then(
        (value) => resume(() => resolve(value)),
        (error) => resume(() => reject(error)),
      );
    });
  }

  untilTurnEnds(): Promise<void> | undefined {
    if (this.#turnBegan === 0) return undefined;
    return new Promise((resolve) => {
      // A guest runs in microtasks alone, so by the event loop's next turn it is off the thread, whatever it has said.
      const backstop = setImmediate(() => {
        if (this.#failure) this.end(undefined);
        else this.#giveWay();
      });
      this.#onTurnEnd = () => {
        this.#onTurnEnd = undefined;
        clearImmediate(backstop);
        resolve();
      };
    });
  }

  /** Starts the time limit anew, plus `graceMs`, because a body is flowing. */
  renewDeadline(graceMs = 0): void {
    const next = Math.min(performance.now() + this.#timeoutMs + graceMs, this.startedAt + MAX_STREAM_MS);
    const sooner = next < this.deadline;
    this.deadline = next;
    if (sooner && this.#timer && !this.ended) this.#setTimer();
  }

  #resumeWith(paused: boolean, resume: () => void): void {
    const run = (): void => {
      this.#beginTurn();
      resume();
    };
    this.#stopClock();
    this.#queue?.resume({ call: this, run, behind: undefined }, paused);
  }

  #stopClock(): void {
    if (!this.isBackground || this.#leftMs !== undefined) return;
    this.#leftMs = this.deadline - performance.now();
    this.deadline = Infinity;
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #beginTurn(): void {
    this.#turnBegan = performance.now();
    if (this.#leftMs !== undefined) this.deadline = this.#turnBegan + this.#leftMs;
    this.#leftMs = undefined;
    this.#sliceEnd = this.#turnBegan + SLICE_MS;
    this.#failedPauses = 0;
  }

  #endTurn(): void {
    this.#pastTurnsMs = this.busyMs;
    this.#turnBegan = 0;
    this.#onTurnEnd?.();
  }

  /** Most calls end in their first turn, so the timer is set only for one that does not. */
  #giveWay(): void {
    this.#endTurn();
    if (!this.#timer && !this.ended && this.#leftMs === undefined) this.#setTimer();
  }

  #setTimer(): void {
    clearTimeout(this.#timer);
    const check = (): void => {
      if (this.#inTime(performance.now())) this.#setTimer();
      else this.end(undefined);
    };
    this.#timer = setTimeout(check, Math.max(0, Math.ceil(this.deadline - performance.now())) + 1);
  }

  #inTime(now: number): boolean {
    if (now > this.deadline && !this.stopped) {
      this.stop(new Failure('timeout', `it ran past its time limit of ${this.#timeoutMs} ms`));
    }
    return !this.stopped;
  }
}
