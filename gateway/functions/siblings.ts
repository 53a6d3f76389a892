import { LRUCache } from 'lru-cache';

/** News takes a moment to arrive. So this many changes that concerned no sibling are remembered, for this long. */
const RECENT_CHANGES = { max: 1_000, ttl: 5_000 };

export type CacheNews =
  /** The sender is new, and has heard nothing yet. */
  | { type: 'joined' }
  /** The sender stores responses of this domain. */
  | { type: 'stores'; domain: string }
  /** What is stored for this address is out of date. */
  | { type: 'outdated'; domain: string; address: string };

/** Tells the node's other gateways what keeps their response caches as fresh as one would be. */
export class Siblings {
  readonly #send: (news: CacheNews[]) => void;
  readonly #untold = new Map<string, CacheNews>();
  /** Both outlast a release, as gateways do not switch to the next in the same instant. */
  readonly #storedHere = new Set<string>();
  readonly #storedThere = new Set<string>();
  /** The domain of each address. */
  readonly #recentChanges = new LRUCache<string, string>(RECENT_CHANGES);

  constructor(send: (news: CacheNews[]) => void) {
    this.#send = send;
    this.#tell({ type: 'joined' });
  }

  noteOutdated(domain: string, address: string): void {
    if (this.#storedThere.has(domain)) this.#tell({ type: 'outdated', domain, address });
    else this.#recentChanges.set(address, domain);
  }

  noteStored(domain: string): void {
    if (!this.#storedHere.has(domain)) this.#tell({ type: 'stores', domain });
    this.#storedHere.add(domain);
  }

  hear(news: CacheNews): void {
    if (news.type === 'stores') this.#onStores(news.domain);
    else if (news.type === 'joined') for (const domain of this.#storedHere) this.#tell({ type: 'stores', domain });
  }

  #onStores(domain: string): void {
    if (this.#storedThere.has(domain)) return;
    this.#storedThere.add(domain);
    for (const [address, changed] of this.#recentChanges) if (changed === domain) this.noteOutdated(domain, address);
  }

  /** The news of one event-loop turn leave together. */
  #tell(news: CacheNews): void {
    if (this.#untold.size === 0)
      setImmediate(() => {
        this.#send([...this.#untold.values()]);
        this.#untold.clear();
      });
    this.#untold.set(JSON.stringify(news), news);
  }
}
