import type { Additions } from './additions.ts';
import { guardOf, mayNeedGuard } from './guards.ts';
import { immediatesOf, readInstruction, skipType } from './instructions.ts';
import type { Layout } from './layout.ts';
import { OP } from './opcodes.ts';
import { isControl, Paths } from './paths.ts';
import { Reader } from './reader.ts';
import { weightOf } from './weights.ts';
import type { Writer } from './writer.ts';

/** A path that has gone this far unpaid gets a check before its next branch or call. */
const MAX_UNPAID = 256;
/** The same for straight code, which a check would otherwise cut in a place that the compiler handles worse. */
const MAX_UNPAID_STRAIGHT = 1_024;
/** A heavier way into a loop is paid for before it, so that not every round pays for it. */
const MAX_UNPAID_AT_LOOP = 32;
/** A function this light that neither loops nor calls is paid for by its caller. */
const MAX_LEAF_WEIGHT = 96;

function isLightLeaf(reader: Reader, locals: number): boolean {
  const scan = new Reader(reader.bytes, reader.at);
  for (let weight = locals; weight <= MAX_LEAF_WEIGHT; ) {
    if (scan.done) return true;
    const code = readInstruction(scan);
    if (code === OP.loop || (code >= OP.call && code <= OP.returnCallRef)) return false;
    weight += weightOf(code);
  }
  return false;
}

function countLocals(reader: Reader): number {
  let locals = 0;
  reader.vector(() => {
    locals += reader.u32();
    skipType(reader);
  });
  return locals;
}

/** Rewrites function bodies so that every path pays fuel and is soon checked, and takes memory only by the host's leave. */
export class FuelMeter {
  readonly #layout: Layout;
  readonly #added: Additions;
  readonly #payment: Uint8Array;
  readonly #check: Uint8Array;

  constructor(layout: Layout, added: Additions) {
    this.#layout = layout;
    this.#added = added;
    // A price may be known only later, so it gets three bytes to be filled in.
    this.#payment = Uint8Array.from([...added.getFuel, OP.i32Const, 0, 0, 0, OP.i32Sub, ...added.setFuel]);
    this.#check = Uint8Array.from([...added.isFuelSpent, ...added.refuelIf]);
  }

  /** Returns where in `out` the branches are that are taken only when the fuel is spent. */
  rewrite(body: Uint8Array, out: Writer): number[] {
    const rareBranches: number[] = [];
    const reader = new Reader(body);
    let copied = 0;
    const copyUpTo = (end: number): void => {
      out.write(body.subarray(copied, end));
      copied = end;
    };
    /** Returns where the price goes. */
    const addPayment = (at: number, checked: boolean): number => {
      copyUpTo(at);
      const priceAt = out.length + this.#added.getFuel.length + 1;
      out.write(this.#payment);
      if (checked) rareBranches.push(out.write(this.#check).length - this.#added.refuelIf.length);
      return priceAt;
    };
    const setPrice = (at: number, fuel: number): void =>
      out.overwrite(at, [fuel | 0x80, (fuel >> 7) | 0x80, fuel >> 14]);

    const locals = countLocals(reader);
    const paths = new Paths(isLightLeaf(reader, locals) ? undefined : addPayment(reader.at, true));
    while (!reader.done) {
      const start = reader.at;
      const code = readInstruction(reader);
      const control = isControl(code);
      paths.unpaid += weightOf(code);
      if (paths.unpaid > (code === OP.loop ? MAX_UNPAID_AT_LOOP : control ? MAX_UNPAID : MAX_UNPAID_STRAIGHT)) {
        setPrice(addPayment(start, code !== OP.loop), paths.unpaid);
        paths.unpaid = 0;
      }
      if (code === OP.loop) paths.enterLoop(addPayment(reader.at, true));
      else if (control) {
        const closed = paths.follow(code, immediatesOf(body, start, code));
        if (closed?.priceAt !== undefined) setPrice(closed.priceAt, 1 + closed.weight + (reader.done ? locals : 0));
      }
      const guard = mayNeedGuard(code) && guardOf(code, immediatesOf(body, start, code), this.#layout, this.#added);
      if (!guard) continue;
      copyUpTo(start);
      out
        .write(guard.before ?? [])
        .write(guard.instead ?? reader.since(start))
        .write(guard.after ?? []);
      copied = reader.at;
    }
    copyUpTo(body.length);
    return rareBranches;
  }
}
