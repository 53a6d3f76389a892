import type { Untyped } from '../link.ts';

export { dequal as isDeepStrictEqual } from 'dequal';
export { format, formatWithOptions, inspect, stripVTControlCharacters } from 'node-inspect-extracted';
export { deprecate, inherits, MIMEParams, MIMEType, types } from 'unenv/node/util';
export const { TextEncoder, TextDecoder } = globalThis;

const CUSTOM = Symbol.for('nodejs.util.promisify.custom');

export function promisify(run: Untyped): unknown {
  if (typeof run !== 'function') throw new TypeError('promisify() takes a function');
  function promised(this: unknown, ...values: unknown[]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      run.call(this, ...values, (error: unknown, result: unknown) => (error ? reject(error) : resolve(result)));
    });
  }
  return run[CUSTOM] ?? promised;
}
promisify.custom = CUSTOM;

export function callbackify(run: (...values: unknown[]) => Promise<unknown>): unknown {
  return function (this: unknown, ...values: Untyped[]): void {
    const done = values.pop();
    run.apply(this, values).then((result) => done(null, result), done);
  };
}

export const toUSVString = (text: unknown): string => `${text}`.toWellFormed();
/** NODE_DEBUG turns nothing on. */
export const debuglog = (): unknown => Object.assign(() => {}, { enabled: false });
