import type { Account } from '../../ledger/ledger.ts';
import { Handles } from './abi/handles.ts';
import { Allowance } from './allowance.ts';
import { asFailure, GuestError, trap } from './failure.ts';
import { needHeadroom } from './headroom.ts';
import type { HostFunction } from './host.ts';
import type { Image } from './image.ts';
import { type CoreFunction, jspi } from './jspi.ts';
import { GuestMemory } from './memory.ts';
import { MeteredCall } from './metered-call.ts';
import type { ModuleFacts } from './prepared.ts';
import { createHooks, EXPORT, VERDICT } from './wasm/hooks.ts';

/** Stands in while an instance is idle. Its last call would keep a request and a response in memory. */
const NO_CALL = new MeteredCall(0);
NO_CALL.end(undefined);

interface Core {
  memories: GuestMemory[];
  fuel: WebAssembly.Global;
  save(): void;
  restore(): number;
}

/** Runs the component's one export, and ends the call with its outcome. */
export type EntryPoint = (call: MeteredCall, values: unknown[]) => void;

/** Fills an empty instance with a component's core instances, and runs their start functions. */
export type Linker = (instance: Instance) => Promise<EntryPoint>;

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
  readonly allowance: Allowance;
  readonly #cores: Core[] = [];
  readonly #memories = new Map<WebAssembly.Memory, GuestMemory>();
  readonly #hooks: unknown[];
  #images: [GuestMemory, Image][] = [];

  constructor(call: MeteredCall, limitBytes: number, account: Account) {
    const allowance = new Allowance(limitBytes, account, () => {
      if (!this.call.stopped) this.call.starved = true;
    });
    /** Growing takes far longer than its fuel says, so the time is checked first. */
    const timed = (): Allowance => {
      this.checkTime();
      return allowance;
    };
    this.call = call;
    this.allowance = allowance;
    this.#hooks = createHooks({
      check: () => this.call.refuel(),
      pause: new jspi.Suspending(() => this.call.pause()),
      memorySize: (core, memory) => this.#cores[core].memories[memory].pages,
      memoryGrow: (core, memory, pages) => {
        needHeadroom();
        return timed().growMemory(this.#cores[core].memories[memory], pages >>> 0);
      },
      tableGrow: (_core, _unused, elements) => Number(timed().growTable(elements >>> 0)),
      tableRefused: () => {
        allowance.undoTableGrowth();
        return 0;
      },
      allocate: (_core, bytesEach, count) => Number(allowance.allocate(bytesEach * (count >>> 0))),
      throwing: () => Number(allowance.makeException()),
    });
  }

  /** Instantiates a rewritten core module. Pass the result to `start`. */
  add(module: WebAssembly.Module, facts: ModuleFacts, imports: WebAssembly.Imports): WebAssembly.Instance {
    this.allowance.admit(facts);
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
    this.allowance.settle();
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
    this.allowance.rewind();
    this.call = NO_CALL;
    this.handles.clear();
    return true;
  }

  /** Host work burns no fuel. If the guest's slice or its time is up, this sends it to its next check at once. */
  checkTime(): void {
    if (this.call.verdict() !== VERDICT.go) this.#drainFuel();
  }

  /** Every call from guest to host begins here. */
  enterHost(target?: HostFunction): MeteredCall {
    const { call } = this;
    if (this.allocating && !target?.isForAllocators) throw trap('its allocator called the host');
    this.checkTime();
    if (call.stopped) throw trap('the call has ended');
    if (target?.varies) call.varied = true;
    return call;
  }

  /** Fails the call for anything but a `GuestError`. A guest can catch what the host throws, but not run on for long. */
  failInHost(thrown: unknown): unknown {
    if (thrown instanceof GuestError) return thrown;
    this.call.stop(asFailure(thrown));
    this.#drainFuel();
    return thrown;
  }

  #drainFuel(): void {
    for (const core of this.#cores) core.fuel.value = -1;
  }
}
