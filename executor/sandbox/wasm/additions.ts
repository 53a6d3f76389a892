import { EXPORT, FUEL, HOOK_TYPE, HOOKS, type Hook } from './hooks.ts';
import type { Layout } from './layout.ts';
import { FUNC_TYPE, FUNCREF, I32, KIND, NO_RESULT, OP, SECTION } from './opcodes.ts';
import { type Bytes, name, signed, unsigned, Writer } from './writer.ts';

/** One unit of fuel pays for `1 << BULK_SHIFT` bytes of a bulk operation. */
const BULK_SHIFT = 3;
/** An element of a table or a GC array costs as much as this many bytes. */
const BYTES_PER_ELEMENT = 512;
/** More elements than this use up all fuel anyway, and their price would overflow. */
const MAX_PRICED_ELEMENTS = 65_536;

const TYPES: Bytes[] = [
  HOOK_TYPE,
  [FUNC_TYPE, 0, 0],
  [FUNC_TYPE, 0, 1, I32],
  [FUNC_TYPE, 1, I32, 1, I32],
  [FUNC_TYPE, 2, I32, I32, 1, I32],
];
const TYPE = { hook: 0, action: 1, query: 2, unary: 3, binary: 4 } as const;

const HELPERS = [
  'refuel',
  'bulk',
  'elements',
  'memorySize',
  'memoryGrow',
  'tableGrow',
  'tableGrown',
  'allocate',
  'throwing',
  'save',
  'restore',
] as const;
type Helper = (typeof HELPERS)[number];

export const constant = (value: number): number[] => [OP.i32Const, ...signed(value)];

/**
 * What the rewriter adds to one module. Everything is appended to its index space, so no existing index moves, and
 * the module, which was valid before, cannot name any of it.
 */
export class Additions {
  readonly #layout: Layout;
  readonly getFuel: number[];
  readonly setFuel: number[];
  readonly isFuelSpent: number[];
  /** Takes a condition, and if it holds, asks the host for fuel. It begins with its branch. */
  readonly refuelIf: number[];
  /** Marks the instance as changed beyond what a rewind restores. */
  readonly taint: number[];

  constructor(layout: Layout) {
    this.#layout = layout;
    this.getFuel = [OP.globalGet, ...this.#global(0)];
    this.setFuel = [OP.globalSet, ...this.#global(0)];
    this.isFuelSpent = [...this.getFuel, ...constant(0), OP.i32LtS];
    this.refuelIf = [OP.if, NO_RESULT, ...this.call('refuel'), OP.end];
    this.taint = [...constant(1), OP.globalSet, ...this.#global(2)];
  }

  call(helper: Helper): number[] {
    return [OP.call, ...this.#function(helper)];
  }

  /** The entries to append, by section. */
  entries(): Map<number, Bytes[]> {
    const { mutableGlobals, types } = this.#layout;
    const counter = (value: number): Bytes => [I32, 1, ...constant(value), OP.end];
    const helpers = HELPERS.map((helper) => this.#define(helper));
    return new Map<number, Bytes[]>([
      [SECTION.type, TYPES],
      [SECTION.function, helpers.map(([type]) => unsigned(types.length + type))],
      [SECTION.table, [[FUNCREF, 1, HOOKS.length, HOOKS.length]]],
      [SECTION.global, [counter(FUEL), counter(0), counter(0), ...mutableGlobals.map((global) => global.definition)]],
      [SECTION.export, this.#exports()],
      [SECTION.code, helpers.map(([, code]) => new Writer().sized([0, ...code.flat(), OP.end]).view())],
    ]);
  }

  #function(helper: Helper): number[] {
    return unsigned(this.#layout.functionCount + HELPERS.indexOf(helper));
  }

  /** Our globals: the fuel, the module's id, the taint flag, then a shadow of each mutable global. */
  #global(offset: number): number[] {
    return unsigned(this.#layout.globalValues.length + offset);
  }

  #hook(hook: Hook, first: number[], second: number[]): number[] {
    const { types, tables } = this.#layout;
    const target = [...constant(HOOKS.indexOf(hook)), OP.callIndirect, ...unsigned(types.length + TYPE.hook)];
    return [OP.globalGet, ...this.#global(1), ...first, ...second, ...target, ...unsigned(tables.length)];
  }

  #define(helper: Helper): [type: number, code: number[][]] {
    const [first, second, zero] = [[OP.localGet, 0], [OP.localGet, 1], constant(0)];
    const shadows = this.#layout.mutableGlobals.map(({ index }, at) => [unsigned(index), this.#global(3 + at)]);
    const copy = (from: number[], to: number[]): number[] => [OP.globalGet, ...from, OP.globalSet, ...to];
    const fill = [...constant(FUEL), ...this.setFuel];
    const trapIfRefused = [OP.i32Eqz, OP.if, NO_RESULT, OP.unreachable, OP.end];
    switch (helper) {
      case 'refuel':
        return [TYPE.action, [this.#hook('refuel', zero, zero), [OP.drop], fill]];
      // (length) -> length
      case 'bulk': {
        const charge = [...this.getFuel, ...first, ...constant(BULK_SHIFT), OP.i32ShrU, OP.i32Sub, ...this.setFuel];
        return [TYPE.unary, [charge, this.isFuelSpent, this.refuelIf, first]];
      }
      // (elements) -> elements
      case 'elements': {
        const most = constant(MAX_PRICED_ELEMENTS);
        const priced = [...first, ...most, ...first, ...most, OP.i32LtU, OP.select];
        return [TYPE.unary, [priced, constant(BYTES_PER_ELEMENT), [OP.i32Mul], this.call('bulk'), [OP.drop], first]];
      }
      // (memory) -> pages
      case 'memorySize':
        return [TYPE.unary, [this.#hook(helper, first, zero)]];
      // (pages, memory) -> old pages or -1
      case 'memoryGrow':
        return [TYPE.binary, [this.#hook(helper, second, first)]];
      // (elements) -> elements, or a count so large that table.grow answers -1
      case 'tableGrow':
        return [TYPE.unary, [this.taint, first, constant(-1), this.#hook(helper, zero, first), [OP.select]]];
      // (what table.grow answered) -> the same
      case 'tableGrown': {
        const ifRefused = [...first, ...constant(-1), OP.i32Eq, OP.if, NO_RESULT];
        return [TYPE.unary, [ifRefused, this.#hook('tableRefused', zero, zero), [OP.drop, OP.end], first]];
      }
      // (count, bytes each) -> count
      case 'allocate':
        return [TYPE.binary, [this.#hook(helper, second, first), trapIfRefused, first, this.call('elements')]];
      case 'throwing':
        return [TYPE.action, [this.#hook(helper, zero, zero), trapIfRefused]];
      case 'save': {
        const clearTaint = [...zero, OP.globalSet, ...this.#global(2)];
        return [TYPE.action, [...shadows.map(([own, shadow]) => copy(own, shadow)), clearTaint]];
      }
      case 'restore': {
        const tainted = [OP.globalGet, ...this.#global(2)];
        return [TYPE.query, [...shadows.map(([own, shadow]) => copy(shadow, own)), fill, tainted]];
      }
    }
  }

  #exports(): Bytes[] {
    const { tables, memoryCount, start } = this.#layout;
    const entries = [
      [...name(EXPORT.hooks), KIND.table, ...unsigned(tables.length)],
      [...name(EXPORT.fuel), KIND.global, ...this.#global(0)],
      [...name(EXPORT.id), KIND.global, ...this.#global(1)],
      [...name(EXPORT.save), KIND.function, ...this.#function('save')],
      [...name(EXPORT.restore), KIND.function, ...this.#function('restore')],
    ];
    for (let index = 0; index < memoryCount; index++) {
      entries.push([...name(EXPORT.memory + index), KIND.memory, ...unsigned(index)]);
    }
    if (start !== undefined) entries.push([...name(EXPORT.start), KIND.function, ...unsigned(start)]);
    return entries;
  }
}
