import { type Account, type Ledger, UNIT } from '../../ledger/ledger.ts';

/** The memory of one body that a gateway holds. */
export interface BodyBuffer {
  /** A body that takes room for bytes that are not its `last` may be evicted later. */
  take(bytes: number, last?: boolean): boolean;
  give(bytes: number): void;
  close(): void;
}

/** Bodies in memory. When there is no room, the domain that holds most gives up its largest unfinished body. */
export class Buffers {
  readonly #ledger: Ledger;
  readonly #unfinished = new Map<Account, () => void>();

  constructor(ledger: Ledger) {
    this.#ledger = ledger;
    ledger.reclaimWith(UNIT.bufferBytes, (domain, shortage) => shortage === 'process' && this.#evictFor(domain));
  }

  /** `onEvicted` must drop the bytes. The buffer is closed by then. */
  open(domain: string, onEvicted: () => void): BodyBuffer {
    const account = this.#ledger.open(domain);
    return {
      take: (bytes, last = false) => {
        const taken = account.take(UNIT.bufferBytes, bytes);
        if (taken && !last) this.#unfinished.set(account, onEvicted);
        return taken;
      },
      give: (bytes) => account.give(UNIT.bufferBytes, bytes),
      close: () => this.#close(account),
    };
  }

  #close(account: Account): void {
    this.#unfinished.delete(account);
    account.close();
  }

  #evictFor(needy: string): boolean {
    let victim: Account | undefined;
    let [mostOfDomain, mostOfBody] = [this.#ledger.held(UNIT.bufferBytes, needy), Infinity];
    for (const account of this.#unfinished.keys()) {
      const [ofDomain, ofBody] = [this.#ledger.held(UNIT.bufferBytes, account.domain), account.held(UNIT.bufferBytes)];
      if (ofBody === 0 || ofDomain < mostOfDomain || (ofDomain === mostOfDomain && ofBody <= mostOfBody)) continue;
      [victim, mostOfDomain, mostOfBody] = [account, ofDomain, ofBody];
    }
    if (!victim) return false;
    const onEvicted = this.#unfinished.get(victim);
    this.#close(victim);
    onEvicted?.();
    return true;
  }
}
