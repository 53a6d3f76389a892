import { type Additions, constant } from './additions.ts';
import { readInstruction, skipType } from './instructions.ts';
import type { Layout } from './layout.ts';
import { OP } from './opcodes.ts';
import { Reader } from './reader.ts';
import type { Writer } from './writer.ts';

/** One unit of fuel pays for this much straight code. */
const BYTES_PER_FUEL = 256;
/** A function this short that neither loops nor calls is paid for by its caller's own check. */
const LEAF_BYTES = 128;
/** What a call adds to its caller's size, in case the callee is such a leaf. */
const CALL_BYTES = 16;
/** What a GC object or an exception costs in the engine's heap: generous, so that the limit holds. */
const OBJECT_BYTES = 32;
const FIELD_BYTES = 16;
const EXCEPTION_BYTES = 1024;

/** Code that one check pays for: a function body or a loop body, without the loops inside it. */
interface Region {
  costAt: number;
  bytes: number;
}

function isCall(code: number): boolean {
  return code >= OP.call && code <= OP.returnCallRef;
}

function isSmallLeaf(reader: Reader): boolean {
  if (reader.bytes.length - reader.at > LEAF_BYTES) return false;
  const scan = new Reader(reader.bytes, reader.at);
  while (!scan.done) {
    const code = readInstruction(scan);
    if (code === OP.loop || code === OP.throw || isCall(code)) return false;
  }
  return true;
}

function immediates(body: Uint8Array, start: number, code: number): Reader {
  const reader = new Reader(body, start + 1);
  if (code > 0xff) reader.skipNumber();
  return reader;
}

/** Rewrites function bodies so that they pay fuel, and take memory only by the host's leave. */
export class FuelMeter {
  readonly #layout: Layout;
  readonly #added: Additions;
  readonly #check: Uint8Array;
  readonly #branchAt: number;

  constructor(layout: Layout, added: Additions) {
    this.#layout = layout;
    this.#added = added;
    // The cost is known only at the region's end, so it gets three bytes to be filled in.
    const charge = [...added.getFuel, OP.i32Const, 0, 0, 0, OP.i32Sub, ...added.setFuel];
    this.#check = Uint8Array.from([...charge, ...added.isFuelSpent, ...added.refuelIf]);
    this.#branchAt = this.#check.length - added.refuelIf.length;
  }

  /** Returns where in `out` the branches are that are taken only when the fuel is spent. */
  rewrite(body: Uint8Array, out: Writer): number[] {
    const rareBranches: number[] = [];
    const reader = new Reader(body);
    let locals = 0;
    reader.vector(() => {
      locals += reader.u32();
      skipType(reader);
    });
    let copied = 0;
    const copyUpTo = (end: number): void => {
      out.write(body.subarray(copied, end));
      copied = end;
    };
    const open = (): Region => {
      copyUpTo(reader.at);
      const costAt = out.length + this.#added.getFuel.length + 1;
      rareBranches.push(out.length + this.#branchAt);
      out.write(this.#check);
      return { costAt, bytes: 0 };
    };
    let region: Region = locals < LEAF_BYTES && isSmallLeaf(reader) ? { costAt: -1, bytes: 0 } : open();
    region.bytes += locals;
    // For each open block, the region to go back to if it is a loop. The function's own block comes first.
    const blocks: (Region | undefined)[] = [region];

    while (!reader.done) {
      const start = reader.at;
      const code = readInstruction(reader);
      region.bytes += reader.at - start;
      if (code === OP.loop) {
        blocks.push(region);
        region = open();
      } else if (code === OP.block || code === OP.if || code === OP.try || code === OP.tryTable) blocks.push(undefined);
      else if (code === OP.end || code === OP.delegate) {
        const outer = blocks.pop();
        if (!outer) continue;
        const cost = 1 + Math.floor(region.bytes / BYTES_PER_FUEL);
        if (region.costAt >= 0) out.overwrite(region.costAt, [cost | 0x80, (cost >> 7) | 0x80, cost >> 14]);
        region = outer;
      } else if (isCall(code)) region.bytes += CALL_BYTES;
      else if (code === OP.memorySize || code === OP.memoryGrow) {
        copyUpTo(start);
        out.write(constant(immediates(body, start, code).u32()));
        out.write(this.#added.call(code === OP.memorySize ? 'memorySize' : 'memoryGrow'));
        copied = reader.at;
      } else if (code > 0xff || code === OP.tableSet || code === OP.throw) {
        const prelude = this.#prelude(code, immediates(body, start, code));
        if (!prelude) continue;
        copyUpTo(start);
        out.write(prelude);
      }
    }
    copyUpTo(body.length);
    return rareBranches;
  }

  /** Code to run before an instruction whose work or allocation its size does not bound. It keeps the stack as is. */
  #prelude(code: number, operands: Reader): number[] | undefined {
    const added = this.#added;
    const allocateOne = (bytes: number): number[] => [
      ...constant(1),
      ...constant(bytes),
      ...added.call('allocate'),
      OP.drop,
    ];
    switch (code) {
      case OP.memoryInit:
      case OP.memoryCopy:
      case OP.memoryFill:
      case OP.arrayFill:
      case OP.arrayCopy:
      case OP.arrayInitData:
      case OP.arrayInitElem:
        return added.call('bulk');
      case OP.tableInit:
      case OP.tableCopy:
      case OP.tableFill:
        return [...added.taint, ...added.call('bulk')];
      case OP.tableSet:
      case OP.dataDrop:
      case OP.elemDrop:
        return added.taint;
      case OP.tableGrow:
        return added.call('tableGrow');
      case OP.structNew:
      case OP.structNewDefault:
        return allocateOne(OBJECT_BYTES + FIELD_BYTES * this.#layout.types[operands.u32()].width);
      case OP.arrayNewFixed:
        operands.u32();
        return allocateOne(OBJECT_BYTES + FIELD_BYTES * operands.u32());
      case OP.arrayNew:
      case OP.arrayNewDefault:
      case OP.arrayNewData:
      case OP.arrayNewElem:
        return [...allocateOne(OBJECT_BYTES), ...constant(FIELD_BYTES), ...added.call('allocate')];
      case OP.throw: {
        // An exception that holds references can be chained into a heap of any size. Any throw is slow.
        const tag = this.#layout.tags[operands.u32()];
        const slow = [...constant(1 << 14), ...added.call('bulk'), OP.drop];
        return tag.holdsReferences ? [...slow, ...allocateOne(EXCEPTION_BYTES + FIELD_BYTES * tag.width)] : slow;
      }
      default:
        return undefined;
    }
  }
}
