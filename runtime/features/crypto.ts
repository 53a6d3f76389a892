// WebCrypto's keys and their operations, which the host does. Digests and random values stay with the engine.
import { isSameInFixedTime, type OwnBytes, viewOf } from '../bytes.ts';
import { define, defineClasses } from '../define.ts';
import { postpone } from '../guest.ts';
import { type KeyCodec, runOnHost } from '../host-crypto.ts';
import { link, type Untyped } from '../link.ts';

const MADE_HERE = Symbol('made here');
const METHODS = 'encrypt decrypt sign verify generateKey deriveBits exportKey wrapKey unwrapKey'.split(' ');
const HMAC_BLOCK_BITS: Record<string, number> = { 'SHA-1': 512, 'SHA-256': 512, 'SHA-384': 1_024, 'SHA-512': 1_024 };

interface KeyFields {
  type: string;
  algorithm: Untyped;
  usages: string[];
  extractable: boolean;
  material: OwnBytes;
}

class WebCryptoKey {
  readonly #fields: KeyFields;

  constructor(proof: symbol, fields: KeyFields) {
    if (proof !== MADE_HERE) throw new TypeError('Illegal constructor');
    this.#fields = fields;
  }

  static codec: KeyCodec = {
    pack: (value) => (value instanceof WebCryptoKey ? value.#fields : undefined),
    unpack: (fields) => new WebCryptoKey(MADE_HERE, fields),
  };

  get type(): string {
    return this.#fields.type;
  }

  get algorithm(): unknown {
    return this.#fields.algorithm;
  }

  get usages(): string[] {
    return this.#fields.usages;
  }

  get extractable(): boolean {
    return this.#fields.extractable;
  }
}

function run(method: string, values: Untyped[]): unknown {
  if ((method === 'exportKey' || method === 'wrapKey') && values[1]?.extractable === false)
    throw new DOMException('the key is not extractable', 'InvalidAccessError');
  const result = runOnHost(method, values, WebCryptoKey.codec);
  return result instanceof Uint8Array ? result.buffer : result;
}

const nameOf = (algorithm: Untyped): string => `${algorithm?.name ?? algorithm}`.toUpperCase();

function bitsFor(algorithm: Untyped): number | null {
  if (nameOf(algorithm) === 'HMAC') return algorithm.length ?? HMAC_BLOCK_BITS[nameOf(algorithm.hash)];
  return nameOf(algorithm).startsWith('AES-') ? algorithm.length : null;
}

/** Frameworks import a key at their top level, and await it only when they need it. */
async function importKey(...values: unknown[]): Promise<unknown> {
  if (!link.isBuilding) return run('importKey', values);
  const kept = structuredClone(values);
  return postpone("crypto's importKey()", () => run('importKey', kept));
}

const { subtle } = crypto;
defineClasses(globalThis, { CryptoKey: WebCryptoKey });
for (const method of METHODS) define(subtle, { [method]: async (...values: unknown[]) => run(method, values) });
define(subtle, {
  importKey,
  async deriveKey(algorithm: unknown, base: WebCryptoKey, derived: unknown, extractable: boolean, usages: string[]) {
    if (!base?.usages?.includes('deriveKey'))
      throw new DOMException('the usages of the base key do not include deriveKey', 'InvalidAccessError');
    const forBits = WebCryptoKey.codec.unpack({ ...WebCryptoKey.codec.pack(base), usages: ['deriveBits'] });
    const bits = run('deriveBits', [algorithm, forBits, bitsFor(derived)]);
    return run('importKey', ['raw', bits, derived, extractable, usages]);
  },
  timingSafeEqual(first: unknown, second: unknown): boolean {
    const [a, b] = [viewOf(first), viewOf(second)];
    if (!a || a.length !== b?.length) throw new TypeError('timingSafeEqual() takes two byte arrays of one length');
    return isSameInFixedTime(a, b);
  },
});
