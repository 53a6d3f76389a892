import { MAX_FAILED_PAUSES, MAX_HANDLES, MAX_STREAM_MS, SLICE_MS } from '../../config/limits.ts';
import { Failure, trap } from './failure.ts';
import type { Scheduler } from './scheduler.ts';
import { VERDICT } from './wasm/hooks.ts';
import { REAL_TRAP } from './wasm/real-trap.ts';

export interface CallOptions {
  scheduler: Scheduler;
  /** Calls with the same owner share one place in the scheduler's round. */
  owner: string;
  timeoutMs: number;
}

export interface Closable {
  close(): void;
}

export interface Lease {
  instance: { usedBytes: number };
  release(failure: Failure | undefined): void;
}

/** One run of a guest: its time, its host resources and its outcome. */
export class MeteredCall {
  readonly options: CallOptions;
  /** Called once, when the call has ended and its resources are closed. */
  onEnd: (failure: Failure | undefined, result: unknown) => void = () => {};
  /** The instance that runs the call. It is released after `onEnd`. */
  lease: Lease | undefined;
  ended = false;
  /** Whether the guest used a clock, randomness, the network or stored state. */
  varied = false;
  /** How many resources the call has ever had. */
  opened = 0;
  /** What counted against the memory limit when the call ended. Memories only grow, so it is also the peak. */
  memoryBytes = 0;
  /** Whether a request for more memory was refused. */
  starved = false;
  readonly startedAt = performance.now();
  #deadline: number;
  #sliceEnd = 0;
  #slices = 0;
  #timer: NodeJS.Timeout | undefined;
  #resources: Set<Closable> | undefined;
  #pause: Promise<number> | undefined;
  #failedPauses = 0;
  /** Breaks off the guest's latest wait. V8 never frees a suspended guest, so each must be run to its end. */
  #interrupt: ((trap: unknown) => void) | undefined;

  /** `lateMs` of the time limit were spent before the call came here. */
  constructor(options: CallOptions, lateMs = 0) {
    this.options = options;
    this.#deadline = this.startedAt + options.timeoutMs - lateMs;
  }

  /** Roughly how long the guest has had the thread. Ask while it runs, or just as it ends. */
  get busyMs(): number {
    return this.#slices === 0 ? 0 : this.#slices * SLICE_MS - (this.#sliceEnd - performance.now());
  }

  get openResources(): number {
    return this.#resources?.size ?? 0;
  }

  hold(resource: Closable): void {
    this.#resources ??= new Set();
    if (this.#resources.size >= MAX_HANDLES) throw trap(`more than ${MAX_HANDLES} handles are open`);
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

  end(failure: Failure | undefined, result?: unknown): void {
    if (this.ended) return;
    this.ended = true;
    if (this.#timer) clearTimeout(this.#timer);
    if (this.#resources) for (const resource of this.#resources) this.drop(resource);
    this.memoryBytes = this.lease?.instance.usedBytes ?? 0;
    this.#interrupt?.(REAL_TRAP);
    this.onEnd(failure, result);
    this.lease?.release(failure);
  }

  /** Gives the guest a new slice of the thread. Returns false if the call is over instead. */
  beginSlice(): boolean {
    const now = performance.now();
    this.#sliceEnd = now + SLICE_MS;
    this.#slices++;
    return this.#inTime(now);
  }

  verdict(): number {
    const now = performance.now();
    if (!this.#inTime(now)) return VERDICT.stop;
    return now > this.#sliceEnd ? VERDICT.yield : VERDICT.go;
  }

  /** Resolves at the guest's next turn. If the call has ended by then, the guest's next verdict stops it. */
  pause(): Promise<number> {
    if (this.#pause && ++this.#failedPauses > MAX_FAILED_PAUSES) this.end(trap('its allocator did not return'));
    this.watchDeadline();
    this.#pause ??= new Promise((resume) => {
      this.options.scheduler.add(
        this.options.owner,
        () => {
          this.#pause = undefined;
          this.#failedPauses = 0;
          this.beginSlice();
          resume(0);
        },
        SLICE_MS,
      );
    });
    return this.#pause;
  }

  /** Settles as `work` does, or with a trap if the call ends first, so that no guest code runs after its call. */
  wait<T>(work: Promise<T>): Promise<T> {
    // Waiting neither uses up the slice nor renews it: a guest that waits often must still yield.
    const sliceLeft = this.#sliceEnd - performance.now();
    this.watchDeadline();
    return new Promise((resolve, reject) => {
      this.#interrupt = reject;
      if (this.ended) reject(REAL_TRAP);
      const resume = (settle: (value: never) => void, value: unknown): void => {
        this.#sliceEnd = performance.now() + sliceLeft;
        if (!this.ended) settle(value as never);
      };
      work.then(
        (value) => resume(resolve, value),
        (error) => resume(reject, error),
      );
    });
  }

  /** Starts the time limit anew, plus `graceMs`, because a body is flowing. */
  renewDeadline(graceMs = 0): void {
    const next = Math.min(performance.now() + this.options.timeoutMs + graceMs, this.startedAt + MAX_STREAM_MS);
    const sooner = next < this.#deadline;
    this.#deadline = next;
    if (sooner && this.#timer) this.#setTimer();
  }

  /** Most calls end without ever waiting, so the timer is set only when one does. */
  watchDeadline(): void {
    if (!this.#timer && !this.ended) this.#setTimer();
  }

  #setTimer(): void {
    clearTimeout(this.#timer);
    const check = (): void => {
      if (this.#inTime(performance.now())) this.#setTimer();
    };
    this.#timer = setTimeout(check, Math.ceil(this.#deadline - performance.now()) + 1);
  }

  #inTime(now: number): boolean {
    if (now > this.#deadline && !this.ended) {
      this.end(new Failure('timeout', `it ran past its time limit of ${this.options.timeoutMs} ms`));
    }
    return !this.ended;
  }
}
