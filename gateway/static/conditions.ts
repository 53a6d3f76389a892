// Preconditions and ranges, by RFC 9110 sections 13 and 14.
import parseRanges, { type Range } from 'range-parser';
import { type HeaderList, headerValue, joinedValue } from '../../bus/headers.ts';

export interface Validators {
  etag: string;
  modified: string | undefined;
}

function lists(header: string, etag: string, strong: boolean): boolean {
  if (header.trim() === '*') return true;
  const opaque = (tag: string): string => tag.replace(/^W\//, '');
  const tags: string[] = header.match(/(?:W\/)?"[^"]*"/g) ?? [];
  return strong ? !etag.startsWith('W/') && tags.includes(etag) : tags.some((tag) => opaque(tag) === opaque(etag));
}

/** NaN unless both are HTTP dates. */
function millisecondsAfter(modified: string | undefined, header: string | undefined): number {
  return header && /\d\d:\d\d:\d\d/.test(header)
    ? Date.parse(modified ?? '') - Date.parse(header.endsWith('GMT') ? header : `${header} GMT`)
    : Number.NaN;
}

export function hasConditions(headers: HeaderList): boolean {
  for (let at = 0; at < headers.length; at += 2) if (headers[at].startsWith('if-')) return true;
  return false;
}

/** For GET and HEAD. Undefined if the request goes ahead. */
export function checkPreconditions(headers: HeaderList, { etag, modified }: Validators): 304 | 412 | undefined {
  const match = joinedValue(headers, 'if-match');
  if (
    match === undefined
      ? millisecondsAfter(modified, headerValue(headers, 'if-unmodified-since')) > 0
      : !lists(match, etag, true)
  )
    return 412;
  const noneMatch = joinedValue(headers, 'if-none-match');
  const unchanged =
    noneMatch === undefined
      ? millisecondsAfter(modified, headerValue(headers, 'if-modified-since')) <= 0
      : lists(noneMatch, etag, false);
  return unchanged ? 304 : undefined;
}

/** Undefined means the whole content, which is also the answer to several ranges that do not join into one. */
export function chooseRange(
  headers: HeaderList,
  size: number,
  { etag, modified }: Validators,
): Range | 'unsatisfiable' | undefined {
  const header = headerValue(headers, 'range');
  if (
    header === undefined ||
    size === 0 ||
    !/^bytes=\s*(?:\d+-\d*|-\d+)(?:\s*,\s*(?:\d+-\d*|-\d+)){0,63}$/i.test(header)
  )
    return undefined;
  const condition = headerValue(headers, 'if-range');
  if (condition !== undefined && condition !== modified && (condition !== etag || etag.startsWith('W/')))
    return undefined;
  // A suffix that is longer than the content means all of it.
  const bounded = header.replace(/(?<!\d)-(\d+)/g, (_, length) => `-${Math.min(Number(length), size)}`);
  const joined = parseRanges(size, bounded, { combine: true });
  return typeof joined === 'number' ? 'unsatisfiable' : joined.length === 1 ? joined[0] : undefined;
}
