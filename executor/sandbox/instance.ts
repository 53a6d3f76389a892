import { MAX_TABLE_ELEMENTS } from '../../config/limits.ts';
import { Handles } from './abi/handles.ts';
import { asFailure, Failure, GuestError, trap } from './failure.ts';
import type { HostFunction } from './host.ts';
import type { Image } from './image.ts';
import { type CoreFunction, jspi } from './jspi.ts';
import { GuestMemory, PAGE_BYTES } from './memory.ts';
import { MeteredCall } from './metered-call.ts';
import type { ModuleFacts } from './prepared.ts';
import { Scheduler } from './scheduler.ts';
import { createHooks, EXPORT, VERDICT } from './wasm/hooks.ts';

/** What a table element costs against the memory limit when a table grows. */
const TABLE_ELEMENT_BYTES = 32;

/** Stands in while an instance is idle. Its last call would keep a request and a response in memory. */
const NO_CALL = new MeteredCall({ scheduler: new Scheduler(), owner: '', timeoutMs: 0 });
NO_CALL.end(undefined);

export interface Allowance {
  limitBytes: number;
  /** Asks the executor for real memory. */
  take(bytes: number): boolean;
}

interface Core {
  memories: GuestMemory[];
  fuel: WebAssembly.Global;
  save(): void;
  restore(): number;
}

/** Runs the component's one export, and ends the call with its outcome. */
export type EntryPoint = (call: MeteredCall, values: unknown[]) => void;

/** The core instances of one component, and what the host must know to limit, pause and rewind them. */
export class Instance {
  /** The call that is using the instance, or one that has ended. */
  call: MeteredCall;
  entry: EntryPoint = () => {};
  readonly handles = new Handles();
  /** True while the host is inside the guest's allocator, which may not call back. */
  allocating = false;
  /** False once the instance holds state that a rewind would not undo. */
  rewindable = true;
  /** Real memory taken from the allowance since instantiation. */
  grownBytes = 0;
  readonly #allowance: Allowance;
  readonly #cores: Core[] = [];
  readonly #memories = new Map<WebAssembly.Memory, GuestMemory>();
  readonly #hooks: unknown[];
  #images: [GuestMemory, Image][] = [];
  /** What counts against the memory limit. */
  #usedBytes = 0;
  #startBytes = 0;
  #tableElements = 0;

  constructor(call: MeteredCall, allowance: Allowance) {
    this.call = call;
    this.#allowance = allowance;
    this.#hooks = createHooks({
      check: () => this.call.verdict(),
      pause: new jspi.Suspending(() => this.call.pause()),
      memorySize: (core, memory) => this.#cores[core].memories[memory].pages,
      memoryGrow: (core, memory, pages) => this.#grow(this.#cores[core].memories[memory], pages >>> 0),
      tableGrow: (_core, _unused, elements) => Number(this.#growTable(elements >>> 0)),
      allocate: (_core, bytesEach, count) => Number(this.#allocate(bytesEach * (count >>> 0))),
    });
  }

  get usedBytes(): number {
    return this.#usedBytes;
  }

  /** Instantiates a rewritten core module. Pass the result to `start`. */
  add(module: WebAssembly.Module, facts: ModuleFacts, imports: WebAssembly.Imports): WebAssembly.Instance {
    this.#tableElements += facts.tableElements;
    this.#usedBytes += facts.memoryBytes;
    if (this.#usedBytes > this.#allowance.limitBytes || this.#tableElements > MAX_TABLE_ELEMENTS) {
      throw new Failure('memory', 'it cannot start within its memory limit');
    }
    const core = new WebAssembly.Instance(module, imports);
    const { exports } = core;
    const memories = Array.from({ length: facts.memoryCount }, (_, index) =>
      this.memoryOf(exports[EXPORT.memory + index] as WebAssembly.Memory),
    );
    (exports[EXPORT.id] as WebAssembly.Global).value = this.#cores.length;
    for (const [index, hook] of this.#hooks.entries()) (exports[EXPORT.hooks] as WebAssembly.Table).set(index, hook);
    this.#cores.push({
      memories,
      fuel: exports[EXPORT.fuel] as WebAssembly.Global,
      save: exports[EXPORT.save] as CoreFunction,
      restore: exports[EXPORT.restore] as CoreFunction,
    });
    this.rewindable &&= facts.rewindable;
    return core;
  }

  /** Runs the core instance's start function, if it has one. */
  start(core: WebAssembly.Instance): Promise<unknown> | undefined {
    const start = core.exports[EXPORT.start] as CoreFunction | undefined;
    return start && jspi.promising(start)();
  }

  memoryOf(memory: WebAssembly.Memory): GuestMemory {
    const known = this.#memories.get(memory) ?? new GuestMemory(memory);
    this.#memories.set(memory, known);
    return known;
  }

  /** Remembers the present state as the one to rewind to. Reuses the `known` images where they match. */
  snapshot(known: Image[] = []): Image[] {
    for (const core of this.#cores) core.save();
    this.#images = [...this.#memories.values()].map((memory, index) => [memory, memory.capture(known[index])]);
    this.#startBytes = this.#usedBytes;
    this.handles.clear();
    return this.#images.map(([, image]) => image);
  }

  /** Lets the memories share their pages with other instances. Call it right after `snapshot`. */
  share(): void {
    for (const [memory, image] of this.#images) memory.share(image);
  }

  /** Restores the snapshot, or returns false if it cannot. Never call it while the guest is suspended. */
  rewind(): boolean {
    if (!this.rewindable) return false;
    for (const core of this.#cores) if (core.restore() !== 0) return false;
    for (const [memory, image] of this.#images) memory.restore(image);
    this.#usedBytes = this.#startBytes;
    this.call = NO_CALL;
    this.handles.clear();
    return true;
  }

  /** Every call from guest to host begins here. Host work burns no fuel, so this is where its time is checked. */
  enterHost(target?: HostFunction): MeteredCall {
    const { call } = this;
    if (this.allocating) throw trap('its allocator called the host');
    if (call.verdict() !== VERDICT.go) this.#drainFuel();
    if (call.ended) throw trap('the call has ended');
    if (target?.varies) call.varied = true;
    return call;
  }

  /** Ends the call for anything but a `GuestError`. A guest can catch what the host throws, but not run on for long. */
  failInHost(thrown: unknown): unknown {
    if (thrown instanceof GuestError) return thrown;
    this.call.end(asFailure(thrown));
    this.#drainFuel();
    return thrown;
  }

  #drainFuel(): void {
    for (const core of this.#cores) core.fuel.value = -1;
  }

  #charge(bytes: number, realBytes: number): boolean {
    const allowed =
      !this.call.ended &&
      this.#usedBytes + bytes <= this.#allowance.limitBytes &&
      (realBytes === 0 || this.#allowance.take(realBytes));
    if (!allowed) this.call.starved = true;
    else this.grownBytes += realBytes;
    return allowed;
  }

  #grow(memory: GuestMemory, pages: number): number {
    const before = memory.pages;
    if (!this.#charge(pages * PAGE_BYTES, memory.missingBytes(pages)) || !memory.grow(pages)) return -1;
    this.#usedBytes += pages * PAGE_BYTES;
    return before;
  }

  #growTable(elements: number): boolean {
    if (this.#tableElements + elements > MAX_TABLE_ELEMENTS) return false;
    if (!this.#allocate(elements * TABLE_ELEMENT_BYTES)) return false;
    this.#tableElements += elements;
    return true;
  }

  #allocate(bytes: number): boolean {
    if (!this.#charge(bytes, bytes)) return false;
    this.#usedBytes += bytes;
    return true;
  }
}
