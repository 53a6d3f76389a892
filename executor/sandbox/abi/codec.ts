import { trap } from '../failure.ts';
import type { Instance } from '../instance.ts';
import type { CoreFunction } from '../jspi.ts';
import type { GuestMemory } from '../memory.ts';
import { CopyLimit } from './copy-limit.ts';

export type CoreType = 'i32' | 'i64' | 'f32' | 'f64';
export type CoreValue = number | bigint;

/** How values of one type cross between JavaScript and a guest, by the component model's canonical ABI. */
export interface Codec<T = unknown> {
  size: number;
  align: number;
  /** The core values that hold it when it is passed directly. */
  flat: CoreType[];
  load(guest: Guest, at: number): T;
  store(guest: Guest, at: number, value: T): void;
  lift(guest: Guest, values: CoreValue[], index: number): T;
  lower(guest: Guest, out: CoreValue[], value: T): void;
}

export function alignUp(offset: number, align: number): number {
  return Math.ceil(offset / align) * align;
}

/** One function's way into its guest. */
export class Guest {
  readonly instance: Instance;
  readonly memory: GuestMemory;
  readonly #realloc: CoreFunction;
  readonly #copyLimit = new CopyLimit();

  /** A function has a memory and an allocator whenever its type needs them; validation saw to that. */
  constructor(instance: Instance, memory: GuestMemory | undefined, realloc: CoreFunction | undefined) {
    this.instance = instance;
    this.memory = memory as GuestMemory;
    this.#realloc = realloc as CoreFunction;
  }

  beginLifting(): void {
    this.#copyLimit.reset();
  }

  /** Checks a range that the host is about to copy out. */
  claim(at: number, bytes: number, align: number): void {
    this.check(at, bytes, align);
    this.#copyLimit.claim(bytes, this.memory.bytes.length);
  }

  check(at: number, bytes: number, align: number): void {
    if (at % align !== 0) throw trap('it passed a misaligned pointer');
    if (at + bytes > this.memory.bytes.length) throw trap('it passed a pointer outside its memory');
  }

  /** May grow the memory, so read `memory.bytes` and `memory.view` only afterwards. */
  allocate(bytes: number, align: number): number {
    this.instance.allocating = true;
    const at = this.#realloc(0, 0, align, bytes) >>> 0;
    this.instance.allocating = false;
    this.check(at, bytes, align);
    return at;
  }
}
