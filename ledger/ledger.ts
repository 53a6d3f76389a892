import { DOMAIN_SHARE } from '../config/limits.ts';

/** What the ledger counts. */
export const UNIT = {
  calls: 0,
  /** Bodies, header fields and values that the host holds outside any instance. */
  bufferBytes: 1,
  instances: 2,
  /** Memories, tables, images and the engine's data for instances. */
  instanceBytes: 3,
  sockets: 4,
  /** Name lookups that a call waits for. */
  lookups: 5,
  /** Names that wait for the system's resolver, or are with it. */
  pendingNames: 6,
  resolverThreads: 7,
  /** Of the present second. */
  logLines: 8,
  connections: 9,
  requests: 10,
  cryptoThreads: 11,
  /** Messages of queues that an executor has taken and not yet settled. */
  messages: 12,
  /** Of WebSockets: clients' messages that wait for their calls, and what clients have yet to read. */
  socketBytes: 13,
  unsentBytes: 14,
} as const;

export type Unit = (typeof UNIT)[keyof typeof UNIT];

export interface UnitLimit {
  process: number;
  /** Without it, a domain may hold its share of what the other domains leave, so that the next one finds room. */
  domain?: number;
}

/** The most that one account may hold, by unit. */
export type AccountLimits = Partial<Record<Unit, number>>;

/** Frees something that `domain` is short of, and says whether it did. It is asked again until there is room. */
export type Reclaimer = (domain: string, shortage: Shortage) => boolean;

/** Whose limit stands in the way. */
export type Shortage = 'account' | 'domain' | 'process';

const NOTHING: readonly number[] = Object.values(UNIT).map(() => 0);
const NO_LIMITS: AccountLimits = {};
/** Rows with no open account stay until there are about this many, as making one for each call is slow. */
const SPARE_ROWS = 8_192;

interface DomainRow {
  readonly name: string;
  readonly held: number[];
  openAccounts: number;
}

interface Books {
  readonly held: number[];
  readonly limits: Partial<Record<Unit, UnitLimit>>;
  readonly reclaimers: Partial<Record<Unit, Reclaimer>>;
}

/** What one call, instance or upload holds. It counts towards its domain and the process too. */
export class Account {
  readonly #books: Books;
  readonly #domain: DomainRow;
  readonly #limits: AccountLimits;
  readonly #held = NOTHING.slice();
  #closed = false;

  constructor(books: Books, domain: DomainRow, limits: AccountLimits) {
    this.#books = books;
    this.#domain = domain;
    this.#limits = limits;
    domain.openAccounts++;
  }

  get domain(): string {
    return this.#domain.name;
  }

  held(unit: Unit): number {
    return this.#held[unit];
  }

  /** Takes all of `amount` or none. A closed account takes nothing. */
  take(unit: Unit, amount = 1): boolean {
    for (let shortage = this.shortageOf(unit, amount); shortage; shortage = this.shortageOf(unit, amount)) {
      if (shortage === 'account' || !this.#books.reclaimers[unit]?.(this.domain, shortage)) return false;
    }
    this.#add(unit, amount);
    return true;
  }

  /** Never gives more than it holds, so it is safe after `close`. */
  give(unit: Unit, amount = 1): void {
    const given = Math.min(amount, this.#held[unit]);
    if (given > 0) this.#add(unit, -given);
  }

  /** Gives back all that it holds. */
  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    for (let unit = 0; unit < NOTHING.length; unit++) if (this.#held[unit] > 0) this.#add(unit, -this.#held[unit]);
    this.#domain.openAccounts--;
  }

  /** Undefined if `amount` fits as things stand. */
  shortageOf(unit: Unit, amount: number): Shortage | undefined {
    if (this.#closed || this.#held[unit] + amount > (this.#limits[unit] ?? Infinity)) return 'account';
    const limit = this.#books.limits[unit];
    if (!limit || amount === 0) return undefined;
    const wanted = this.#domain.held[unit] + amount;
    if (wanted > (limit.domain ?? DOMAIN_SHARE * limit.process)) return 'domain';
    const leftByOthers = limit.process - (this.#books.held[unit] - this.#domain.held[unit]);
    return wanted > (limit.domain === undefined ? DOMAIN_SHARE : 1) * leftByOthers ? 'process' : undefined;
  }

  #add(unit: number, amount: number): void {
    this.#held[unit] += amount;
    this.#domain.held[unit] += amount;
    this.#books.held[unit] += amount;
  }
}

/** All that one process holds on behalf of others, by domain and by account. A unit with no limit is only counted. */
export class Ledger {
  readonly #books: Books;
  readonly #domains = new Map<string, DomainRow>();
  #sweepAtRows = SPARE_ROWS;

  constructor(limits: Partial<Record<Unit, UnitLimit>>) {
    this.#books = { held: NOTHING.slice(), limits, reclaimers: {} };
  }

  /** The caller closes it. */
  open(domain: string, limits = NO_LIMITS): Account {
    let row = this.#domains.get(domain);
    if (!row) {
      if (this.#domains.size >= this.#sweepAtRows) this.#sweep();
      row = { name: domain, held: NOTHING.slice(), openAccounts: 0 };
      this.#domains.set(domain, row);
    }
    return new Account(this.#books, row, limits);
  }

  /** By the whole process, or by one domain. */
  held(unit: Unit, domain?: string): number {
    return domain === undefined ? this.#books.held[unit] : (this.#domains.get(domain)?.held[unit] ?? 0);
  }

  reclaimWith(unit: Unit, reclaimer: Reclaimer): void {
    this.#books.reclaimers[unit] = reclaimer;
  }

  #sweep(): void {
    for (const [name, { openAccounts }] of this.#domains) if (openAccounts === 0) this.#domains.delete(name);
    this.#sweepAtRows = 2 * this.#domains.size + SPARE_ROWS;
  }
}
