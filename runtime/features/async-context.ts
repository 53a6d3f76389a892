// What AsyncLocalStorage needs: a context that follows callbacks, and each `await`, which the build wraps in `keep`.
import { define } from '../define.ts';
import { link, type Untyped } from '../link.ts';

export interface AsyncContext {
  current: ReadonlyMap<object, unknown>;
  bind<Task>(task: Task): Task;
}

const { then } = Promise.prototype;

const context: AsyncContext = {
  current: new Map(),
  bind(task: Untyped): Untyped {
    if (typeof task !== 'function') return task;
    const kept = context.current;
    return function (this: unknown, ...values: unknown[]): unknown {
      const outer = context.current;
      context.current = kept;
      try {
        return task.apply(this, values);
      } finally {
        context.current = outer;
      }
    };
  },
};

/** A promise's reactions run one right after the other, so this one runs just before the code after the `await`. */
function keep(awaited: unknown): Promise<unknown> {
  const [promise, kept] = [Promise.resolve(awaited), context.current];
  const restore = (): void => {
    context.current = kept;
  };
  then.call(promise, restore, restore);
  return promise;
}

function keepInLoop(source: Untyped): AsyncIterable<unknown> {
  async function* awaiting(): AsyncGenerator<unknown> {
    yield* source;
  }
  const left = source[Symbol.asyncIterator]?.() ?? awaiting();
  const iterator = { next: () => keep(left.next()), return: () => keep(left.return?.() ?? { done: true }) };
  return { [Symbol.asyncIterator]: () => iterator as AsyncIterator<unknown> };
}

define(Promise.prototype, {
  // biome-ignore lint/suspicious/noThenProperty: this is the promise's own
  then(this: Promise<unknown>, done: Untyped, failed: Untyped): unknown {
    return then.call(this, context.bind(done), context.bind(failed));
  },
});
for (const name of ['setTimeout', 'setInterval', 'queueMicrotask'] as const) {
  const original: Untyped = globalThis[name];
  define(globalThis, { [name]: (task: unknown, ...rest: unknown[]) => original(context.bind(task), ...rest) });
}
Object.assign(link.offered, { context, keep, keepInLoop });
