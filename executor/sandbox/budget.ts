import { MAX_INSTANCES } from '../../config/limits.ts';

/** No owner may hold more than this part of the budget, so that the others can still start. */
const OWNER_SHARE = 0.75;

export interface Evictable {
  readonly owner: string;
  readonly lastUsed: number;
  /** Drops every idle instance. */
  evict(): void;
  /** Drops the instances that have been idle for `idleMs`, except the last. */
  trim(idleMs: number): void;
}

/** The memory and the instances of one executor. Idle ones make way, the longest unused first. */
export class Budget {
  readonly limitBytes: number;
  readonly pools = new Set<Evictable>();
  readonly #owned = new Map<string, { bytes: number; instances: number }>();
  bytes = 0;
  instances = 0;

  constructor(limitBytes: number) {
    this.limitBytes = limitBytes;
  }

  take(owner: string, bytes: number, instances = 0): boolean {
    if (!this.#fits(owner, bytes, instances)) {
      const byAge = [...this.pools].sort((a, b) => a.lastUsed - b.lastUsed);
      for (const pool of byAge) {
        if (pool.owner === owner || this.#withinShare(owner, bytes, instances)) pool.evict();
        if (this.#fits(owner, bytes, instances)) break;
      }
      if (!this.#fits(owner, bytes, instances)) return false;
    }
    this.give(owner, -bytes, -instances);
    return true;
  }

  give(owner: string, bytes: number, instances = 0): void {
    const owned = this.#owned.get(owner) ?? { bytes: 0, instances: 0 };
    owned.bytes -= bytes;
    owned.instances -= instances;
    this.bytes -= bytes;
    this.instances -= instances;
    if (owned.bytes === 0 && owned.instances === 0) this.#owned.delete(owner);
    else this.#owned.set(owner, owned);
  }

  #withinShare(owner: string, bytes: number, instances: number): boolean {
    const owned = this.#owned.get(owner);
    return (
      (owned?.bytes ?? 0) + bytes <= this.limitBytes * OWNER_SHARE &&
      (owned?.instances ?? 0) + instances <= MAX_INSTANCES * OWNER_SHARE
    );
  }

  #fits(owner: string, bytes: number, instances: number): boolean {
    const inTotal = this.bytes + bytes <= this.limitBytes && this.instances + instances <= MAX_INSTANCES;
    return inTotal && this.#withinShare(owner, bytes, instances);
  }
}
