import { Buffer } from 'node:buffer';
import { isSameInFixedTime, joinBytes, type OwnBytes, toByteList } from '../bytes.ts';
import { runOnHost } from '../host-crypto.ts';
import type { Untyped } from '../link.ts';

const MAX_RANDOM_BYTES_AT_ONCE = 65_536;
const RANDOM_INT_BYTES = 6;

const bytesOf = (data: unknown, encoding?: BufferEncoding): OwnBytes =>
  typeof data === 'string' && encoding ? Buffer.from(data, encoding) : toByteList(data, 'the data');

/** The last argument gets the result, as Node's callbacks do. */
function withCallback(run: (...values: Untyped[]) => unknown): (...values: Untyped[]) => void {
  return (...values) => {
    const done = values.pop();
    Promise.try(run, ...values).then((result) => done(null, result), done);
  };
}

/** It gathers its input, and the host does the work at the end. */
class Digest {
  readonly #parts: OwnBytes[] = [];
  readonly #finish: (data: OwnBytes) => OwnBytes;

  constructor(finish: (data: OwnBytes) => OwnBytes) {
    this.#finish = finish;
  }

  update(data: unknown, encoding?: BufferEncoding): this {
    this.#parts.push(new Uint8Array(bytesOf(data, encoding)));
    return this;
  }

  copy(): Digest {
    return new Digest(this.#finish).update(joinBytes(this.#parts));
  }

  digest(encoding?: BufferEncoding | 'buffer'): Buffer | string {
    const bytes = Buffer.from(this.#finish(joinBytes(this.#parts)));
    return encoding && encoding !== 'buffer' ? bytes.toString(encoding) : bytes;
  }
}

export const webcrypto = globalThis.crypto;
export const subtle = globalThis.crypto.subtle;
export const randomUUID = (): string => webcrypto.randomUUID();
export const getRandomValues = (array: OwnBytes): OwnBytes => webcrypto.getRandomValues(array);
export const getHashes = (): string[] => 'md5 sha1 sha224 sha256 sha384 sha512 sha3-256 sha3-384 sha3-512'.split(' ');
export const createHash = (name: string): Digest => new Digest((data) => runOnHost('hash', [name, data]));
export const createHmac = (name: string, key: unknown): Digest =>
  new Digest((data) => runOnHost('hmac', [name, bytesOf(key), data]));
export const hash = (name: string, data: unknown, encoding: BufferEncoding | 'buffer' = 'hex'): Buffer | string =>
  createHash(name).update(data).digest(encoding);

export function pbkdf2Sync(password: unknown, salt: unknown, iterations: number, length: number, name: string): Buffer {
  return Buffer.from(runOnHost('pbkdf2', [bytesOf(password), bytesOf(salt), iterations, length, name]));
}

export function scryptSync(password: unknown, salt: unknown, length: number, options: Untyped = {}): Buffer {
  const { cost = 16_384, blockSize = 8, parallelization = 1, N = cost, r = blockSize, p = parallelization } = options;
  return Buffer.from(runOnHost('scrypt', [bytesOf(password), bytesOf(salt), length, N, r, p]));
}

export const pbkdf2 = /* @__PURE__ */ withCallback(pbkdf2Sync);
export const scrypt = /* @__PURE__ */ withCallback(scryptSync);

export function randomFillSync<Target>(target: Target, offset = 0, size?: number): Target {
  const bytes = bytesOf(target).subarray(offset, size === undefined ? undefined : offset + size);
  for (let at = 0; at < bytes.length; at += MAX_RANDOM_BYTES_AT_ONCE)
    getRandomValues(bytes.subarray(at, at + MAX_RANDOM_BYTES_AT_ONCE));
  return target;
}

export function randomBytes(size: number, done?: unknown): unknown {
  return done ? withCallback(randomBytes)(size, done) : randomFillSync(Buffer.alloc(size));
}

export function randomInt(...values: Untyped[]): unknown {
  if (typeof values.at(-1) === 'function') return withCallback(randomInt)(...values);
  const [min, max] = values.length > 1 ? values : [0, values[0]];
  const [range, all] = [max - min, 2 ** (8 * RANDOM_INT_BYTES)];
  if (!Number.isSafeInteger(min) || !Number.isSafeInteger(max) || range < 1 || range >= all)
    throw new RangeError('randomInt() takes whole numbers, with max above min by less than 2 ** 48');
  for (;;) {
    const drawn = randomFillSync(Buffer.alloc(RANDOM_INT_BYTES)).readUIntBE(0, RANDOM_INT_BYTES);
    // Draws from the last, partial round would favour the low numbers.
    if (drawn < all - (all % range)) return min + (drawn % range);
  }
}

export function timingSafeEqual(first: unknown, second: unknown): boolean {
  const [a, b] = [bytesOf(first), bytesOf(second)];
  if (a.length !== b.length) throw new RangeError('Input buffers must have the same byte length');
  return isSameInFixedTime(a, b);
}
