import { SLICE_MS } from '../../../config/limits.ts';
import { QueueRefusal } from '../failure.ts';
import { Forecast } from './forecast.ts';
import { Line } from './line.ts';
import type { RoundMember } from './round.ts';
import type { Scheduler } from './scheduler.ts';
import { StartedCalls } from './started-calls.ts';
import type { ScheduledCall, Turn, TurnQueue } from './turn.ts';

export interface CallQueueOptions {
  scheduler: Scheduler;
  domain: string;
  timeoutMs: number;
  /** Whether a call could start without a new instance. */
  hasInstance(): boolean;
}

/** The calls of one function that want the thread. It finishes what it has started, and refuses what cannot finish. */
export class CallQueue implements RoundMember, TurnQueue {
  debtMs = 0;
  inRound = false;
  behind: RoundMember | undefined;
  readonly forecast: Forecast;
  readonly #options: CallQueueOptions;
  readonly #started = new StartedCalls();
  #unstarted = new Line<Turn>();
  #running: ScheduledCall | undefined;
  /** Until then, the next instance waits for those that there are, if their calls are getting on. */
  #nextInstanceAt = 0;
  #gettingOn = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(options: CallQueueOptions) {
    this.#options = options;
    this.forecast = new Forecast(options.timeoutMs);
  }

  add(turn: Turn): void {
    const { call } = turn;
    if (!this.forecast.admits(this.#unstarted.size, call.deadline - call.startedAt, call.startedAt)) {
      call.end(new QueueRefusal());
      return;
    }
    this.#unstarted.push(turn);
    this.#options.scheduler.waiting++;
    this.#wake();
  }

  resume(turn: Turn, paused: boolean): void {
    this.#started.add(turn, paused, this.forecast.patienceMs);
    this.#gettingOn = true;
    this.#options.scheduler.waiting++;
    this.#wake();
  }

  /** While its calls get on, a function spends at most half of its time on making instances. */
  noteNewInstance(tookMs: number): void {
    this.#nextInstanceAt = tookMs > SLICE_MS ? performance.now() + tookMs : 0;
    this.#gettingOn = false;
  }

  next(now: number): Turn | undefined {
    for (let turn = this.#choose(now); turn; turn = this.#choose(now)) {
      this.#options.scheduler.waiting--;
      if (turn.call.ended) continue;
      this.#running = turn.call;
      return turn;
    }
    if (this.#unstarted.size === 0) this.forecast.noteBacklogCleared();
    else {
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.#wake(), this.#nextInstanceAt - now);
    }
    return undefined;
  }

  charge(ms: number): void {
    this.#started.charge(ms);
    this.forecast.noteTurn(ms, this.#running?.workMs ?? 0);
    this.#running = undefined;
  }

  review(now: number, threadMs: number): void {
    const { forecast } = this;
    const all = this.#unstarted;
    const leftMs = all.first ? all.first.call.deadline - now : this.#options.timeoutMs;
    forecast.review(threadMs, all.size + this.#started.size, leftMs);
    this.#started.reconsider(forecast.patienceMs);
    if (all.size === 0) return;
    const kept = new Line<Turn>();
    let refusal: QueueRefusal | undefined;
    this.#unstarted = kept;
    for (let turn = all.shift(); turn; turn = all.shift()) {
      if (!turn.call.ended && forecast.mayFinish(kept.size, turn.call.deadline - now)) kept.push(turn);
      else {
        this.#options.scheduler.waiting--;
        refusal ??= new QueueRefusal();
        turn.call.end(refusal);
      }
    }
  }

  #choose(now: number): Turn | undefined {
    const holdsBack = this.#gettingOn && now < this.#nextInstanceAt && !this.#options.hasInstance();
    const couldStart = this.#unstarted.size > 0 && !holdsBack;
    const started = this.#started.next(couldStart);
    if (started || !couldStart) return started;
    const turn = this.#unstarted.shift() as Turn;
    if (!this.forecast.isWorthStarting(turn.call.deadline - now)) turn.call.end(new QueueRefusal());
    return turn;
  }

  #wake(): void {
    this.#options.scheduler.wake(this.#options.domain, this);
  }
}
