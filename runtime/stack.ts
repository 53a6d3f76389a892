// Stack traces as V8 writes them, with the user's files and lines.
import { define } from './define.ts';
import { type LineRun, link } from './link.ts';

const FRAME = /^(?:.*\*)?(.*?)@.*guest\.js:(\d+):(\d+)$/;
const MAX_FRAMES = 20;
const engineStack = Object.getOwnPropertyDescriptor(Error.prototype, 'stack')?.get as () => string;
let runs: LineRun[] | undefined;

function placeOf(line: number, column: number): string | undefined {
  runs ??= JSON.parse(link.facts.lines) as LineRun[];
  let [low, high] = [0, runs.length];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    const [first, , , firstColumn = 0] = runs[middle];
    if (first < line || (first === line && firstColumn < column)) low = middle;
    else high = middle;
  }
  const [first, file, firstThere] = runs[low];
  return file < 0 ? undefined : `${link.facts.files[file]}:${firstThere + line - first}`;
}

/** Frames of the layer are left out. */
function traceOf(error: object, origin: Error): string {
  const frames = engineStack
    .call(origin)
    .split('\n')
    .flatMap((frame) => {
      const [, name, line, column] = FRAME.exec(frame) ?? [];
      const place = line && placeOf(Number(line), Number(column));
      const shortName = /([\w$#]+)[</]*$/.exec(name)?.[1];
      return place ? `\n    at ${shortName && shortName !== 'program' ? shortName : '<anonymous>'} (${place})` : [];
    });
  return Error.prototype.toString.call(error) + frames.slice(0, MAX_FRAMES).join('');
}

function defineStack(target: object, get: (this: Error) => string): void {
  Object.defineProperty(target, 'stack', {
    get,
    set(stack: unknown): void {
      define(this, { stack });
    },
    configurable: true,
  });
}

defineStack(Error.prototype, function () {
  return traceOf(this, this);
});
define(Error, {
  captureStackTrace(target: object): void {
    const origin = new Error();
    defineStack(target, () => traceOf(target, origin));
  },
});

const MAX_CAUSES = 5;

export function describeError(error: Error, depth = 0): string {
  const [head, stack] = [Error.prototype.toString.call(error), String(error.stack ?? '')];
  const own = stack.includes(error.message) ? stack : `${head}\n${stack}`.trimEnd();
  const { cause } = error;
  if (cause === undefined || depth === MAX_CAUSES) return own;
  return `${own}\nCaused by: ${cause instanceof Error ? describeError(cause, depth + 1) : cause}`;
}
