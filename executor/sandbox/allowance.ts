import { MAX_TABLE_ELEMENTS } from '../../config/limits.ts';
import { type Account, UNIT } from '../../ledger/ledger.ts';
import { Failure } from './failure.ts';
import { type GuestMemory, PAGE_BYTES } from './memory.ts';
import type { ModuleFacts } from './prepared.ts';
import { EXCEPTION_BYTES, MAX_EXCEPTIONS_ON_STACK, TABLE_ELEMENT_BYTES } from './wasm/sizes.ts';

/** Holds one instance to its memory limit, and charges its account for what it really takes. */
export class Allowance {
  /** What counts against the memory limit. */
  usedBytes = 0;
  /** Real memory taken since `settle`. */
  grownBytes = 0;
  readonly #limitBytes: number;
  readonly #account: Account;
  readonly #onRefusal: () => void;
  #settledBytes = 0;
  #tableElements = 0;
  #lastTableGrowth = 0;
  #exceptions = 0;

  constructor(limitBytes: number, account: Account, onRefusal: () => void) {
    this.#limitBytes = limitBytes;
    this.#account = account;
    this.#onRefusal = onRefusal;
  }

  /** Counts what a module starts with. The account has paid for that already. */
  admit({ memoryBytes, tableElements }: ModuleFacts): void {
    this.#tableElements += tableElements;
    this.usedBytes += memoryBytes;
    if (this.usedBytes > this.#limitBytes || this.#tableElements > MAX_TABLE_ELEMENTS) {
      throw new Failure('memory', 'it cannot start within its memory limit');
    }
  }

  /** Makes the present state the one that each call begins from. */
  settle(): void {
    this.#settledBytes = this.usedBytes;
    this.grownBytes = this.#exceptions = 0;
  }

  /** Memories keep their real size when they are rewound, but the call's exceptions are gone. */
  rewind(): void {
    this.usedBytes = this.#settledBytes;
    this.#give(0, this.#exceptions * EXCEPTION_BYTES);
    this.#exceptions = 0;
  }

  /** Returns the pages that there were, or -1. */
  growMemory(memory: GuestMemory, pages: number): number {
    const [before, missingBytes] = [memory.pages, memory.missingBytes(pages)];
    if (!this.#take(pages * PAGE_BYTES, missingBytes)) return -1;
    if (memory.grow(pages)) return before;
    this.#give(pages * PAGE_BYTES, missingBytes);
    return -1;
  }

  growTable(elements: number): boolean {
    const allowed =
      this.#tableElements + elements <= MAX_TABLE_ELEMENTS && this.allocate(elements * TABLE_ELEMENT_BYTES);
    this.#lastTableGrowth = allowed ? elements : 0;
    this.#tableElements += this.#lastTableGrowth;
    return allowed;
  }

  undoTableGrowth(): void {
    const bytes = this.#lastTableGrowth * TABLE_ELEMENT_BYTES;
    this.#give(bytes, bytes);
    this.#tableElements -= this.#lastTableGrowth;
    this.#lastTableGrowth = 0;
  }

  allocate(bytes: number): boolean {
    return this.#take(bytes, bytes);
  }

  /** Most exceptions are garbage at once, so they do not count against the limit. But the stack may keep many. */
  makeException(): boolean {
    if (this.#exceptions === MAX_EXCEPTIONS_ON_STACK) return true;
    if (!this.#take(0, EXCEPTION_BYTES)) return false;
    this.#exceptions++;
    return true;
  }

  #take(bytes: number, realBytes: number): boolean {
    if (this.usedBytes + bytes > this.#limitBytes || !this.#account.take(UNIT.instanceBytes, realBytes)) {
      this.#onRefusal();
      return false;
    }
    this.usedBytes += bytes;
    this.grownBytes += realBytes;
    return true;
  }

  #give(bytes: number, realBytes: number): void {
    this.usedBytes -= bytes;
    this.grownBytes -= realBytes;
    this.#account.give(UNIT.instanceBytes, realBytes);
  }
}
