import { dequal } from 'dequal';

type Message = string | Error | undefined;

class AssertionError extends Error {
  override readonly name = 'AssertionError';
  readonly code = 'ERR_ASSERTION';
}

function check(holds: unknown, message: Message, otherwise: string): void {
  if (!holds) throw message instanceof Error ? message : new AssertionError(message ?? otherwise);
}

const ok = (value: unknown, message?: Message): void => check(value, message, 'the value is not truthy');
const comparing =
  (holds: (a: unknown, b: unknown) => boolean, otherwise: string) => (a: unknown, b: unknown, message?: Message) =>
    check(holds(a, b), message, otherwise);

export default Object.assign(ok, {
  AssertionError,
  ok,
  fail: (message?: Message) => check(false, message, 'Failed'),
  strictEqual: comparing(Object.is, 'the values differ'),
  notStrictEqual: comparing((a, b) => !Object.is(a, b), 'the values are the same'),
  deepStrictEqual: comparing(dequal, 'the values differ'),
  notDeepStrictEqual: comparing((a, b) => !dequal(a, b), 'the values are equal'),
  // biome-ignore lint/suspicious/noDoubleEquals: these two are loose by definition
  equal: comparing((a, b) => a == b, 'the values differ'),
  // biome-ignore lint/suspicious/noDoubleEquals: as above
  notEqual: comparing((a, b) => a != b, 'the values are equal'),
});
