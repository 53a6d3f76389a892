import type { AsyncContext } from '../features/async-context.ts';
import { link } from '../link.ts';

type Task = (...values: unknown[]) => unknown;

/** A program with no AsyncLocalStorage has no context to carry. */
const NONE: AsyncContext = { current: new Map(), bind: (task) => task };
const context = (): AsyncContext => link.offered.context ?? NONE;
const runTask = (task: Task, ...values: unknown[]): unknown => task(...values);

export class AsyncLocalStorage {
  readonly #defaultValue: unknown;

  constructor(options?: { defaultValue?: unknown }) {
    this.#defaultValue = options?.defaultValue;
  }

  static bind(task: Task): Task {
    return context().bind(task);
  }

  static snapshot(): typeof runTask {
    return context().bind(runTask);
  }

  getStore(): unknown {
    return context().current.has(this) ? context().current.get(this) : this.#defaultValue;
  }

  enterWith(store: unknown): void {
    context().current = new Map(context().current).set(this, store);
  }

  run(store: unknown, task: Task, ...values: unknown[]): unknown {
    return context().bind(() => {
      this.enterWith(store);
      return task(...values);
    })();
  }

  exit(task: Task, ...values: unknown[]): unknown {
    return this.run(undefined, task, ...values);
  }

  disable(): void {
    this.enterWith(undefined);
  }
}

export class AsyncResource {
  readonly #run = context().bind(Reflect.apply);

  static bind(task: Task): Task {
    return context().bind(task);
  }

  bind(task: Task): Task {
    return this.#run(context().bind, undefined, [task]) as Task;
  }

  runInAsyncScope(task: Task, self?: unknown, ...values: unknown[]): unknown {
    return this.#run(task, self, values);
  }

  emitDestroy(): this {
    return this;
  }
}
