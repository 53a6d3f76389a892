import type { Untyped } from './link.ts';

/** Runs a function of `maki:web`, and throws the exception that its error describes. */
export function rethrowing<T>(run: () => T): T {
  try {
    return run();
  } catch (error) {
    const { name, message } = (error as Untyped).payload ?? {};
    if (name === undefined) throw error;
    const Kind = ({ TypeError, RangeError, SyntaxError, Error } as Record<string, ErrorConstructor>)[name];
    throw Kind ? new Kind(message) : new DOMException(message, name);
  }
}
