import { createHash } from 'node:crypto';
import type { JetStreamManager } from '@nats-io/jetstream';
import type { Msg, NatsConnection } from '@nats-io/nats-core';
import pMap from 'p-map';
import { UserError } from '../config/errors.ts';
import { LEAST_TRANSFER_RATE, MIB } from '../config/limits.ts';
import { BLOB_STREAM, CHUNKS, META, metaSubject, type ObjectMeta, SMALL_REQUEST_BYTES } from './blob-layout.ts';
import { API_TIMEOUT_MS, managerOf, persistently } from './bucket.ts';
import { type DirectQuery, directGet, sequenceOf } from './direct-get.ts';
import { Pacer } from './pacer.ts';
import { Release } from './release.ts';

/** How long a read waits for a copy of the stream that lags behind, or for a new leader. */
const READ_RETRY_MS = 5_000;
const MAX_FETCH_BYTES = MIB;
/**
 * A listing is one message, which not even a ping can pass. So a larger store is asked blob by blob, unless the first
 * lookups show that the link is fast enough.
 */
const ALWAYS_LISTED_SUBJECTS = 4_000;
const TRIAL_LOOKUPS = 2_048;
const LONGEST_LISTING_MS = 8_000;
/** Half of the subjects are listed: the names, or the chunks. */
const LISTED_SUBJECT_BYTES = 64;
const LOOKUP_BYTES = 2 * SMALL_REQUEST_BYTES;
const LOOKUPS_AT_ONCE = 512;

/** Passes chunks on, and throws at the end if their hash is not `hash`. */
export async function* verified(
  chunks: AsyncIterable<Uint8Array> | Uint8Array[],
  hash: string,
  problem: string,
): AsyncGenerator<Uint8Array> {
  const digest = createHash('sha256');
  for await (const chunk of chunks) {
    digest.update(chunk);
    yield chunk;
  }
  if (digest.digest('hex') !== hash) throw new UserError(problem);
}

/** The JetStream object store that holds every blob under its hash. */
export class BlobStore {
  readonly #pacer: Pacer;
  readonly #connection: NatsConnection;
  readonly #manager: Promise<JetStreamManager>;

  constructor(connection: NatsConnection, pacer = new Pacer()) {
    this.#pacer = pacer;
    this.#connection = connection;
    this.#manager = managerOf(connection);
  }

  /** `subjects` saves a request, if it is known how many the stream has. */
  async hashes(subjects?: number): Promise<Set<string>> {
    return new Set((await this.#subjects(META, subjects)).map((name) => Buffer.from(name, 'base64url').toString()));
  }

  /** Those of `wanted` that are stored, and maybe others. */
  async storedAmong(wanted: Iterable<string>): Promise<Set<string>> {
    const [stored, { subjects }] = [new Set<string>(), await this.#state()];
    if (subjects <= ALWAYS_LISTED_SUBJECTS) return subjects > 0 ? this.hashes(subjects) : stored;
    const lookUp = (hashes: string[]): Promise<unknown> =>
      pMap(hashes, async (hash) => (await this.has(hash)) && stored.add(hash), { concurrency: LOOKUPS_AT_ONCE });
    const [left, startedAt] = [[...new Set(wanted)], performance.now()];
    await lookUp(left.splice(0, TRIAL_LOOKUPS));
    const msForAByte = (performance.now() - startedAt) / (TRIAL_LOOKUPS * LOOKUP_BYTES);
    const listingBytes = subjects * LISTED_SUBJECT_BYTES;
    if (listingBytes < left.length * LOOKUP_BYTES && listingBytes * msForAByte < LONGEST_LISTING_MS)
      return this.hashes(subjects);
    await lookUp(left);
    return stored;
  }

  /** Asks the leader, as another copy may still show a blob that has been removed. */
  async has(hash: string): Promise<boolean> {
    const manager = await managerOf(this.#connection, 10 * API_TIMEOUT_MS);
    const ask = () => manager.streams.getMessage(BLOB_STREAM, { last_by_subj: metaSubject(hash) });
    return (await persistently(() => this.#pacer.run(LOOKUP_BYTES, ask))) !== null;
  }

  /**
   * Fetches a few chunks at a time, at the pace of the link. The library's `get` would need a consumer, and could stall
   * or run ahead of a slow disk.
   */
  read(hash: string): AsyncGenerator<Uint8Array> {
    return verified(this.#chunks(hash), hash, `blob ${hash} is damaged in JetStream`);
  }

  async readWhole(hash: string): Promise<Buffer> {
    return Buffer.concat(await Array.fromAsync(this.read(hash)));
  }

  async readRelease(id: string): Promise<Release> {
    return new Release(id, await this.readWhole(id));
  }

  /** Removes all but the `kept` blobs, and the chunks of uploads that never finished. Returns how many blobs went. */
  async sweep(kept: ReadonlySet<string>, beforeRemoving: () => Promise<void>): Promise<number> {
    const manager = await this.#manager;
    const purge = async (filter: string): Promise<void> => {
      await beforeRemoving();
      await persistently(() => manager.streams.purge(BLOB_STREAM, { filter }));
    };
    const unowned = new Set(await this.#subjects(CHUNKS));
    let removed = 0;
    for (const hash of await this.hashes()) {
      if (kept.has(hash)) {
        const meta = await persistently(() =>
          manager.streams.getMessage(BLOB_STREAM, { last_by_subj: metaSubject(hash) }),
        );
        unowned.delete(meta?.json<ObjectMeta>().nuid ?? '');
      } else {
        // The name goes first, so that no sync can take a blob without chunks for stored.
        await purge(metaSubject(hash));
        removed++;
      }
    }
    for (const nuid of unowned) await purge(CHUNKS + nuid);
    return removed;
  }

  async storedBytes(): Promise<number> {
    return (await this.#state()).bytes;
  }

  async *#chunks(hash: string): AsyncGenerator<Uint8Array> {
    const fetch = (query: DirectQuery, bytes: number): Promise<Msg[]> =>
      persistently(async () => {
        const ask = (signal: AbortSignal): Promise<Msg[]> => directGet(this.#connection, BLOB_STREAM, query, signal);
        const messages = await this.#pacer.run(bytes + SMALL_REQUEST_BYTES, ask);
        if (messages.length === 0) throw new Error(`blob ${hash} is missing from JetStream`);
        return messages;
      }, READ_RETRY_MS);
    const { nuid, size, chunks } = (await fetch({ last_by_subj: metaSubject(hash) }, 0))[0].json<ObjectMeta>();
    for (let left = chunks, seq = 1; left > 0; ) {
      const room = Math.min(this.#pacer.windowBytes / 2, MAX_FETCH_BYTES);
      const batch = Math.min(left, Math.ceil((room * chunks) / size));
      for (const message of await fetch({ seq, next_by_subj: CHUNKS + nuid, batch }, (batch * size) / chunks)) {
        seq = sequenceOf(message) + 1;
        left--;
        yield message.data;
      }
    }
  }

  async #state(): Promise<{ bytes: number; subjects: number }> {
    const { state } = await persistently(async () => (await this.#manager).streams.info(BLOB_STREAM));
    return { bytes: state.bytes, subjects: state.num_subjects ?? 0 };
  }

  /** The last token of each subject under `prefix`. */
  async #subjects(prefix: string, atMost?: number): Promise<string[]> {
    const bytes = LISTED_SUBJECT_BYTES * (atMost ?? (await this.#state()).subjects);
    const manager = await managerOf(
      this.#connection,
      API_TIMEOUT_MS + Math.round((1_000 * bytes) / LEAST_TRANSFER_RATE),
    );
    const { state } = await persistently(() => manager.streams.info(BLOB_STREAM, { subjects_filter: `${prefix}*` }));
    return Object.keys(state.subjects ?? {}).map((subject) => subject.slice(prefix.length));
  }
}
