import { immediatesOf, readInstruction } from './instructions.ts';
import { OP } from './opcodes.ts';
import { InvalidWasm, type Reader } from './reader.ts';
import { OBJECT_BYTES } from './sizes.ts';

export interface ConstantScope {
  types: { fieldBytes: number }[];
  /** The value of each global that is a known i32, and otherwise NaN. */
  globalValues: number[];
}

const ARITHMETIC: Record<number, (a: number, b: number) => number> = {
  [OP.i32Add]: (a, b) => (a + b) | 0,
  [OP.i32Sub]: (a, b) => (a - b) | 0,
  [OP.i32Mul]: Math.imul,
};

/**
 * Reads a constant expression, which runs before any hook is in place. Returns its value if that is an i32, and what
 * it allocates. Only the i32 part is followed: nothing else in such an expression can produce one.
 */
export function readConstant(reader: Reader, scope: ConstantScope): { value: number; heapBytes: number } {
  const stack: number[] = [];
  const pop = (): number => stack.pop() ?? Number.NaN;
  let heapBytes = 0;
  for (;;) {
    const start = reader.at;
    const code = readInstruction(reader);
    if (code === OP.end) return { value: pop(), heapBytes };
    const operands = immediatesOf(reader.bytes, start, code);
    if (code === OP.i32Const) stack.push(operands.i32());
    else if (code === OP.globalGet) stack.push(scope.globalValues[operands.u32()]);
    else if (code in ARITHMETIC) {
      const [b, a] = [pop(), pop()];
      stack.push(Number.isNaN(a + b) ? Number.NaN : ARITHMETIC[code](a, b));
    } else if (code === OP.structNew || code === OP.structNewDefault) {
      heapBytes += OBJECT_BYTES + scope.types[operands.u32()].fieldBytes;
    } else if (code === OP.arrayNew || code === OP.arrayNewDefault || code === OP.arrayNewFixed) {
      const { fieldBytes } = scope.types[operands.u32()];
      const length = code === OP.arrayNewFixed ? operands.u32() : pop();
      if (Number.isNaN(length)) {
        throw new InvalidWasm('sizes a GC array by an imported global in a constant expression, which has no limit');
      }
      heapBytes += OBJECT_BYTES + fieldBytes * (length >>> 0);
    }
  }
}
