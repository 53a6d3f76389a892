import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../config/errors.ts';
import {
  KEYS_PER_PAGE,
  MAX_BATCH_KEYS,
  MAX_BUCKET_NAME_BYTES,
  MAX_KEY_BYTES,
  MAX_VALUE_BYTES,
  MIB,
} from '../../../config/limits.ts';
import type { EntryDetails } from '../../../sync/state-keys.ts';
import { GuestError } from '../../sandbox/failure.ts';
import { type GuestCall, Resource } from '../guest-call.ts';
import { GuestLog, refusal } from '../logging/guest-log.ts';
import { provideStore, QuotaExceeded, type SortedPage, type Store, type StoredValue } from './store.ts';

/** Reads go out in waves. The first is small, and each later one is sized to bring about this many bytes. */
const [FIRST_WAVE, LARGEST_WAVE, WAVE_BYTES] = [16, 96, 4 * MIB];

/** UTF-16 sorts as UTF-8 does once surrogates stand above all other units. */
const sortable = (key: string): string =>
  key.replace(/[\ud800-\uffff]/g, (unit) => (unit < '\ue000' ? `\uffff\uffff${unit}` : `\uffff\0${unit}`));

const other = (val: string): GuestError => new GuestError({ tag: 'other', val });

export function within(call: GuestCall, what: string, size: number, limit: number, unit = 'bytes'): void {
  if (size <= limit) return;
  const val = `the ${what} has ${size} ${unit}, but the limit is ${limit}`;
  throw refusal(call, `in the key-value store, ${val}`, { tag: 'other', val });
}

/** Only `listKeys` depends on the type of a cursor, so other code leaves that open. */
export class GuestBucket<Cursor extends bigint | string = never> extends Resource {
  readonly #store: Store;
  readonly #name: string;
  /** The drafts differ in the type of a cursor. */
  readonly #cursorOf: (position: number) => Cursor;

  constructor(call: GuestCall, name: string, cursorOf: (position: number) => Cursor) {
    const store = call.granted(provideStore);
    if (!store) throw new GuestError({ tag: 'no-such-store' });
    within(call, 'bucket name', Buffer.byteLength(name), MAX_BUCKET_NAME_BYTES);
    super(call);
    this.#store = store;
    this.#name = name;
    this.#cursorOf = cursorOf;
  }

  entry(key: string): Promise<StoredValue | undefined> {
    return this.#ask(key, () => this.#store.get(this.#name, key));
  }

  async get(key: string): Promise<Uint8Array | undefined> {
    return (await this.entry(key))?.value;
  }

  async exists(key: string): Promise<boolean> {
    return (await this.entry(key)) !== undefined;
  }

  async put(key: string, value: Uint8Array, revision?: number, details?: EntryDetails): Promise<boolean> {
    within(this.call, 'value', value.length, MAX_VALUE_BYTES);
    this.call.charge(value.length);
    try {
      return await this.#ask(key, () => this.#store.put(this.#name, key, value, revision, details));
    } finally {
      this.call.refund(value.length);
    }
  }

  async set(key: string, value: Uint8Array): Promise<void> {
    await this.put(key, value);
  }

  delete(key: string): Promise<void> {
    return this.#ask(key, () => this.#store.delete(this.#name, key));
  }

  async listKeys(cursor: Cursor | undefined): Promise<{ keys: string[]; cursor?: Cursor }> {
    const from = Number(cursor ?? 0);
    if (!Number.isSafeInteger(from) || from < 0) throw other('the cursor is not one that list-keys returned');
    const page = await this.#ask('', () => this.#store.keys(this.#name, from, KEYS_PER_PAGE));
    return { keys: page.keys, cursor: page.cursor === undefined ? undefined : this.#cursorOf(page.cursor) };
  }

  /** A page is shorter than `limit` where keys have expired or gone meanwhile. */
  async sortedPage(prefix: string, after: string | undefined, limit: number): Promise<SortedPage> {
    const all = await this.#ask(prefix, () => this.#store.allKeys(this.#name));
    const bySortable = new Map(all.filter((key) => key.startsWith(prefix)).map((key) => [sortable(key), key]));
    const from = after === undefined ? undefined : sortable(after);
    const left = [...bySortable.keys()].filter((key) => from === undefined || key > from).sort();
    const names = left.slice(0, limit).map((key) => bySortable.get(key) as string);
    const details = await this.#inWaves(names, (entry) => entry.details ?? {});
    const keys = names.flatMap((key, at): SortedPage['keys'] => (details[at] ? [[key, details[at]]] : []));
    return { keys, last: left.length > limit ? names.at(-1) : undefined };
  }

  getMany(keys: string[]): Promise<(Uint8Array | undefined)[]> {
    return this.#batch(
      keys,
      (key) => key.length,
      (hold) =>
        this.#inWaves(keys, ({ value }) => {
          hold(value.length);
          return value;
        }),
    );
  }

  /** A counter is stored as decimal text. `fits` is the range of the draft's integer type. */
  increment(key: string, delta: bigint, fits: (count: bigint) => boolean): Promise<bigint> {
    return this.#store.inTurn(this.#name, key, async () => {
      for (let attempt = 0; !this.call.ended; attempt++) {
        const entry = await this.entry(key);
        const text = entry ? Buffer.from(entry.value).toString() : '0';
        if (!/^-?\d{1,20}$/.test(text)) throw other('the value is not a counter');
        const count = BigInt(text) + delta;
        if (!fits(count)) throw other('the counter would overflow');
        if (await this.put(key, Buffer.from(String(count)), entry?.revision ?? 0, entry?.details)) return count;
        await sleep(Math.random() * Math.min(attempt, 10));
      }
      throw other('the call has ended');
    });
  }

  /** Runs one operation per item, in order. */
  each<Item>(items: Item[], run: (item: Item) => Promise<void>, sizeOf: (item: Item) => number): Promise<void> {
    return this.#batch(items, sizeOf, async () => {
      for (const item of items) if (!this.call.ended) await run(item);
    });
  }

  /** While `run` lasts, the items and whatever it passes to `hold` count against the call's buffers. */
  async #batch<Item, T>(
    items: Item[],
    sizeOf: (item: Item) => number,
    run: (hold: (bytes: number) => void) => Promise<T>,
  ): Promise<T> {
    within(this.call, 'batch', items.length, MAX_BATCH_KEYS, 'keys');
    let held = 0;
    const hold = (bytes: number): void => {
      this.call.charge(bytes);
      held += bytes;
    };
    try {
      for (const item of items) hold(sizeOf(item));
      return await run(hold);
    } finally {
      this.call.refund(held);
    }
  }

  /** Reads many keys in a few round trips. `keep` sees each entry as it arrives, and only its result is held. */
  async #inWaves<T>(keys: string[], keep: (entry: StoredValue) => T): Promise<(T | undefined)[]> {
    const kept: (T | undefined)[] = [];
    let largest = 1;
    const read = async (key: string): Promise<T | undefined> => {
      const entry = await this.entry(key);
      largest = Math.max(largest, entry?.value.length ?? 0);
      return entry && !this.call.ended ? keep(entry) : undefined;
    };
    for (let count = FIRST_WAVE; kept.length < keys.length && !this.call.ended; ) {
      // Waiting for all, also after a failure, means that `keep` never runs once this has returned.
      for (const result of await Promise.allSettled(keys.slice(kept.length, kept.length + count).map(read))) {
        if (result.status === 'rejected') throw result.reason;
        kept.push(result.value);
      }
      count = Math.min(LARGEST_WAVE, Math.ceil(WAVE_BYTES / largest));
    }
    return kept;
  }

  async #ask<T>(key: string, operation: () => Promise<T>): Promise<T> {
    within(this.call, 'key', Buffer.byteLength(key), MAX_KEY_BYTES);
    try {
      return await operation();
    } catch (error) {
      this.call.state(GuestLog).add({ level: 'error', source: 'host', text: `key-value store: ${messageOf(error)}` });
      throw other(error instanceof QuotaExceeded ? error.message : 'the store is unavailable or full');
    }
  }
}

export class Cas extends Resource {
  readonly #bucket: GuestBucket;
  readonly #key: string;
  readonly #entry: StoredValue | undefined;

  constructor(call: GuestCall, bucket: GuestBucket, key: string, entry: StoredValue | undefined) {
    super(call);
    this.#bucket = bucket;
    this.#key = key;
    this.#entry = entry;
    call.charge(entry?.value.length ?? 0);
  }

  static async new(call: GuestCall, bucket: GuestBucket, key: string): Promise<Cas> {
    return new Cas(call, bucket, key, await bucket.entry(key));
  }

  static async swap(call: GuestCall, cas: Cas, value: Uint8Array): Promise<void> {
    call.drop(cas);
    let retry: Cas;
    try {
      if (await cas.#bucket.put(cas.#key, value, cas.#entry?.revision ?? 0)) return;
      retry = await Cas.new(call, cas.#bucket, cas.#key);
    } catch (error) {
      throw error instanceof GuestError ? new GuestError({ tag: 'store-error', val: error.payload }) : error;
    }
    throw new GuestError({ tag: 'cas-failed', val: retry });
  }

  current(): Uint8Array | undefined {
    return this.#entry?.value;
  }

  override close(): void {
    this.call.refund(this.#entry?.value.length ?? 0);
  }
}
