import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { LRUCache } from 'lru-cache';
import { MAX_PENDING_NAMES_PER_DOMAIN, MAX_REMEMBERED_NAMES, MAX_RESOLVER_WAIT_MS } from '../../../config/limits.ts';
import { type Account, type Ledger, UNIT } from '../../../ledger/ledger.ts';

const LOOKUP_CACHE_MS = 5_000;

export type Resolver = (name: string) => Promise<string[]>;

const systemResolver: Resolver = async (name) => (await lookup(name, { all: true })).map(({ address }) => address);

export class TooManyLookups extends Error {
  readonly code = 'EAI_AGAIN';
}

interface Waiter {
  account: Account;
  start(): void;
}

/**
 * Looks names up for all guests of one process. The system's resolver blocks a thread and cannot be cancelled, so each
 * domain gets only a few threads, and waits behind nobody's lookups but its own.
 */
export class Names {
  readonly #ledger: Ledger;
  readonly #resolver: Resolver;
  /** Both by domain and name. A lookup that fails is remembered too. */
  readonly #pending = new Map<string, Promise<string[]>>();
  readonly #known = new LRUCache<string, Promise<string[]>>({ max: MAX_REMEMBERED_NAMES, ttl: LOOKUP_CACHE_MS });
  readonly #waiters = new Set<Waiter>();

  constructor(ledger: Ledger, resolver = systemResolver) {
    this.#ledger = ledger;
    this.#resolver = resolver;
  }

  /** The answer is not checked against the policy. */
  async resolve(domain: string, name: string): Promise<string[]> {
    if (isIP(name)) return [name];
    const key = `${domain} ${name}`;
    const known = this.#known.get(key) ?? this.#pending.get(key);
    if (known) return known;
    const account = this.#ledger.open(domain);
    const answer = this.#lookUp(account, key, name).finally(() => {
      this.#pending.delete(key);
      account.close();
      for (const waiter of this.#waiters) if (waiter.account.take(UNIT.resolverThreads)) waiter.start();
    });
    this.#pending.set(key, answer);
    return answer;
  }

  async #lookUp(account: Account, key: string, name: string): Promise<string[]> {
    if (!account.take(UNIT.pendingNames))
      throw new TooManyLookups(`a domain may have ${MAX_PENDING_NAMES_PER_DOMAIN} names waiting`);
    if (!account.take(UNIT.resolverThreads)) await this.#untilThread(account);
    const answer = this.#resolver(name);
    return answer.finally(() => this.#known.set(key, answer));
  }

  #untilThread(account: Account): Promise<void> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        this.#waiters.delete(waiter);
        reject(new TooManyLookups(`the domain's other lookups kept it waiting for ${MAX_RESOLVER_WAIT_MS} ms`));
      }, MAX_RESOLVER_WAIT_MS).unref();
      const start = (): void => {
        this.#waiters.delete(waiter);
        clearTimeout(timer);
        resolve();
      };
      const waiter = { account, start };
      this.#waiters.add(waiter);
    });
  }
}
