// What a guest of the `http` or `transform` world returns, as the record that its WIT describes.
import { kindOf, toByteList } from './bytes.ts';
import type { Untyped } from './link.ts';

const isThenable = (value: Untyped): boolean => typeof value?.then === 'function';

/** It stays synchronous if it can, as QuickJS's exports must. */
export function after(value: Untyped, next: (value: Untyped) => unknown): unknown {
  return isThenable(value) ? value.then(next) : next(value);
}

function pairsOf(headers: Untyped): [string, string][] {
  if (headers === undefined || headers === null) return [];
  const wrong = (): TypeError =>
    new TypeError('headers must be an object, a Headers or a list of [name, value], with text for each value');
  if (typeof headers !== 'object') throw wrong();
  const pairs: [string, string][] = [];
  for (const pair of Symbol.iterator in headers ? headers : Object.entries(headers)) {
    if (!Array.isArray(pair) || pair.length !== 2) throw wrong();
    for (const value of Array.isArray(pair[1]) ? pair[1] : [pair[1]]) {
      if (typeof value === 'object' || value === undefined) throw wrong();
      pairs.push([String(pair[0]), String(value)]);
    }
  }
  return pairs;
}

function checkFields(record: Untyped, what: string, fields: string[]): void {
  const expected = `${what} must return { ${fields.join(', ')} }`;
  if (typeof record !== 'object' || record === null) throw new TypeError(`${expected}, but gave ${kindOf(record)}`);
  if (!fields.some((name) => name in record))
    throw new TypeError(`${expected}, but gave ${kindOf(record)} with none of them`);
}

function bytesOf(body: Untyped, where: string): unknown {
  const isLazy = typeof body?.getReader === 'function' || typeof body?.arrayBuffer === 'function';
  return isLazy ? new Response(body).bytes() : toByteList(body, where);
}

export function toResponseRecord(result: Untyped): unknown {
  if (typeof Response !== 'undefined' && result instanceof Response)
    return result.bytes().then((body) => ({ status: result.status, headers: [...result.headers], body }));
  checkFields(result, 'handleRequest', ['status', 'headers', 'body']);
  const status = Number(result.status ?? 200);
  if (status !== (status & 0xffff)) throw new TypeError(`status must be from 200 to 599, but is ${result.status}`);
  const headers = pairsOf(result.headers);
  if (result.body === undefined || result.body === null) return { status, headers, body: undefined };
  return after(bytesOf(result.body, 'body'), (body) => ({ status, headers, body }));
}

export function toTransformRecord(result: Untyped): unknown {
  if (result === undefined || result === null) return undefined;
  checkFields(result, 'transform', ['content', 'mimeType', 'headers']);
  const [mimeType, headers] = [result.mimeType ?? undefined, pairsOf(result.headers)];
  return after(bytesOf(result.content, 'content'), (content) => ({ content, mimeType, headers }));
}
