import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_UNREPORTED_STATE_BYTES } from '../../config/limits.ts';
import { QuotaExceeded } from '../capabilities/keyvalue/store.ts';
import { bytesUnderWay, isBeingCounted, type SharedUsage, type UsageRecord } from './usage-record.ts';

/** Changes are reported to the other executors at most this much later. */
const REPORT_MS = 1_000;
/** A write waits this long for a count that may find room for it. */
const QUICK_COUNT_MS = 1_000;
/** Under a small quota, an executor reports after this part of it. */
const UNREPORTED_SHARE = 1 / 16;
/** A write has ended this long after it was reported, with room for its timeouts and for clocks that differ. */
const LONGEST_WRITE_MS = 15_000;

/**
 * One executor's view of what a domain stores. Far from the quota, a write counts in full, whatever it replaces, and
 * costs no further request; a count of the entries corrects that later. Nearer to it, each write is exact.
 */
export class Usage {
  readonly #shared: SharedUsage;
  readonly #quotaBytes: number;
  #record: UsageRecord | undefined;
  /** Not in the record yet: the change in size, the part of it that is growth, whether that was all exact, and the writes. */
  #own = { bytes: 0, added: 0, loose: false, writes: 0 };
  /** The growth of the writes that are under way, and what the record holds of that. */
  #writing = { bytes: 0, reported: 0 };
  #syncing: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  /** Whether the domain has a record, and so has used the store. */
  isKept = false;

  constructor(shared: SharedUsage, quotaBytes: number) {
    this.#shared = shared;
    this.#quotaBytes = quotaBytes;
  }

  get bytes(): number {
    return Math.max(0, (this.#record?.bytes ?? 0) + this.#own.bytes);
  }

  /** Whether a write of this size should find out what it replaces. */
  async isTight(bytes: number): Promise<boolean> {
    if (!this.#record) await this.sync();
    if (!this.isKept) await this.#countSoon();
    return this.bytes + bytes > this.#quotaBytes / 2;
  }

  /**
   * Runs a write that changes the size by `growth`, or throws `QuotaExceeded`. One that adds nothing always has room. It
   * pays first, and is paid back only if it is known to have stored nothing or shrunk the value.
   */
  async charge(growth: number, exact: boolean, write: () => Promise<boolean>): Promise<boolean> {
    const bytes = Math.max(0, growth);
    if (bytes > 0 && this.bytes + bytes > this.#quotaBytes) {
      await this.#countSoon();
      if (this.bytes + bytes > this.#quotaBytes) throw this.#refusal();
    }
    this.#writing.bytes += bytes;
    try {
      if (bytes > 0) await this.#reserve(bytes, exact);
      const stored = await write();
      this.release(stored ? bytes - growth : bytes);
      return stored;
    } finally {
      this.#writing.bytes -= bytes;
      this.#reportSoon();
    }
  }

  async #reserve(bytes: number, exact: boolean): Promise<void> {
    this.#own.bytes += bytes;
    this.#own.added += bytes;
    this.#own.loose ||= !exact;
    this.#reportSoon();
    if (this.#own.added < Math.min(MAX_UNREPORTED_STATE_BYTES, UNREPORTED_SHARE * this.#quotaBytes)) return;
    // Other executors may have taken the room meanwhile. An exchange that has begun tells them nothing of this write.
    if (this.#syncing) await this.#syncing;
    await this.sync();
    if (this.bytes <= this.#quotaBytes) return;
    this.release(bytes);
    throw this.#refusal();
  }

  /** Notes that a write or an erasure has ended, and the bytes that it freed. */
  release(bytes: number): void {
    this.#own.writes++;
    this.#own.bytes -= bytes;
    this.#reportSoon();
  }

  /** Reports this executor's changes, and learns of the others'. */
  sync(): Promise<void> {
    this.#syncing ??= this.#exchange().finally(() => {
      this.#syncing = undefined;
    });
    return this.#syncing;
  }

  async #exchange(): Promise<void> {
    const { bytes, added, loose, writes } = this.#own;
    const writing = this.#writing.bytes;
    const moreWriting = writing - this.#writing.reported;
    const { record, revision } = await this.#shared.update((it) => {
      // A count may or may not have seen these writes. So they count at their most, and another count must follow.
      const metCount = writes + added > 0 && (it.nextCountAt !== this.#record?.nextCountAt || isBeingCounted(it));
      if (!metCount && bytes === 0 && added === 0 && moreWriting === 0) return undefined;
      const sum = Math.max(0, it.bytes + (metCount ? added : bytes));
      return {
        ...it,
        bytes: sum,
        added: it.added + added,
        loose: it.loose || loose || metCount,
        writing: Math.max(0, bytesUnderWay(it) + moreWriting),
        writingUntil: writing > 0 ? Date.now() + LONGEST_WRITE_MS : it.writingUntil,
      };
    });
    this.#writing.reported = writing;
    const left = { bytes: this.#own.bytes - bytes, added: this.#own.added - added, writes: this.#own.writes - writes };
    this.#own = { ...left, loose: this.#own.loose && left.added > 0 };
    this.#record = record;
    this.isKept = revision > 0;
  }

  /** Counts out of turn if that is quick and may help. It waits only briefly. */
  async #countSoon(): Promise<void> {
    const counting = this.#count((it) => Date.now() >= it.nextCountAt || (it.loose && it.countMs < QUICK_COUNT_MS));
    await Promise.race([counting, sleep(QUICK_COUNT_MS, undefined, { ref: false })]);
  }

  async #count(isDue: (record: UsageRecord) => boolean): Promise<void> {
    await this.sync();
    if (!isDue(this.#record as UsageRecord)) return;
    await this.#shared.count(isDue);
    await this.sync();
  }

  #reportSoon(): void {
    this.#timer ??= setTimeout(async () => {
      this.#timer = undefined;
      // If NATS is away, the changes stay here until the next attempt.
      await this.#count((it) => it.loose && Date.now() >= it.nextCountAt).catch(() => {});
      const hasNews = this.#own.bytes !== 0 || this.#own.writes > 0 || this.#writing.bytes !== this.#writing.reported;
      if (hasNews || (this.isKept && this.#record?.loose)) this.#reportSoon();
    }, REPORT_MS).unref();
  }

  #refusal(): QuotaExceeded {
    return new QuotaExceeded(
      `the domain's quota of ${this.#quotaBytes} bytes is used up. Delete keys, or raise --kv-quota-mb`,
    );
  }
}
