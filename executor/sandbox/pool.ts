import { MAX_KEPT_GROWTH_BYTES } from '../../config/limits.ts';
import { type Account, type Ledger, UNIT } from '../../ledger/ledger.ts';
import { asFailure, Failure } from './failure.ts';
import type { Image } from './image.ts';
import { Instance } from './instance.ts';
import type { Compiled } from './link/linker.ts';
import type { Lease, MeteredCall } from './metered-call.ts';
import type { Evictable, Pools } from './pools.ts';
import { BackgroundQueue } from './scheduling/background-queue.ts';
import { CallQueue } from './scheduling/call-queue.ts';
import type { Scheduler } from './scheduling/scheduler.ts';

/** The engine's own data for an instance, and the stack of a suspended one. */
const INSTANCE_BYTES = 256 * 1024;

export interface PoolOptions {
  compiled: Compiled;
  scheduler: Scheduler;
  ledger: Ledger;
  pools: Pools;
  domain: string;
  limitBytes: number;
  timeoutMs: number;
}

interface Slot extends Lease {
  instance: Instance;
  account: Account;
  idleSince: number;
  /** False while it is only warmed up or runs in the background, which says nothing of what requests cost. */
  measures: boolean;
}

/** The instances of one function or transform, and the queue for them. Every call gets one that is as new. */
export class Pool implements Evictable {
  static readonly #toRewind: Pool[] = [];
  readonly #options: PoolOptions;
  readonly #queue: CallQueue;
  #background: BackgroundQueue | undefined;
  /** Background calls that have an instance. */
  #inBackground = 0;
  readonly #idle: Slot[] = [];
  /** Finished, and not yet rewound. */
  readonly #used: Slot[] = [];
  /** What the instances are rewound to. */
  #shared: { images: Image[]; account: Account } | undefined;
  #live = 0;
  #closed = false;
  lastUsed = performance.now();
  /** Called for each new instance. */
  onCreate: () => void = () => {};

  constructor(options: PoolOptions) {
    const { scheduler, domain, timeoutMs } = options;
    this.#options = options;
    this.#queue = new CallQueue({ scheduler, domain, timeoutMs, hasInstance: () => this.hasIdle });
    options.pools.add(this);
  }

  get domain(): string {
    return this.#options.domain;
  }

  get hasIdle(): boolean {
    return this.#idle.length + this.#used.length > 0;
  }

  /**
   * Queues the call, and at its turn runs the component's export. Resolves with the result, or rejects with a
   * `Failure`. With no `values`, it only leaves an instance ready.
   */
  run(call: MeteredCall, values: unknown[] | undefined): Promise<unknown> {
    this.lastUsed = call.startedAt;
    return call.enqueue(call.isBackground ? this.#backgroundQueue() : this.#queue, () => {
      this.#rewindUsed();
      const slot = this.#idle.pop();
      if (slot) this.#enter(slot, call, values);
      else this.#create(call, values).catch((thrown) => call.end(asFailure(thrown)));
    });
  }

  evict(): void {
    for (const slot of [...this.#idle.splice(0), ...this.#used.splice(0)]) this.#discard(slot);
  }

  trim(idleMs: number): void {
    const before = performance.now() - idleMs;
    while (this.#idle.length > 1 && this.#idle[0].idleSince <= before) this.#discard(this.#idle.shift() as Slot);
  }

  /** Calls that are queued or running still finish. */
  close(): void {
    this.#closed = true;
    this.evict();
    this.#options.pools.delete(this);
  }

  #backgroundQueue(): BackgroundQueue {
    const { scheduler, domain } = this.#options;
    this.#background ??= new BackgroundQueue({ scheduler, domain, hasRoom: () => this.#hasBackgroundRoom() });
    return this.#background;
  }

  /** While a background call runs, others leave the domain room for as many instances again as it has, for requests. */
  #hasBackgroundRoom(): boolean {
    if (this.#inBackground === 0 || this.hasIdle) return true;
    const { domain, ledger } = this.#options;
    const trial = ledger.open(domain);
    const shortage = trial.shortageOf(UNIT.instanceBytes, ledger.held(UNIT.instanceBytes, domain));
    trial.close();
    return !shortage;
  }

  #lend(slot: Slot, call: MeteredCall): void {
    if (call.isBackground && !call.lease) this.#inBackground++;
    call.lease = slot;
  }

  #enter(slot: Slot, call: MeteredCall, values: unknown[] | undefined): void {
    slot.instance.call = call;
    slot.measures = values !== undefined && !call.isBackground;
    this.#lend(slot, call);
    if (values) slot.instance.entry(call, values);
    else call.end(undefined);
  }

  async #create(call: MeteredCall, values: unknown[] | undefined): Promise<void> {
    const { compiled, ledger, domain, limitBytes } = this.#options;
    const account = ledger.open(domain);
    const bytes = Math.min(compiled.startBytes, limitBytes) + compiled.engineBytes + INSTANCE_BYTES;
    if (!account.take(UNIT.instances) || !account.take(UNIT.instanceBytes, bytes)) {
      account.close();
      throw new Failure('busy', 'the executor has no memory for another instance');
    }
    const instance = new Instance(call, limitBytes, account);
    const release = (failure: Failure | undefined): void => this.#release(slot, failure);
    const slot: Slot = { instance, account, idleSince: 0, measures: false, release };
    this.#live++;
    this.onCreate();
    this.#lend(slot, call);
    const openBefore = call.openResources;
    instance.entry = await compiled.link(instance);
    if (call.ended) return;
    // A start function that saw the outside world made a state that no other call may begin from.
    if (call.varied || call.openResources > openBefore) instance.rewindable = false;
    if (instance.rewindable) this.#snapshot(slot);
    if (instance.rewindable) call.setupMs = call.busyMs;
    this.#queue.noteNewInstance(call.busyMs);
    if (call.renewSlice()) this.#enter(slot, call, values);
  }

  #snapshot({ instance, account }: Slot): void {
    const known = this.#shared?.images ?? [];
    const images = instance.snapshot(known);
    const bytes = images.reduce((sum, image, at) => sum + (image === known[at] ? 0 : image.contentBytes), 0);
    // The first images outlive their instance, as later ones share them.
    const payer = this.#shared ? account : this.#options.ledger.open(this.domain);
    if (!payer.take(UNIT.instanceBytes, bytes)) instance.rewindable = false;
    if (instance.rewindable) this.#shared ??= { images, account: payer };
    else if (payer !== account) payer.close();
    try {
      if (instance.rewindable) instance.share();
    } finally {
      for (const image of images) if (!this.#shared?.images.includes(image)) image.closeFile();
    }
  }

  #release(slot: Slot, failure: Failure | undefined): void {
    const { instance } = slot;
    if (instance.call.isBackground) {
      this.#inBackground--;
      this.#background?.wake();
    }
    const cutShort = failure?.kind === 'timeout' || failure?.kind === 'aborted';
    if (slot.measures && !cutShort) this.#queue.forecast.noteFinished(instance.call.workMs, instance.call.waitedMs);
    if (failure || this.#closed || instance.allowance.grownBytes > MAX_KEPT_GROWTH_BYTES || !instance.rewindable) {
      this.#discard(slot);
      return;
    }
    slot.idleSince = instance.call.startedAt;
    this.#used.push(slot);
    // After the response has left, unless another call needs the instance sooner.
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

  #discard({ account }: Slot): void {
    account.close();
    if (--this.#live > 0 || !this.#shared) return;
    this.#shared.account.close();
    for (const image of this.#shared.images) image.closeFile();
    this.#shared = undefined;
  }
}
