import { SLICE_MS } from '../../config/limits.ts';

interface Task {
  run(): void;
  leastMs: number;
  next?: Task;
}

interface Line {
  owner: string;
  first: Task | undefined;
  last: Task | undefined;
  /** The time that the owner has used of its turn. */
  spent: number;
}

/**
 * Shares one thread among owners by time, so that neither many calls nor long ones gain an owner more of it.
 * A task starts or resumes a guest. The event loop gets a turn after every slice.
 */
export class Scheduler {
  readonly #lines = new Map<string, Line>();
  #current: Line | undefined;
  #running = false;
  #busySince = 0;
  /** Time spent on tasks since the event loop was last given a turn. */
  #turnSpent = 0;
  waiting = 0;

  /** For how long there has been work waiting without a break. */
  get backlogMs(): number {
    return this.#running ? performance.now() - this.#busySince : 0;
  }

  /** The task counts as at least `leastMs`, for a guest that may run on in microtasks that we cannot time. */
  add(owner: string, run: () => void, leastMs = 0): void {
    const task: Task = { run, leastMs };
    const line = this.#lines.get(owner);
    if (!line) this.#lines.set(owner, { owner, first: task, last: task, spent: 0 });
    else {
      if (line.last) line.last.next = task;
      else line.first = task;
      line.last = task;
    }
    this.waiting++;
    if (this.#running) return;
    this.#running = true;
    void this.#drain();
  }

  /** An owner keeps the turn until it has used a slice or has no task left. */
  #nextLine(): Line | undefined {
    const line = this.#current;
    if (line?.first && line.spent < SLICE_MS) return line;
    if (line) {
      this.#lines.delete(line.owner);
      line.spent = 0;
      if (line.first) this.#lines.set(line.owner, line);
    }
    this.#current = this.#lines.values().next().value;
    return this.#current;
  }

  async #drain(): Promise<void> {
    // The caller may be a guest that has yet to suspend.
    await undefined;
    let now = performance.now();
    this.#busySince = now;
    for (let line = this.#nextLine(); line; line = this.#nextLine()) {
      const task = line.first as Task;
      line.first = task.next;
      // A finished task or line that the collector has kept must not keep later calls with it.
      task.next = undefined;
      if (!line.first) line.last = undefined;
      this.waiting--;
      task.run();
      // A resumed guest runs in the first microtask, and a finished one frees its instance by the second. The next
      // call then takes the same instance, whose memory is still in the processor's cache.
      await undefined;
      await undefined;
      const before = now;
      now = performance.now();
      const spent = Math.max(now - before, task.leastMs);
      line.spent += spent;
      this.#turnSpent += spent;
      if (this.#turnSpent < SLICE_MS) continue;
      this.#turnSpent = 0;
      await new Promise(setImmediate);
      now = performance.now();
    }
    this.#running = false;
  }
}
