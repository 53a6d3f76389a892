import { EXNREF } from './opcodes.ts';
import { InvalidWasm, Reader, unknownCode } from './reader.ts';

const NULLABLE_REF = 0x63;
const REF = 0x64;

/** Skips a value type or block type. Returns its first byte, but for a reference to exceptions always `EXNREF`. */
export function skipType(reader: Reader): number {
  const first = reader.peek();
  if (first === NULLABLE_REF || first === REF) reader.byte();
  const toExceptions = reader.peek() === EXNREF;
  reader.skipNumber();
  return toExceptions ? EXNREF : first;
}

/** A reader at the immediates of the instruction that begins at `start`. */
export function immediatesOf(bytes: Uint8Array, start: number, code: number): Reader {
  const reader = new Reader(bytes, start + 1);
  if (code > 0xff) reader.skipNumber();
  return reader;
}

function skipNumbers(reader: Reader, count: number): void {
  for (let left = count; left > 0; left--) reader.skipNumber();
}

function skipMemoryArgument(reader: Reader): void {
  const namesMemory = (reader.u32() & 0x40) !== 0;
  skipNumbers(reader, namesMemory ? 2 : 1);
}

function within(code: number, first: number, last: number): boolean {
  return code >= first && code <= last;
}

/** For each one-byte opcode whose immediates are all plain numbers, how many it has. Otherwise -1. */
const NUMBER_COUNTS = new Int8Array(256).fill(-1).fill(0, 0x45, 0xc5).fill(1, 0x20, 0x27).fill(1, 0x3f, 0x43);
for (const code of [0x00, 0x01, 0x05, 0x0a, 0x0b, 0x0f, 0x19, 0x1a, 0x1b, 0xd1, 0xd3, 0xd4]) NUMBER_COUNTS[code] = 0;
for (const code of [0x07, 0x08, 0x09, 0x0c, 0x0d, 0x10, 0x12, 0x14, 0x15, 0x18, 0xd0, 0xd2, 0xd5, 0xd6]) {
  NUMBER_COUNTS[code] = 1;
}
for (const code of [0x11, 0x13]) NUMBER_COUNTS[code] = 2;

// The same for prefixed opcodes, indexed by their code.
const GC_NUMBER_COUNTS = [1, 1, 2, 2, 2, 2, 1, 1, 2, 2, 2, 1, 1, 1, 1, 0, 1, 2, 2, 2, 1, 1, 1, 1, 4, 4, 0, 0, 0, 0, 0];
const BULK_NUMBER_COUNTS = [0, 0, 0, 0, 0, 0, 0, 0, 2, 1, 2, 1, 2, 1, 2, 1, 1, 1];

function skipVectorImmediates(reader: Reader, code: number): boolean {
  if (code <= 11 || code === 92 || code === 93) skipMemoryArgument(reader);
  else if (code <= 13) reader.take(16);
  else if (within(code, 21, 34)) reader.byte();
  else if (within(code, 84, 91)) {
    skipMemoryArgument(reader);
    reader.byte();
  }
  return code <= 0x113;
}

function skipAtomicImmediates(reader: Reader, code: number): boolean {
  if (code === 1 || code === 2) throw new InvalidWasm('uses memory.atomic.wait, which would block the executor');
  if (code === 3) reader.byte();
  else if (code === 0 || within(code, 0x10, 0x4e)) skipMemoryArgument(reader);
  else return false;
  return true;
}

function readPrefixed(reader: Reader, prefix: number): number {
  const code = reader.u32();
  let known: boolean;
  if (prefix === 0xfd) known = skipVectorImmediates(reader, code);
  else if (prefix === 0xfe) known = skipAtomicImmediates(reader, code);
  else {
    const counts = prefix === 0xfb ? GC_NUMBER_COUNTS : BULK_NUMBER_COUNTS;
    known = code < counts.length;
    if (known) skipNumbers(reader, counts[code]);
  }
  if (!known) throw unknownCode(`instruction 0x${prefix.toString(16)}`, code);
  return prefix * 0x10000 + code;
}

/** Moves past one instruction and returns its opcode. Refuses any that it does not know. */
export function readInstruction(reader: Reader): number {
  const code = reader.byte();
  const numbers = NUMBER_COUNTS[code];
  if (numbers >= 0) skipNumbers(reader, numbers);
  else if (within(code, 0x28, 0x3e)) skipMemoryArgument(reader);
  else if (within(code, 0x02, 0x04) || code === 0x06) skipType(reader);
  else if (code === 0x0e) skipNumbers(reader, reader.u32() + 1);
  else if (code === 0x1c) reader.vector(() => skipType(reader));
  else if (code === 0x1f) {
    skipType(reader);
    reader.vector(() => skipNumbers(reader, reader.byte() < 2 ? 2 : 1));
  } else if (code === 0x43) reader.take(4);
  else if (code === 0x44) reader.take(8);
  else if (within(code, 0xfb, 0xfe)) return readPrefixed(reader, code);
  else throw unknownCode('instruction', code);
  return code;
}
