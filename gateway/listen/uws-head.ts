import type { HttpResponse } from 'uWebSockets.js';
import { type HeaderList, toByteString } from '../../bus/headers.ts';

/** The body's length, or that it comes in chunks. */
export type Framing = number | 'chunked';

interface Joined {
  framing: Framing | undefined;
  name: string;
  rest: string | Buffer;
}

/** For `recurring` lists. */
const kept = new WeakMap<HeaderList, Joined>();

function join(headers: HeaderList, framing: Framing | undefined): Joined {
  const all = [...headers];
  if (framing !== undefined) all.push(framing === 'chunked' ? 'transfer-encoding' : 'content-length', String(framing));
  const restOf = (list: HeaderList): string => {
    let rest = list[1] ?? '';
    for (let at = 2; at < list.length; at += 2) rest += `\r\n${list[at]}: ${list[at + 1]}`;
    return rest;
  };
  const text = restOf(all);
  // The library writes a string as UTF-8.
  return {
    framing,
    name: all[0],
    rest: text.isWellFormed() ? text : Buffer.from(restOf(all.map(toByteString)), 'latin1'),
  };
}

/**
 * Writes all headers in one call, as calls into the library are a large part of a small response's cost. It copies a
 * value unchecked, so the other headers ride in the first one's.
 */
export function writeHeaders(response: HttpResponse, headers: HeaderList, framing: Framing | undefined): void {
  if (headers.length === 0 && framing === undefined) return;
  const recurs = Object.isFrozen(headers);
  let joined = recurs ? kept.get(headers) : undefined;
  if (!joined || joined.framing !== framing) {
    joined = join(headers, framing);
    if (recurs) kept.set(headers, joined);
  }
  response.writeHeader(joined.name, joined.rest);
}
