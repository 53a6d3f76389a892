import type { Untyped } from '../link.ts';

/** Runs a function of `maki:events`. Its error becomes an exception whose `code` is the error's kind. */
export function sending<T>(run: () => T): T {
  try {
    return run();
  } catch (error) {
    const { kind, message } = (error as Untyped).payload ?? {};
    throw kind === undefined ? error : Object.assign(new Error(message), { code: kind });
  }
}
