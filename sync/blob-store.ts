import { createHash } from 'node:crypto';
import type { JetStreamManager } from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/nats-core';
import { Base64UrlPaddedCodec, type ObjectStore, Objm, setSha256Backend } from '@nats-io/obj';
import { UserError } from '../config/errors.ts';
import { BUCKET, managerOf, persistently } from './bucket.ts';

const STREAM = `OBJ_${BUCKET.blobs}`;
const META = `$O.${BUCKET.blobs}.M.`;
const CHUNKS = `$O.${BUCKET.blobs}.C.`;
const CHUNK_BYTES = 512 * 1024;
/** How long a read waits for a copy of the stream that lags behind, or for a new leader. */
const READ_RETRY_MS = 5_000;

interface ObjectMeta {
  name: string;
  nuid: string;
  chunks: number;
  deleted?: boolean;
}

setSha256Backend('native');

const metaSubject = (hash: string): string => META + Base64UrlPaddedCodec.encode(hash);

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
  readonly #connection: NatsConnection;
  readonly #manager: Promise<JetStreamManager>;
  #objects: ObjectStore | undefined;

  constructor(connection: NatsConnection) {
    this.#connection = connection;
    this.#manager = managerOf(connection);
  }

  async hashes(): Promise<Set<string>> {
    return new Set((await this.#subjects(META)).map((name) => Buffer.from(name, 'base64url').toString()));
  }

  /** `open` may be called again after a failure. If its chunks throw, nothing is stored. */
  async put(hash: string, open: () => AsyncIterable<Uint8Array>): Promise<void> {
    const maxChunk = Math.min(CHUNK_BYTES, (this.#connection.info?.max_payload ?? CHUNK_BYTES) >> 1);
    await persistently(async () => {
      this.#objects ??= await new Objm(this.#connection).open(BUCKET.blobs);
      const stream = (ReadableStream as unknown as { from(source: unknown): ReadableStream }).from(open());
      await this.#objects.put({ name: hash, options: { max_chunk_size: maxChunk } }, stream);
    });
  }

  /**
   * Fetches chunk by chunk, each with a deadline of its own. The library's `get` would need a consumer, and could
   * stall or run ahead of a slow disk.
   */
  read(hash: string): AsyncGenerator<Uint8Array> {
    return verified(this.#chunks(hash), hash, `blob ${hash} is damaged in JetStream`);
  }

  async readWhole(hash: string): Promise<Buffer> {
    return Buffer.concat(await Array.fromAsync(this.read(hash)));
  }

  /** Removes all but the `kept` blobs, and the chunks of uploads that never finished. Returns how many blobs went. */
  async sweep(kept: ReadonlySet<string>, beforeRemoving: () => Promise<void>): Promise<number> {
    const manager = await this.#manager;
    const purge = async (filter: string): Promise<void> => {
      await beforeRemoving();
      await persistently(() => manager.streams.purge(STREAM, { filter }));
    };
    const unowned = new Set(await this.#subjects(CHUNKS));
    let removed = 0;
    for (const hash of await this.hashes()) {
      if (kept.has(hash)) {
        const meta = await persistently(() => manager.streams.getMessage(STREAM, { last_by_subj: metaSubject(hash) }));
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
    return (await persistently(async () => (await this.#manager).streams.info(STREAM))).state.bytes;
  }

  async *#chunks(hash: string): AsyncGenerator<Uint8Array> {
    const { direct } = await this.#manager;
    const fetch = (request: Parameters<typeof direct.getMessage>[1]) =>
      persistently(async () => {
        const message = await direct.getMessage(STREAM, request);
        if (!message) throw new Error(`blob ${hash} is missing from JetStream`);
        return message;
      }, READ_RETRY_MS);
    const meta = (await fetch({ last_by_subj: metaSubject(hash) })).json<ObjectMeta>();
    for (let index = 0, seq = 1; index < meta.chunks; index++) {
      const message = await fetch({ seq, next_by_subj: CHUNKS + meta.nuid });
      seq = message.seq + 1;
      yield message.data;
    }
  }

  /** The last token of each subject under `prefix`. */
  async #subjects(prefix: string): Promise<string[]> {
    const manager = await this.#manager;
    const { state } = await persistently(() => manager.streams.info(STREAM, { subjects_filter: `${prefix}*` }));
    return Object.keys(state.subjects ?? {}).map((subject) => subject.slice(prefix.length));
  }
}
