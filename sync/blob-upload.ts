import { createHash, randomBytes } from 'node:crypto';
import { type JetStreamClient, type JetStreamManager, jetstream } from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/nats-core';
import { UserError } from '../config/errors.ts';
import { BLOB_CHUNK_BYTES } from '../config/limits.ts';
import { BLOB_STREAM, CHUNKS, metaSubject, paddedBase64Url, SMALL_REQUEST_BYTES } from './blob-layout.ts';
import { BUCKET, isFinal, managerOf, oneHeader, persistently } from './bucket.ts';
import { directGet } from './direct-get.ts';
import type { Blob } from './formats.ts';
import type { Pacer } from './pacer.ts';

/** Holds the SHA-256 of a blob up to the end of this chunk. The number is the version of that format. */
const PREFIX_HEADER = 'Maki-Prefix-1';
/** The pacer gives up far sooner on a link that has stopped. */
const PUBLISH_TIMEOUT_MS = 600_000;

/** A blob's bytes. `open` may be called again after a failure. */
export interface BlobSource extends Blob {
  open(chunkBytes: number): AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
  /** The message for when the bytes do not have the hash. */
  ifChanged: string;
}

/** The chunks under a subject are not this blob's alone, in order. */
class Spoilt extends Error {}

async function* inChunks(source: BlobSource, chunkBytes: number): AsyncGenerator<Uint8Array> {
  let rest: Uint8Array = new Uint8Array();
  for await (const piece of source.open(chunkBytes)) {
    rest = rest.length > 0 ? Buffer.concat([rest, piece]) : piece;
    for (; rest.length >= chunkBytes; rest = rest.subarray(chunkBytes)) yield rest.subarray(0, chunkBytes);
  }
  if (rest.length > 0) yield rest;
}

/**
 * Writes blobs as the object store does, but at the pace of the link. A blob's chunks go under its hash, where a later
 * upload finds them and goes on. If two uploads meet there, each begins again under a name of its own.
 */
export class Uploader {
  readonly #connection: NatsConnection;
  readonly #client: JetStreamClient;
  readonly #manager: Promise<JetStreamManager>;
  readonly #pacer: Pacer;
  readonly #chunkBytes: number;
  #progressAt = 0;

  constructor(connection: NatsConnection, pacer: Pacer) {
    this.#connection = connection;
    this.#client = jetstream(connection, { timeout: PUBLISH_TIMEOUT_MS });
    this.#manager = managerOf(connection, PUBLISH_TIMEOUT_MS);
    this.#pacer = pacer;
    this.#chunkBytes = Math.min(BLOB_CHUNK_BYTES, (connection.info?.max_payload ?? Infinity) / 2) | 0;
  }

  /** `onBytes` hears of each chunk that is stored or found. */
  async put(source: BlobSource, onBytes: (bytes: number) => void = () => {}): Promise<void> {
    const isLong = source.size > this.#chunkBytes;
    const ownName = (): string => randomBytes(11).toString('hex');
    let [nuid, counted] = [isLong ? source.hash : ownName(), 0];
    const reached = (bytes: number): void => {
      if (bytes <= counted) return;
      onBytes(bytes - counted);
      counted = bytes;
      this.#progressAt = performance.now();
    };
    const attempt = async (): Promise<void> => {
      try {
        await this.#commit(source, nuid, await this.#sendChunks(source, CHUNKS + nuid, isLong, reached));
      } catch (error) {
        if (!isLong || error instanceof Spoilt) nuid = ownName();
        throw error;
      }
    };
    for (;;) {
      const before = this.#progressAt;
      try {
        return await persistently(attempt);
      } catch (error) {
        if (isFinal(error) || this.#progressAt === before) throw error;
      }
    }
  }

  /** Returns how many chunks the blob has. */
  async #sendChunks(
    source: BlobSource,
    subject: string,
    isLong: boolean,
    reached: (bytes: number) => void,
  ): Promise<number> {
    const found = isLong ? await this.#count(subject) : 0;
    const digest = createHash('sha256');
    const pending = new Set<Promise<void>>();
    const failures: unknown[] = [];
    let [count, offset] = [0, 0];
    try {
      for await (const chunk of inChunks(source, this.#chunkBytes)) {
        const prefix = digest.update(chunk).copy().digest('hex');
        const end = offset + chunk.length;
        offset = end;
        if (++count === found && prefix !== (await this.#lastPrefix(subject))) throw new Spoilt();
        if (count === found) reached(end);
        if (count <= found) continue;
        const { result } = await this.#pacer.start(chunk.length + SMALL_REQUEST_BYTES, async () => {
          // A chunk behind a lost one would leave a gap.
          if (failures.length > 0) throw failures[0];
          await this.#client.publish(subject, chunk, { headers: oneHeader(PREFIX_HEADER, prefix), retries: 1 });
          reached(end);
        });
        const settled = result.catch((error) => void failures.push(error)).finally(() => pending.delete(settled));
        pending.add(settled);
        if (failures.length > 0) break;
      }
    } finally {
      await Promise.all(pending);
    }
    if (failures.length > 0) throw failures[0];
    if (digest.digest('hex') !== source.hash) throw new UserError(source.ifChanged);
    if (isLong && (found > count || (await this.#count(subject)) !== count)) throw new Spoilt();
    return count;
  }

  async #commit({ hash, size }: Blob, nuid: string, chunks: number): Promise<void> {
    const record = JSON.stringify({
      ...{ bucket: BUCKET.blobs, name: hash, nuid, size, chunks, mtime: new Date().toISOString(), deleted: false },
      digest: `SHA-256=${paddedBase64Url(Buffer.from(hash, 'hex'))}`,
      options: { max_chunk_size: this.#chunkBytes },
    });
    await this.#pacer.run(SMALL_REQUEST_BYTES, () =>
      this.#client.publish(metaSubject(hash), record, { headers: oneHeader('Nats-Rollup', 'sub') }),
    );
  }

  #count(subject: string): Promise<number> {
    return this.#pacer.run(2 * SMALL_REQUEST_BYTES, async () => {
      const { state } = await (await this.#manager).streams.info(BLOB_STREAM, { subjects_filter: subject });
      return state.subjects?.[subject] ?? 0;
    });
  }

  async #lastPrefix(subject: string): Promise<string | undefined> {
    const [last] = await this.#pacer.run(this.#chunkBytes, (signal) =>
      directGet(this.#connection, BLOB_STREAM, { last_by_subj: subject }, signal),
    );
    return last?.headers?.get(PREFIX_HEADER);
  }
}
