import type { Bucket } from '../../sync/bucket.ts';
import { decodeRecord, encodeRecord, FORMAT } from '../../sync/formats.ts';
import { type EntryDetails, hasExpired, statePrefix, usageKey } from '../../sync/state-keys.ts';

/** What JetStream stores with each entry, with the bucket's own prefix and the header of a conditional write. */
const ENTRY_OVERHEAD_BYTES = 128;
/** A count reads every entry, so the next one waits this many times as long as it took, and at least the pause. */
const COUNT_REST_FACTOR = 50;
const COUNT_PAUSE_MS = 5_000;
/** If a count's executor dies, another may begin after this long. */
const COUNT_CLAIM_MS = 600_000;

/** What a domain stores, as its executors tell each other. */
export interface UsageRecord {
  format: typeof FORMAT;
  /** At least what it stores, but for the writes that executors have yet to report. */
  bytes: number;
  /** All bytes that were ever added. */
  added: number;
  /** Whether `bytes` holds writes that did not subtract what they replaced. */
  loose: boolean;
  /** The bytes of reported writes that are still under way, and so may not be among the entries yet. */
  writing?: number;
  /** When all of those have ended, even if their executor died before it said so. */
  writingUntil?: number;
  /** When the entries may be counted again, in milliseconds since 1970. */
  nextCountAt: number;
  /** How long the last count took. */
  countMs: number;
}

/** A domain with no record may still have entries, from a release that kept none. */
const NO_RECORD: UsageRecord = { format: FORMAT, bytes: 0, added: 0, loose: true, nextCountAt: 0, countMs: 0 };

export function isBeingCounted(record: UsageRecord): boolean {
  return record.countMs === COUNT_CLAIM_MS;
}

export function bytesUnderWay({ writing = 0, writingUntil = 0 }: UsageRecord): number {
  return Date.now() < writingUntil ? writing : 0;
}

export function storedBytes({
  key,
  value,
  details,
}: {
  key: string;
  value: Uint8Array;
  details?: EntryDetails;
}): number {
  return key.length + value.length + (details ? JSON.stringify(details).length : 0) + ENTRY_OVERHEAD_BYTES;
}

/** One domain's usage record in the state bucket. */
export class SharedUsage {
  readonly #state: Bucket;
  readonly #domain: string;

  constructor(state: Bucket, domain: string) {
    this.#state = state;
    this.#domain = domain;
  }

  /** `change` may run several times, and returns undefined to leave the record as it is. Revision 0 means there is none. */
  async update(
    change: (record: UsageRecord) => UsageRecord | undefined,
  ): Promise<{ record: UsageRecord; revision: number; changed: boolean }> {
    const key = usageKey(this.#domain);
    for (;;) {
      const entry = await this.#state.get(key);
      const record = entry
        ? decodeRecord<UsageRecord>(entry.value, `the key-value usage of ${this.#domain}`)
        : NO_RECORD;
      const next = change(record);
      if (!next) return { record, revision: entry?.revision ?? 0, changed: false };
      const revision = await this.#state.put(key, encodeRecord(next), entry?.revision ?? 0);
      if (revision !== undefined) return { record: next, revision, changed: true };
    }
  }

  /** Sets the record right by reading every entry, if `isDue`, and erases the expired ones. Writes go on meanwhile. */
  async count(isDue: (record: UsageRecord) => boolean): Promise<void> {
    const startedAt = Date.now();
    const claim = await this.update((record) =>
      isDue(record)
        ? { ...record, loose: false, nextCountAt: startedAt + COUNT_CLAIM_MS, countMs: COUNT_CLAIM_MS }
        : undefined,
    );
    if (!claim.changed) return;
    const underWay = bytesUnderWay(claim.record);
    let older = 0;
    for await (const entry of this.#state.entries(`${statePrefix(this.#domain)}>`)) {
      if (entry.revision > claim.revision) break;
      if (hasExpired(entry)) await this.#state.erase(entry.key, entry.revision);
      else older += storedBytes(entry);
    }
    const countMs = Date.now() - startedAt;
    const nextCountAt = Date.now() + Math.max(COUNT_PAUSE_MS, COUNT_REST_FACTOR * countMs);
    await this.update((record) => {
      // The record has begun anew, so the data was deleted meanwhile.
      if (record.nextCountAt !== claim.record.nextCountAt) return undefined;
      const newerAtMost = underWay + record.added - claim.record.added;
      const bytes = Math.max(older, Math.min(record.bytes, older + newerAtMost));
      return { ...record, bytes, loose: record.loose || underWay > 0, nextCountAt, countMs };
    });
  }
}
