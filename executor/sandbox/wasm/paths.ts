import { OP } from './opcodes.ts';
import type { Reader } from './reader.ts';

export interface Label {
  /** The heaviest path that arrives at it. */
  weight: number;
  /** Set for a loop, and for the function itself: where the price of its check is to be written. */
  priceAt?: number;
  /** For an `if` that has had no `else`: the path that skips its arm. */
  skipping?: number;
}

/** Follows a function's control flow in one pass, and knows the heaviest path from any check to the present point. */
export class Paths {
  /** Zero where no path leads. */
  unpaid = 0;
  /** The first is the function's own, whose check pays in advance for the paths that leave it or call out of it. */
  readonly #labels: Label[];

  constructor(priceAt: number | undefined) {
    this.#labels = [{ weight: 0, priceAt }];
  }

  /** The check at a loop's head pays for the way into it, and for each way back. */
  enterLoop(priceAt: number): void {
    this.#labels.push({ weight: this.unpaid, priceAt });
    this.unpaid = 0;
  }

  /** Takes any control instruction but `loop`. Returns the label that it closes, if it closes one. */
  follow(code: number, operands: Reader): Label | undefined {
    switch (code) {
      case OP.block:
      case OP.try:
      case OP.tryTable:
        return void this.#labels.push({ weight: 0 });
      case OP.if:
        return void this.#labels.push({ weight: 0, skipping: this.unpaid });
      case OP.else:
      case OP.catch:
      case OP.catchAll: {
        const label = this.#reach(0);
        this.unpaid = label.skipping ?? 0;
        label.skipping = undefined;
        return undefined;
      }
      case OP.end:
      case OP.delegate:
        return this.#close();
      case OP.brOnCast:
      case OP.brOnCastFail:
        operands.byte();
        return void this.#reach(operands.u32());
      case OP.brIf:
      case OP.brOnNull:
      case OP.brOnNonNull:
        return void this.#reach(operands.u32());
      case OP.call:
      case OP.callIndirect:
      case OP.callRef:
        return void this.#reach(this.#labels.length - 1);
      case OP.br:
        this.#reach(operands.u32());
        break;
      case OP.brTable:
        for (let left = operands.u32(); left >= 0; left--) this.#reach(operands.u32());
        break;
      default:
        this.#reach(this.#labels.length - 1);
    }
    this.unpaid = 0;
    return undefined;
  }

  #reach(depth: number): Label {
    const label = this.#labels[this.#labels.length - 1 - depth];
    label.weight = Math.max(label.weight, this.unpaid);
    return label;
  }

  #close(): Label {
    const isLoop = this.#labels.length > 1 && this.#labels[this.#labels.length - 1].priceAt !== undefined;
    if (!isLoop) {
      const { weight, skipping = 0 } = this.#reach(0);
      this.unpaid = Math.max(weight, skipping);
    }
    return this.#labels.pop() as Label;
  }
}

const CONTROL = new Set<number>([
  ...[OP.unreachable, OP.block, OP.loop, OP.if, OP.else, OP.end, OP.return],
  ...[OP.br, OP.brIf, OP.brTable, OP.brOnNull, OP.brOnNonNull, OP.brOnCast, OP.brOnCastFail],
  ...[OP.try, OP.tryTable, OP.catch, OP.catchAll, OP.delegate, OP.throw, OP.rethrow, OP.throwRef],
  ...[OP.call, OP.callIndirect, OP.callRef, OP.returnCall, OP.returnCallIndirect, OP.returnCallRef],
]);

export function isControl(code: number): boolean {
  return (code <= OP.tryTable || code >= OP.brOnNull) && CONTROL.has(code);
}
