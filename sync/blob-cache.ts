import { createReadStream, type Stats } from 'node:fs';
import { type FileHandle, open, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { LRUCache } from 'lru-cache';
import pMap from 'p-map';
import { pruneFolder, writeWhole } from '../config/files.ts';
import { oneAtATime } from '../system/one-at-a-time.ts';
import { type BlobStore, verified } from './blob-store.ts';
import { type Blob, isHash, sha256 } from './formats.ts';

/** Blobs up to this size are kept in memory. */
export const SMALL_BLOB_BYTES = 2 * 1024 * 1024;

const DOWNLOADS_AT_ONCE = 64;

const stampOf = ({ ino, size, ctimeMs }: Stats): string => `${ino} ${size} ${ctimeMs}`;

/** Blobs on this node's disk. Each is checked against its hash before use, and fetched again if it is wrong or gone. */
export class BlobCache {
  readonly #folder: string;
  readonly #store: () => BlobStore;
  readonly #memory: LRUCache<string, Buffer>;
  /** The state of each large file when its hash was last right. */
  readonly #checked = new LRUCache<string, string>({ max: 10_000 });
  readonly #running = new Map<string, Promise<unknown>>();

  /** `store` throws while NATS is away. */
  constructor(folder: string, store: () => BlobStore, memoryBytes: number) {
    this.#folder = folder;
    this.#store = store;
    this.#memory = new LRUCache({ maxSize: memoryBytes, sizeCalculation: (bytes) => bytes.length + 512 });
  }

  /** Only looks at the size of each file; its content is checked when it is read. */
  async hasAll(blobs: Blob[]): Promise<boolean> {
    for (const { hash, size } of blobs)
      if ((await stat(this.#path(hash)).catch(() => undefined))?.size !== size) return false;
    return true;
  }

  async ensure(blob: Blob): Promise<void> {
    if (!(await this.hasAll([blob]))) await this.#fetch(blob.hash);
  }

  /** A node's processes share the folder, and take turns by `name`. Those that come later find it all there. */
  async ensureAll(name: string, blobs: Iterable<Blob>): Promise<void> {
    await oneAtATime(`${this.#folder} ${name}`, () =>
      pMap(blobs, (blob) => this.ensure(blob), { concurrency: DOWNLOADS_AT_ONCE }),
    );
  }

  /** The blob, if it is in memory. */
  peek(hash: string): Buffer | undefined {
    return this.#memory.get(hash);
  }

  async read(hash: string): Promise<Buffer> {
    return (
      this.peek(hash) ??
      this.#once(`read ${hash}`, async () => {
        let bytes: Buffer | undefined = await readFile(this.#path(hash)).catch(() => undefined);
        if (!bytes || sha256(bytes) !== hash) {
          bytes = await this.#store().readWhole(hash);
          // A full disk need not fail a read.
          await writeWhole(this.#path(hash), bytes).catch(() => {});
        }
        if (bytes.length <= SMALL_BLOB_BYTES) this.#memory.set(hash, bytes);
        return bytes;
      })
    );
  }

  /** For blobs too large to hold. The caller closes the file. */
  async open(hash: string): Promise<FileHandle> {
    const path = this.#path(hash);
    const info = await stat(path).catch(() => undefined);
    if (!info || this.#checked.get(hash) !== stampOf(info)) {
      await this.#once(`check ${hash}`, async () => {
        try {
          for await (const _ of verified(createReadStream(path, { highWaterMark: 1 << 20 }), hash, 'damaged'));
          this.#checked.set(hash, stampOf(info ?? (await stat(path))));
        } catch {
          await this.#fetch(hash);
        }
      });
    }
    return open(path);
  }

  readRange({ hash, size }: Blob, offset: number, length: number): Uint8Array | Promise<Uint8Array> {
    const slice = (bytes: Buffer): Buffer => bytes.subarray(offset, offset + length);
    const held = this.peek(hash);
    if (held) return slice(held);
    if (size <= SMALL_BLOB_BYTES) return this.read(hash).then(slice);
    return this.open(hash).then(async (file) => {
      const { buffer, bytesRead } = await file
        .read(Buffer.alloc(length), 0, length, offset)
        .finally(() => file.close());
      if (bytesRead < length) throw new Error(`blob ${hash} is shorter than its manifest says`);
      return buffer;
    });
  }

  prune(kept: ReadonlySet<string>, beforeMs: number): Promise<void> {
    return pruneFolder(this.#folder, kept, beforeMs);
  }

  #path(hash: string): string {
    if (!isHash(hash)) throw new Error('a blob has a name that is not a hash');
    return join(this.#folder, hash);
  }

  #fetch(hash: string): Promise<void> {
    return this.#once(`fetch ${hash}`, async () => {
      await writeWhole(this.#path(hash), this.#store().read(hash));
      this.#checked.set(hash, stampOf(await stat(this.#path(hash))));
    });
  }

  #once<T>(key: string, work: () => Promise<T>): Promise<T> {
    if (!this.#running.has(key))
      this.#running.set(
        key,
        work().finally(() => this.#running.delete(key)),
      );
    return this.#running.get(key) as Promise<T>;
  }
}
