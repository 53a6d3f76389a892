import { type Additions, constant } from './additions.ts';
import type { Layout } from './layout.ts';
import { EXNREF, OP } from './opcodes.ts';
import type { Reader } from './reader.ts';
import { EXCEPTION_BYTES, EXCEPTION_VALUE_BYTES, NARROW_TAG, OBJECT_BYTES } from './sizes.ts';

/** Code to put around an instruction, or `instead` of it. Together they leave the stack as the instruction would. */
export interface Guard {
  before?: number[];
  instead?: number[];
  after?: number[];
}

/** A quick test that rules out most instructions. */
export function mayNeedGuard(code: number): boolean {
  return code > 0xff || code === OP.memorySize || code === OP.memoryGrow || code === OP.tableSet || code === OP.throw;
}

/** Guards an instruction whose work or allocation its weight does not bound, or that changes what no rewind restores. */
export function guardOf(code: number, operands: Reader, layout: Layout, added: Additions): Guard | undefined {
  const allocate = (bytes: number): number[] => [
    ...constant(1),
    ...constant(bytes),
    ...added.call('allocate'),
    OP.drop,
  ];
  // Whatever its origin, an exception lives for as long as a table holds it.
  const storeInTable = (): number[] => (layout.tables[operands.u32()] === EXNREF ? allocate(EXCEPTION_BYTES) : []);
  const fieldBytes = (): number => layout.types[operands.u32()].fieldBytes;
  switch (code) {
    case OP.memorySize:
      return { instead: [...constant(operands.u32()), ...added.call('memorySize')] };
    case OP.memoryGrow:
      return { instead: [...constant(operands.u32()), ...added.call('memoryGrow')] };
    case OP.memoryInit:
    case OP.memoryCopy:
    case OP.memoryFill:
      return { before: added.call('bulk') };
    case OP.arrayFill:
    case OP.arrayCopy:
    case OP.arrayInitData:
    case OP.arrayInitElem:
      return { before: added.call('elements') };
    case OP.tableInit:
    case OP.tableCopy:
      return { before: [...added.taint, ...added.call('elements')] };
    case OP.tableFill:
      return { before: [...added.taint, ...storeInTable(), ...added.call('elements')] };
    case OP.tableSet:
      return { before: [...added.taint, ...storeInTable()] };
    case OP.tableGrow:
      return { before: [...storeInTable(), ...added.call('tableGrow')], after: added.call('tableGrown') };
    case OP.dataDrop:
    case OP.elemDrop:
      return { before: added.taint };
    case OP.structNew:
    case OP.structNewDefault:
      return { before: allocate(OBJECT_BYTES + fieldBytes()) };
    case OP.arrayNewFixed:
      return { before: allocate(OBJECT_BYTES + fieldBytes() * operands.u32()) };
    case OP.arrayNew:
    case OP.arrayNewDefault:
    case OP.arrayNewData:
    case OP.arrayNewElem:
      return { before: [...allocate(OBJECT_BYTES), ...constant(fieldBytes()), ...added.call('allocate')] };
    case OP.throw: {
      // Exceptions that hold references can be chained into a heap of any size.
      const { holdsReferences, width } = layout.tags[operands.u32()];
      const isSmall = !holdsReferences && width <= NARROW_TAG;
      return { before: isSmall ? added.call('throwing') : allocate(EXCEPTION_BYTES + EXCEPTION_VALUE_BYTES * width) };
    }
    default:
      return undefined;
  }
}
