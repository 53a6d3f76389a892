import { type HeaderList, isFieldValue, isToken } from '../../bus/headers.ts';
import { MAX_RESPONSE_HEADER_BYTES } from '../../config/limits.ts';
import type { Outflow } from '../capabilities/http/outflow.ts';
import { Failure } from '../sandbox/failure.ts';

export interface GuestRequest {
  method: string;
  /** The path and the query, as sent. */
  target: string;
  headers: HeaderList;
}

/** Where a function's answer goes. `fail` may also follow `stream`, and then breaks the response off. */
export interface Responder {
  whole(status: number, headers: HeaderList, body: Uint8Array | undefined): void;
  stream(status: number, headers: HeaderList, body: Outflow): void;
  fail(failure: Failure): void;
}

export function flatten(pairs: [string, string][]): HeaderList {
  const headers: HeaderList = [];
  for (const [name, value] of pairs) headers.push(isToken(name) ? name.toLowerCase() : name, value);
  return headers;
}

/** Nothing that passes this check can end a header line or the head of a response. */
export function checkHead(status: number, headers: HeaderList): Failure | undefined {
  const invalid = (problem: string): Failure => new Failure('response', problem);
  if (status < 200 || status > 599) return invalid(`it answered with status ${status}, which is not from 200 to 599`);
  let length = 0;
  for (const text of headers) length += Buffer.byteLength(text) + 2;
  if (length > MAX_RESPONSE_HEADER_BYTES)
    return invalid(`its headers have ${length} bytes, but the limit is ${MAX_RESPONSE_HEADER_BYTES}`);
  for (let at = 0; at < headers.length; at += 2) {
    if (!isToken(headers[at]))
      return invalid(`${JSON.stringify(headers[at].slice(0, 100))} is not a valid header name`);
    if (!isFieldValue(headers[at + 1])) return invalid(`its header ${headers[at]} holds a control character`);
  }
  return undefined;
}
