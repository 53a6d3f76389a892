// Key-value bindings, with the methods of a Workers KV namespace.
import { fromUtf8, joinBytes, kindOf, type OwnBytes, utf8, viewOf } from '../bytes.ts';
import { bindings } from '../environment.ts';
import { hosted, link, type Untyped } from '../link.ts';
import { readChunks, streamOf } from '../streams.ts';

type ReadAs = string | { type?: string } | undefined;
interface PutOptions {
  expiration?: number;
  expirationTtl?: number;
  metadata?: unknown;
}

const DEFAULT_PAGE_KEYS = 1_000;
const READERS: Record<string, (bytes: OwnBytes) => unknown> = {
  text: fromUtf8,
  json: (bytes) => JSON.parse(fromUtf8(bytes)),
  arrayBuffer: (bytes) => bytes.slice().buffer,
  stream: (bytes) => streamOf([bytes.slice()]),
};

function expirationOf({ expiration, expirationTtl }: PutOptions): number | undefined {
  if (expiration === undefined && expirationTtl === undefined) return undefined;
  const now = Date.now() / 1_000;
  const at = expirationTtl === undefined ? Number(expiration) : now + Number(expirationTtl);
  if (at > now && Number.isFinite(at)) return Math.ceil(at);
  throw new RangeError('expirationTtl must be a number of seconds above 0, and expiration one after now, since 1970');
}

function keyOf(key: unknown): string {
  if (key === '' || key === undefined || key === null) throw new TypeError('a key cannot be empty');
  return `${key}`;
}

class KVNamespace {
  readonly #bucket: string;

  constructor(bucket: string) {
    this.#bucket = bucket;
  }

  async get(key: string | string[], as?: ReadAs): Promise<unknown> {
    return Array.isArray(key) ? new Map(key.map((one) => [one, this.#read(one, as).value])) : this.#read(key, as).value;
  }

  async getWithMetadata(key: string | string[], as?: ReadAs): Promise<unknown> {
    return Array.isArray(key) ? new Map(key.map((one) => [one, this.#read(one, as)])) : this.#read(key, as);
  }

  async put(key: string, value: unknown, options?: PutOptions): Promise<void> {
    const bytes =
      value instanceof ReadableStream
        ? joinBytes(await readChunks(value))
        : typeof value === 'object' || value === undefined
          ? viewOf(value)
          : utf8(`${value}`);
    if (!bytes)
      throw new TypeError(`put() takes a string, bytes or a stream, but got ${kindOf(value)}. Use JSON.stringify()`);
    const metadata = options?.metadata === null ? undefined : JSON.stringify(options?.metadata);
    this.#ask('put', keyOf(key), bytes, { expiration: expirationOf(options ?? {}), metadata });
  }

  async delete(key: string): Promise<void> {
    this.#ask('delete', keyOf(key));
  }

  async list(options?: { prefix?: string; limit?: number; cursor?: string }): Promise<unknown> {
    const after = options?.cursor ? fromUtf8((Uint8Array as Untyped).fromHex(options.cursor)) : undefined;
    const page = this.#ask('keys', `${options?.prefix ?? ''}`, after, Number(options?.limit) || DEFAULT_PAGE_KEYS);
    const keys = page.keys.map(([name, { expiration, metadata }]: Untyped) => ({
      name,
      ...(expiration !== undefined && { expiration }),
      ...(metadata !== undefined && { metadata: JSON.parse(metadata) }),
    }));
    const more = page.last === undefined ? undefined : { cursor: (utf8(page.last) as Untyped).toHex() };
    return { keys, list_complete: !more, ...more, cacheStatus: null };
  }

  #read(key: string, as: ReadAs): { value: unknown; metadata: unknown; cacheStatus: null } {
    const type = (typeof as === 'string' ? as : as?.type) ?? 'text';
    if (!Object.hasOwn(READERS, type))
      throw new TypeError(`a value's type must be one of ${Object.keys(READERS).join(', ')}, but is ${type}`);
    const [bytes, details] = this.#ask('get', keyOf(key)) ?? [];
    return {
      value: bytes ? READERS[type](bytes) : null,
      metadata: JSON.parse(details?.metadata ?? 'null'),
      cacheStatus: null,
    };
  }

  #ask(operation: string, ...values: unknown[]): Untyped {
    const host = hosted('maki:web/kv@0.1.0', 'a key-value binding');
    try {
      return host[operation](this.#bucket, ...values);
    } catch (error) {
      throw new Error(`key-value bucket ${this.#bucket}: ${(error as Untyped).payload ?? error}`);
    }
  }
}

for (const [name, bucket] of Object.entries(link.facts.buckets)) bindings[name] = new KVNamespace(bucket);
