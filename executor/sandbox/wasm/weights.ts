// What each instruction costs in fuel. One unit is about what an addition takes.
import { OP } from './opcodes.ts';

const MEMORY_ACCESS = 4;
const PREFIXED = 4;
const DIVISION = 16;
/** It also pays for a callee that is too small to have a check of its own. */
const CALL = 32;
/** The engine does it in a function of its own. */
const BUILT_IN = 64;
/** It asks the host. */
const HOOK = 256;
/** It also pays for the code since the last check of each function that it leaves. */
const THROW = 4_096;

const range = (first: number, last: number): number[] =>
  Array.from({ length: last - first + 1 }, (_, at) => first + at);

const INTEGER_DIVISIONS = [...range(0x6d, 0x70), ...range(0x7f, 0x82)];
/** Divisions and square roots: f32 and f64, then their vectors. */
const FLOAT_DIVISIONS = [0x91, 0x95, 0x9f, 0xa3, 0xfd00e3, 0xfd00e7, 0xfd00ef, 0xfd00f3];
const ATOMICS = range(0xfe0000, 0xfe004e);
const [TABLE_GET, REF_FUNC] = [0x25, 0xd2];

const WEIGHTED: [weight: number, codes: number[]][] = [
  [MEMORY_ACCESS, range(0x28, 0x3e)],
  [DIVISION, [...INTEGER_DIVISIONS, ...FLOAT_DIVISIONS, ...ATOMICS]],
  [CALL, range(OP.call, OP.returnCallRef)],
  [BUILT_IN, [TABLE_GET, REF_FUNC, ...range(OP.arrayFill, OP.arrayInitElem), ...range(OP.memoryInit, OP.tableFill)]],
  [HOOK, [OP.memorySize, OP.memoryGrow, OP.tableSet, OP.tableGrow, OP.structNew, OP.structNewDefault]],
  [HOOK, range(OP.arrayNew, OP.arrayNewElem)],
  [THROW, [OP.throw, OP.rethrow, OP.throwRef]],
];

const ONE_BYTE = new Uint16Array(256).fill(1);
const LONGER = new Map<number, number>();
for (const [weight, codes] of WEIGHTED) {
  for (const code of codes) {
    if (code > 0xff) LONGER.set(code, weight);
    else ONE_BYTE[code] = weight;
  }
}

export function weightOf(code: number): number {
  return code > 0xff ? (LONGER.get(code) ?? PREFIXED) : ONE_BYTE[code];
}
