import type { Primitive } from '../component/types.ts';
import { trap } from '../failure.ts';
import type { Codec, CoreType, CoreValue, Guest } from './codec.ts';

type Read<T> = (view: DataView, at: number) => T;
type Write<T> = (view: DataView, at: number, value: T) => void;

function number<T extends CoreValue>(
  size: number,
  core: CoreType,
  read: Read<T>,
  write: Write<T>,
  narrow: (value: T) => T,
): Codec<T> {
  return {
    size,
    align: size,
    flat: [core],
    load: (guest, at) => narrow(read(guest.memory.view, at)),
    store: (guest, at, value) => write(guest.memory.view, at, value),
    lift: (_guest, values, index) => narrow(values[index] as T),
    lower: (_guest, out, value) => void out.push(value),
  };
}

const i8 = (narrow: (value: number) => number): Codec<number> =>
  number(
    1,
    'i32',
    (view, at) => view.getUint8(at),
    (view, at, value) => view.setUint8(at, value),
    narrow,
  );
const i16 = (narrow: (value: number) => number): Codec<number> =>
  number(
    2,
    'i32',
    (view, at) => view.getUint16(at, true),
    (view, at, value) => view.setUint16(at, value, true),
    narrow,
  );
const i32 = (narrow: (value: number) => number): Codec<number> =>
  number(
    4,
    'i32',
    (view, at) => view.getUint32(at, true),
    (view, at, value) => view.setUint32(at, value, true),
    narrow,
  );
const i64 = (narrow: (value: bigint) => bigint): Codec<bigint> =>
  number(
    8,
    'i64',
    (view, at) => view.getBigUint64(at, true),
    (view, at, value) => view.setBigUint64(at, value, true),
    narrow,
  );

export const u8: Codec<number> = i8((value) => value & 0xff);
export const u16: Codec<number> = i16((value) => value & 0xffff);
export const u32: Codec<number> = i32((value) => value >>> 0);

/** A codec for values that travel as numbers. */
export function mapped<T>(
  base: Codec<number>,
  from: (value: number, guest: Guest) => T,
  to: (value: T, guest: Guest) => number,
): Codec<T> {
  return {
    ...base,
    load: (guest, at) => from(base.load(guest, at), guest),
    store: (guest, at, value) => base.store(guest, at, to(value, guest)),
    lift: (guest, values, index) => from(u32.lift(guest, values, index), guest),
    lower: (guest, out, value) => void out.push(to(value, guest)),
  };
}

function character(code: number): string {
  if (code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff)) throw trap('it passed an invalid character');
  return String.fromCodePoint(code);
}

export const SCALARS: Record<Exclude<Primitive, 'string'>, Codec> = {
  bool: mapped(u8, Boolean, Number),
  u8,
  u16,
  u32,
  s8: i8((value) => (value << 24) >> 24),
  s16: i16((value) => (value << 16) >> 16),
  s32: i32((value) => value | 0),
  u64: i64((value) => BigInt.asUintN(64, value)),
  s64: i64((value) => BigInt.asIntN(64, value)),
  f32: number(
    4,
    'f32',
    (view, at) => view.getFloat32(at, true),
    (view, at, value) => view.setFloat32(at, value, true),
    Number,
  ),
  f64: number(
    8,
    'f64',
    (view, at) => view.getFloat64(at, true),
    (view, at, value) => view.setFloat64(at, value, true),
    Number,
  ),
  char: mapped(u32, character, (value) => value.codePointAt(0) ?? 0),
};
