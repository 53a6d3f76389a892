import { type HeaderList, isFieldValue, isToken } from '../../bus/headers.ts';
import { MAX_RESPONSE_HEADER_BYTES } from '../../config/limits.ts';
import { Failure } from '../sandbox/failure.ts';

export function flatten(pairs: [string, string][]): HeaderList {
  const headers: HeaderList = [];
  for (const [name, value] of pairs) headers.push(isToken(name) ? name.toLowerCase() : name, value);
  return headers;
}

/** Throws a `Failure`. Nothing that passes this check can end a header line or the head of a response. */
export function checkHead(status: number, headers: HeaderList): void {
  const invalid = (problem: string): Failure => new Failure('response', problem);
  if (status < 200 || status > 599) throw invalid(`it answered with status ${status}, which is not from 200 to 599`);
  let length = 0;
  for (const text of headers) length += (text.isWellFormed() ? Buffer.byteLength(text) : text.length) + 2;
  if (length > MAX_RESPONSE_HEADER_BYTES)
    throw invalid(`its headers have ${length} bytes, but the limit is ${MAX_RESPONSE_HEADER_BYTES}`);
  for (let at = 0; at < headers.length; at += 2) {
    if (!isToken(headers[at])) throw invalid(`${JSON.stringify(headers[at].slice(0, 100))} is not a valid header name`);
    if (!isFieldValue(headers[at + 1])) throw invalid(`its header ${headers[at]} holds a control character`);
  }
}
