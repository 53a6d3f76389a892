import { trap } from '../failure.ts';
import { alignUp, type Codec, type CoreType, type CoreValue } from './codec.ts';
import { u8, u16 } from './scalars.ts';

type Fields = Record<string | number, unknown>;

/** A record if `names` are given, and otherwise a tuple. */
export function product(codecs: Codec[], names?: string[]): Codec<Fields> {
  let size = 0;
  const flat: CoreType[] = [];
  const fields = codecs.map((codec, index) => {
    const field = { codec, key: names?.[index] ?? index, offset: alignUp(size, codec.align), position: flat.length };
    size = field.offset + codec.size;
    flat.push(...codec.flat);
    return field;
  });
  const align = Math.max(1, ...codecs.map((codec) => codec.align));
  const empty = (): Fields => (names ? {} : []) as Fields;
  return {
    size: alignUp(size, align),
    align,
    flat,
    load(guest, at) {
      const value = empty();
      for (const { codec, key, offset } of fields) value[key] = codec.load(guest, at + offset);
      return value;
    },
    lift(guest, values, index) {
      const value = empty();
      for (const { codec, key, position } of fields) value[key] = codec.lift(guest, values, index + position);
      return value;
    },
    store(guest, at, value) {
      for (const { codec, key, offset } of fields) codec.store(guest, at + offset, value[key]);
    },
    lower(guest, out, value) {
      for (const { codec, key } of fields) codec.lower(guest, out, value[key]);
    },
  };
}

function join(a: CoreType | undefined, b: CoreType): CoreType {
  if (a === undefined || a === b) return b;
  return a.endsWith('32') && b.endsWith('32') ? 'i32' : 'i64';
}

const scratch = new DataView(new ArrayBuffer(8));

/** Keeps the bits of a value that shares its place with another case's. */
function reinterpret(value: CoreValue, from: CoreType, to: CoreType): CoreValue {
  if (from === to) return value;
  scratch.setBigUint64(0, from === 'i64' ? (value as bigint) : 0n, true);
  if (from === 'i32') scratch.setUint32(0, value as number, true);
  else if (from === 'f32') scratch.setFloat32(0, value as number, true);
  else if (from === 'f64') scratch.setFloat64(0, value as number, true);
  if (to === 'i64') return scratch.getBigInt64(0, true);
  if (to === 'i32') return scratch.getInt32(0, true);
  return to === 'f32' ? scratch.getFloat32(0, true) : scratch.getFloat64(0, true);
}

/** How the cases of a variant, option, result or enum look in JavaScript. */
export interface Cases<T> {
  make(index: number, payload: unknown): T;
  indexOf(value: T): number;
  payloadOf(value: T): unknown;
}

export function sum<T>(codecs: (Codec | undefined)[], { make, indexOf, payloadOf }: Cases<T>): Codec<T> {
  const tag = codecs.length > 256 ? u16 : u8;
  const align = Math.max(tag.align, ...codecs.map((codec) => codec?.align ?? 1));
  const offset = alignUp(tag.size, align);
  const slots: CoreType[] = [];
  for (const codec of codecs) for (const [at, type] of codec?.flat.entries() ?? []) slots[at] = join(slots[at], type);
  const checked = (index: number): number => {
    if (!(index >= 0 && index < codecs.length)) throw trap('it passed an invalid case of a variant');
    return index;
  };
  return {
    size: alignUp(offset + Math.max(0, ...codecs.map((codec) => codec?.size ?? 0)), align),
    align,
    flat: ['i32', ...slots],
    load(guest, at) {
      const index = checked(tag.load(guest, at));
      return make(index, codecs[index]?.load(guest, at + offset));
    },
    store(guest, at, value) {
      const index = checked(indexOf(value));
      tag.store(guest, at, index);
      codecs[index]?.store(guest, at + offset, payloadOf(value));
    },
    lift(guest, values, start) {
      const index = checked(values[start] as number);
      const codec = codecs[index];
      const own = codec?.flat.map((type, at) => reinterpret(values[start + 1 + at], slots[at], type));
      return make(index, own && codec?.lift(guest, own, 0));
    },
    lower(guest, out, value) {
      const index = checked(indexOf(value));
      const start = out.push(index);
      const codec = codecs[index];
      codec?.lower(guest, out, payloadOf(value));
      for (let at = 0; at < slots.length; at++) {
        const type = codec?.flat[at];
        out[start + at] = type ? reinterpret(out[start + at], type, slots[at]) : slots[at] === 'i64' ? 0n : 0;
      }
    },
  };
}
