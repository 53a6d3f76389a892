import { type Ledger, type Shortage, UNIT } from '../../ledger/ledger.ts';

export interface Evictable {
  readonly domain: string;
  readonly lastUsed: number;
  readonly hasIdle: boolean;
  /** Drops every idle instance. */
  evict(): void;
  /** Drops the instances that have been idle for `idleMs`, except the last. */
  trim(idleMs: number): void;
}

/** The open pools of one process. When the ledger is short of room, idle instances make way, the longest unused first. */
export class Pools extends Set<Evictable> {
  constructor(ledger: Ledger) {
    super();
    for (const unit of [UNIT.instances, UNIT.instanceBytes]) {
      ledger.reclaimWith(unit, (domain, shortage) => this.#evictOne(domain, shortage));
    }
  }

  #evictOne(domain: string, shortage: Shortage): boolean {
    let oldest: Evictable | undefined;
    for (const pool of this) {
      const helps = pool.hasIdle && (shortage === 'process' || pool.domain === domain);
      if (helps && pool.lastUsed < (oldest?.lastUsed ?? Infinity)) oldest = pool;
    }
    oldest?.evict();
    return oldest !== undefined;
  }
}
