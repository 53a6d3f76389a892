/**
 * Headers cross the bus as one flat list: a lower-case name, its value, the next name, and so on. A value is text. If
 * its bytes are not UTF-8, each one outside ASCII is kept as a lone surrogate, which no text has.
 */
export type HeaderList = string[];

/** Headers about one connection, which no intermediary passes on. */
export const HOP_BY_HOP: ReadonlySet<string> = new Set([
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
]);

export function isToken(text: string): boolean {
  return /^[\w!#$%&'*+.^`|~-]+$/.test(text);
}

/** No control character but the tab, so a value cannot end its line. */
export function isFieldValue(text: string): boolean {
  return /^[\t -~\x80-\uffff]*$/.test(text);
}

/** Freezes a list that is sent again and again, as a file's is, so that a listener may keep what it makes of it. */
export function recurring(headers: HeaderList): HeaderList {
  return Object.freeze(headers) as HeaderList;
}

/** The first value of a header. */
export function headerValue(headers: HeaderList, name: string): string | undefined {
  for (let at = 0; at < headers.length; at += 2) if (headers[at] === name) return headers[at + 1];
  return undefined;
}

/** All values of a header, joined by commas. */
export function joinedValue(headers: HeaderList, name: string): string | undefined {
  let joined: string | undefined;
  for (let at = 0; at < headers.length; at += 2) {
    if (headers[at] === name) joined = joined === undefined ? headers[at + 1] : `${joined}, ${headers[at + 1]}`;
  }
  return joined;
}

export function withoutHeaders(headers: HeaderList, unwanted: (name: string) => boolean): HeaderList {
  const kept: HeaderList = [];
  for (let at = 0; at < headers.length; at += 2) if (!unwanted(headers[at])) kept.push(headers[at], headers[at + 1]);
  return kept;
}

/** Removes the fixed hop-by-hop headers and those that `Connection` names. */
export function withoutHopByHop(headers: HeaderList): HeaderList {
  let found = false;
  for (let at = 0; at < headers.length && !found; at += 2) found = HOP_BY_HOP.has(headers[at]);
  if (!found) return headers;
  const named =
    joinedValue(headers, 'connection')
      ?.toLowerCase()
      .split(/\s*,\s*/) ?? [];
  return withoutHeaders(headers, (name) => HOP_BY_HOP.has(name) || (name !== 'host' && named.includes(name)));
}

const NOT_ASCII = /[\x80-\uffff]/;

const FIRST_STAND_IN = 0xdc00;

/** Marks a string with one character per byte as those very bytes. */
export function asBytes(latin1: string): string {
  return latin1.replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(FIRST_STAND_IN + byte.charCodeAt(0)));
}

/** For whatever takes only text. Bytes that are not UTF-8 are read as Latin-1. */
export function asText(value: string): string {
  if (value.isWellFormed()) return value;
  return value.replace(/[\udc80-\udcff]/g, (standIn) => String.fromCharCode(standIn.charCodeAt(0) - FIRST_STAND_IN));
}

/** A value's bytes, as a string with one character per byte. */
export function toByteString(value: string): string {
  if (!NOT_ASCII.test(value)) return value;
  return value.isWellFormed() ? Buffer.from(value).toString('latin1') : asText(value);
}

/** The reverse. */
export function fromByteString(bytes: string): string {
  if (!NOT_ASCII.test(bytes)) return bytes;
  const text = Buffer.from(bytes, 'latin1').toString();
  return toByteString(text) === bytes ? text : asBytes(bytes);
}
