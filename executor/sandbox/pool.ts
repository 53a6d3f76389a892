import { MAX_KEPT_GROWTH_BYTES } from '../../config/limits.ts';
import type { Budget, Evictable } from './budget.ts';
import { asFailure, Failure } from './failure.ts';
import type { Image } from './image.ts';
import { Instance } from './instance.ts';
import type { Compiled } from './link/linker.ts';
import type { MeteredCall } from './metered-call.ts';

/** The engine's own data for an instance, and the stack of a suspended one. */
const INSTANCE_BYTES = 256 * 1024;

export interface PoolOptions {
  compiled: Compiled;
  budget: Budget;
  owner: string;
  limitBytes: number;
}

interface Slot {
  instance: Instance;
  /** Taken from the budget, apart from the instance's growth. */
  bytes: number;
  idleSince: number;
  release(failure: Failure | undefined): void;
}

/** The instances of one function or transform. Every call gets one that is as new. */
export class Pool implements Evictable {
  static readonly #toRewind: Pool[] = [];
  readonly #options: PoolOptions;
  readonly #idle: Slot[] = [];
  /** Finished, and not yet rewound. */
  readonly #used: Slot[] = [];
  #images: Image[] = [];
  #imageBytes = 0;
  #live = 0;
  #closed = false;
  lastUsed = performance.now();
  /** Called for each new instance. */
  onCreate: () => void = () => {};

  constructor(options: PoolOptions) {
    this.#options = options;
    options.budget.pools.add(this);
  }

  get owner(): string {
    return this.#options.owner;
  }

  /** Runs the component's export, at once if an instance is idle. With no `values`, only leaves an instance ready. */
  run(call: MeteredCall, values: unknown[] | undefined): void {
    if (!call.beginSlice()) return;
    this.lastUsed = call.startedAt;
    this.#rewindUsed();
    const slot = this.#idle.pop();
    if (!slot) {
      this.#create(call, values).catch((thrown) => call.end(asFailure(thrown)));
      return;
    }
    slot.instance.call = call;
    call.lease = slot;
    if (values) slot.instance.entry(call, values);
    else call.end(undefined);
  }

  evict(): void {
    for (const slot of [...this.#idle.splice(0), ...this.#used.splice(0)]) this.#discard(slot);
  }

  trim(idleMs: number): void {
    const before = performance.now() - idleMs;
    while (this.#idle.length > 1 && this.#idle[0].idleSince <= before) this.#discard(this.#idle.shift() as Slot);
  }

  /** Running calls still finish. */
  close(): void {
    this.#closed = true;
    this.evict();
    this.#options.budget.pools.delete(this);
  }

  async #create(call: MeteredCall, values: unknown[] | undefined): Promise<void> {
    const { compiled, budget, owner, limitBytes } = this.#options;
    const bytes = Math.min(compiled.startBytes, limitBytes) + INSTANCE_BYTES;
    if (!budget.take(owner, bytes, 1)) throw new Failure('busy', 'the executor has no memory for another instance');
    const instance = new Instance(call, { limitBytes, take: (more) => budget.take(owner, more) });
    const slot: Slot = { instance, bytes, idleSince: 0, release: (failure) => this.#release(slot, failure) };
    this.#live++;
    this.onCreate();
    call.lease = slot;
    const openBefore = call.openResources;
    instance.entry = await compiled.link(instance);
    if (call.ended) return;
    // A start function that saw the outside world made a state that no other call may begin from.
    if (call.varied || call.openResources > openBefore) instance.rewindable = false;
    if (instance.rewindable) this.#snapshot(slot);
    slot.bytes += instance.grownBytes;
    instance.grownBytes = 0;
    if (!values) call.end(undefined);
    else if (call.beginSlice()) instance.entry(call, values);
  }

  #snapshot(slot: Slot): void {
    const images = slot.instance.snapshot(this.#images);
    const bytes = images.reduce((sum, image, at) => sum + (image === this.#images[at] ? 0 : image.contentBytes), 0);
    if (!this.#options.budget.take(this.owner, bytes)) slot.instance.rewindable = false;
    else if (this.#images.length > 0) slot.bytes += bytes;
    else [this.#images, this.#imageBytes] = [images, bytes];
    try {
      if (slot.instance.rewindable) slot.instance.share();
    } finally {
      for (const image of images) if (!this.#images.includes(image)) image.closeFile();
    }
  }

  #release(slot: Slot, failure: Failure | undefined): void {
    const { instance } = slot;
    if (failure || this.#closed || instance.grownBytes > MAX_KEPT_GROWTH_BYTES || !instance.rewindable) {
      this.#discard(slot);
      return;
    }
    slot.idleSince = instance.call.startedAt;
    this.#used.push(slot);
    // After the answer has left, unless another call needs the instance sooner.
    if (Pool.#toRewind.push(this) === 1) setImmediate(Pool.#rewindAll);
  }

  static #rewindAll(): void {
    for (const pool of Pool.#toRewind.splice(0)) pool.#rewindUsed();
  }

  #rewindUsed(): void {
    for (let slot = this.#used.pop(); slot; slot = this.#used.pop()) {
      if (slot.instance.rewind()) this.#idle.push(slot);
      else this.#discard(slot);
    }
  }

  #discard({ instance, bytes }: Slot): void {
    const { budget, owner } = this.#options;
    budget.give(owner, bytes + instance.grownBytes, 1);
    if (--this.#live > 0) return;
    budget.give(owner, this.#imageBytes);
    for (const image of this.#images) image.closeFile();
    [this.#images, this.#imageBytes] = [[], 0];
  }
}
