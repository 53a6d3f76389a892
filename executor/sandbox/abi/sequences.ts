import { isUtf8 } from 'node:buffer';
import { copyToPassOn } from '../../../system/recycling.ts';
import { trap } from '../failure.ts';
import type { Codec, Guest } from './codec.ts';
import { checkListLength } from './copy-limit.ts';

/** Below this length, a loop is quicker than a call into Node's native code. */
const SHORT_STRING = 48;

/** A value that travels as a pointer and a length. `write` copies it in and returns the pointer. */
function sequence<T>(
  read: (guest: Guest, at: number, length: number) => T,
  lengthOf: (value: T) => number,
  write: (guest: Guest, value: T, length: number) => number,
): Codec<T> {
  return {
    size: 8,
    align: 4,
    flat: ['i32', 'i32'],
    load: (guest, at) => read(guest, guest.memory.view.getUint32(at, true), guest.memory.view.getUint32(at + 4, true)),
    lift: (guest, values, index) => read(guest, (values[index] as number) >>> 0, (values[index + 1] as number) >>> 0),
    store(guest, at, value) {
      const length = lengthOf(value);
      const pointer = write(guest, value, length);
      guest.memory.view.setUint32(at, pointer, true);
      guest.memory.view.setUint32(at + 4, length, true);
    },
    lower(guest, out, value) {
      const length = lengthOf(value);
      out.push(write(guest, value, length), length);
    },
  };
}

function utf8Length(text: string): number {
  if (text.length > SHORT_STRING) return Buffer.byteLength(text);
  for (let index = 0; index < text.length; index++) if (text.charCodeAt(index) > 0x7f) return Buffer.byteLength(text);
  return text.length;
}

export const string: Codec<string> = sequence(
  (guest, at, length) => {
    guest.claim(at, length, 1);
    const text = guest.memory.bytes.toString('utf8', at, at + length);
    if (text.includes('\ufffd') && !isUtf8(guest.memory.bytes.subarray(at, at + length))) {
      throw trap('it passed a string that is not UTF-8');
    }
    return text;
  },
  utf8Length,
  (guest, text, length) => {
    const at = guest.allocate(length, 1);
    const { bytes } = guest.memory;
    if (length > SHORT_STRING || length !== text.length) bytes.write(text, at, length);
    else for (let index = 0; index < length; index++) bytes[at + index] = text.charCodeAt(index);
    return at;
  },
);

export const bytes: Codec<Uint8Array> = sequence<Uint8Array>(
  (guest, at, length) => {
    guest.claim(at, length, 1);
    return copyToPassOn(new Uint8Array(guest.memory.bytes.buffer, at, length));
  },
  (value) => value.length,
  (guest, value) => {
    const at = guest.allocate(value.length, 1);
    guest.memory.bytes.set(value, at);
    return at;
  },
);

export function list(item: Codec): Codec<unknown[]> {
  return sequence<unknown[]>(
    (guest, at, length) => {
      checkListLength(length);
      guest.claim(at, length * item.size, item.align);
      const items = [];
      for (let index = 0; index < length; index++) items.push(item.load(guest, at + index * item.size));
      return items;
    },
    (items) => items.length,
    (guest, items, length) => {
      const at = guest.allocate(length * item.size, item.align);
      for (let index = 0; index < length; index++) item.store(guest, at + index * item.size, items[index]);
      return at;
    },
  );
}
