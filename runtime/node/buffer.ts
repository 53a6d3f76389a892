// unenv's Buffer, with base64url, and with the engine's own code for the usual encodings, which is far quicker.
import * as base from 'unenv/node/internal/buffer/buffer';
import { fromUtf8, utf8 } from '../bytes.ts';
import type { Untyped } from '../link.ts';

const Base: Untyped = base.Buffer;
const { from, byteLength, isEncoding } = Base;
const { toString: decode, write } = Base.prototype;
const isUrlSafe = (encoding: unknown): boolean => encoding === 'base64url';
const plain = (encoding: unknown): unknown => (isUrlSafe(encoding) ? 'base64' : encoding);
const isUtf8 = (encoding: unknown): boolean => encoding === undefined || encoding === 'utf8' || encoding === 'utf-8';

Base.isEncoding = (encoding: unknown): boolean => isEncoding(plain(encoding));
Base.byteLength = (value: unknown, encoding: unknown): number =>
  typeof value === 'string' ? Base.from(value, encoding).length : byteLength(value);
Base.from = (value: unknown, encoding: unknown, length: unknown): unknown =>
  typeof value === 'string' && isUtf8(encoding) ? from(utf8(value).buffer) : from(value, plain(encoding), length);
Base.prototype.write = function (text: string, ...rest: unknown[]): number {
  return write.call(this, text, ...rest.map(plain));
};
Base.prototype.toString = function (this: Uint8Array, encoding?: string, start = 0, end = this.length): string {
  const part = new Uint8Array(this.buffer, this.byteOffset, this.length).subarray(
    Math.max(0, start),
    Math.max(0, end),
  ) as Untyped;
  if (isUtf8(encoding)) return fromUtf8(part);
  if (encoding === 'hex') return part.toHex();
  if (encoding === 'base64') return part.toBase64();
  return isUrlSafe(encoding)
    ? part.toBase64({ alphabet: 'base64url', omitPadding: true })
    : decode.call(this, encoding, start, end);
};

export const { kMaxLength, INSPECT_MAX_BYTES } = base;
export const constants = { MAX_LENGTH: kMaxLength };
export { Base as Buffer };
export const { Blob, File, atob, btoa } = globalThis;
