/** Bytes that no other thread shares. */
export type OwnBytes = Uint8Array<ArrayBuffer>;

const encoder = typeof TextEncoder === 'undefined' ? undefined : new TextEncoder();
const decoder = typeof TextDecoder === 'undefined' ? undefined : new TextDecoder('utf-8', { ignoreBOM: true });

/** QuickJS has no TextEncoder. */
export function utf8(text: string): OwnBytes {
  if (encoder) return encoder.encode(text);
  return Uint8Array.from(unescape(encodeURIComponent(text.toWellFormed())), (unit) => unit.charCodeAt(0));
}

/** A byte order mark is kept, as part of the text. */
export const fromUtf8 = (bytes: OwnBytes): string => (decoder as TextDecoder).decode(bytes);

/** For two of one length. It takes as long wherever they differ. */
export const isSameInFixedTime = (a: OwnBytes, b: OwnBytes): boolean =>
  a.reduce((differences, byte, at) => differences | (byte ^ b[at]), 0) === 0;

/** The same memory, if the value is an ArrayBuffer or a view of one. */
export function viewOf(value: unknown): OwnBytes | undefined {
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer as ArrayBuffer, value.byteOffset, value.byteLength);
  return value instanceof ArrayBuffer ? new Uint8Array(value) : undefined;
}

export function joinBytes(parts: OwnBytes[]): OwnBytes {
  const whole = new Uint8Array(parts.reduce((sum, { length }) => sum + length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  const kind = typeof value === 'object' ? (value.constructor?.name ?? 'Object') : typeof value;
  return `${/^[aeio]/i.test(kind) ? 'an' : 'a'} ${kind}`;
}

/** What is meant by a value where the WIT has `list<u8>`. The engines' bindings would pass on no bytes for most. */
export function toByteList(value: unknown, where: string): OwnBytes {
  if (value instanceof Uint8Array) return value as OwnBytes;
  if (typeof value === 'string') return utf8(value);
  if (Array.isArray(value) && value.every((item) => item === (item & 0xff))) return Uint8Array.from(value);
  const view = viewOf(value);
  if (view) return view;
  const wanted = 'a string, a Uint8Array, an ArrayBuffer or an array of numbers from 0 to 255';
  throw new TypeError(`${where} must be ${wanted}, but is ${kindOf(value)}`);
}
