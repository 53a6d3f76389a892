import { type Bucket, type BucketEntry, orIfMissing } from './bucket.ts';

/** Reads what has changed in a bucket since the last time. */
export class Follower {
  readonly #bucket: Bucket;
  readonly #onEntry: (entry: BucketEntry) => void;
  readonly #onWhole: (keys: Set<string>) => void;
  #created = '';
  #revision = 0;
  #reading: Promise<void> = Promise.resolve();
  #queued: Promise<void> | undefined;

  /** `onWhole` gets all keys after each read from the very start: the first, and any after the bucket was replaced. */
  constructor(bucket: Bucket, onEntry: (entry: BucketEntry) => void, onWhole: (keys: Set<string>) => void) {
    this.#bucket = bucket;
    this.#onEntry = onEntry;
    this.#onWhole = onWhole;
  }

  /** Resolves once everything written before this call has been seen. A bucket that does not exist changes nothing. */
  catchUp(): Promise<void> {
    this.#queued ??= this.#reading.then(() => {
      this.#queued = undefined;
      return this.#read();
    });
    const queued = this.#queued;
    this.#reading = queued.catch(() => {});
    return queued;
  }

  async #read(): Promise<void> {
    const position = await orIfMissing(this.#bucket.position(), undefined);
    if (!position) return;
    const whole = position.created !== this.#created || position.revision < this.#revision;
    if (!whole && position.revision === this.#revision) return;
    const keys = new Set<string>();
    let revision = whole ? 0 : this.#revision;
    for await (const entry of this.#bucket.entries('>', revision + 1)) {
      keys.add(entry.key);
      this.#onEntry(entry);
      revision = entry.revision;
    }
    [this.#created, this.#revision] = [position.created, Math.max(revision, position.revision)];
    if (whole && position.revision > 0) this.#onWhole(keys);
  }
}
