// Each operation that a guest may ask for, with the bounds on its work.
import { createHash, createHmac, pbkdf2, scrypt } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { promisify } from 'node:util';
import * as limits from '../../../config/limits.ts';
import { atMost } from './thrown.ts';

type Operation = (...values: never[]) => Promise<unknown>;
type Named = { name?: unknown; [parameter: string]: unknown };

export const KEY_FORMATS = { secret: 'raw', public: 'spki', private: 'pkcs8' } as const;
const ALGORITHM = /^(AES-(CBC|CTR|GCM|KW)|RSA-(OAEP|PSS)|RSASSA-PKCS1-v1_5|ECDH|ECDSA|(Ed|X)25519|HMAC|HKDF|PBKDF2)$/i;
/** No hash that PBKDF2 takes has a shorter output, and it repeats its rounds for each such block. */
const SHORTEST_HASH_BYTES = 20;
const SCRYPT_BLOCK_BYTES = 128;
const MAX_EXPONENT_BYTES = 4;
const HASH_STEP_BYTES = 256 * limits.KIB;
const { subtle } = crypto;

/** Node knows further algorithms, whose work is not bounded here. */
function known<Given>(algorithm: Given): Given & Named {
  const named = (typeof algorithm === 'object' && algorithm ? algorithm : { name: algorithm }) as Given & Named;
  if (ALGORITHM.test(String(named.name))) return named;
  throw new DOMException(`Maki has no algorithm ${String(named.name).slice(0, 40)}`, 'NotSupportedError');
}

export function checkKey(key: CryptoKey): CryptoKey {
  const { modulusLength = 0, publicExponent } = known(key.algorithm as RsaKeyAlgorithm);
  atMost('the length of an RSA key in bits', modulusLength, limits.MAX_RSA_BITS);
  atMost("the length of an RSA key's exponent in bytes", publicExponent?.length ?? 0, MAX_EXPONENT_BYTES);
  return key;
}

function checkPbkdf2(iterations: unknown, bytes: number): void {
  atMost('the number of derived bytes', bytes, limits.MAX_DERIVED_BYTES);
  atMost('the number of PBKDF2 iterations', iterations, limits.MAX_PBKDF2_ITERATIONS);
  const rounds = Number(iterations) * Math.ceil(bytes / SHORTEST_HASH_BYTES);
  atMost('the number of PBKDF2 iterations times blocks of 20 bytes', rounds, 4 * limits.MAX_PBKDF2_ITERATIONS);
}

/** These hashes run on the executor's own thread, so they give way between steps. */
async function digestOf(
  hash: { update(data: Uint8Array): unknown; digest(): Buffer },
  data: Uint8Array,
): Promise<Buffer> {
  for (let at = 0; at < data.length; at += HASH_STEP_BYTES) {
    if (at > 0) await nextTurn();
    hash.update(data.subarray(at, at + HASH_STEP_BYTES));
  }
  return hash.digest();
}

/** For methods that take an algorithm at `position`, and whose work is bounded by their keys and data. */
function plain(method: keyof SubtleCrypto, ...positions: number[]): Operation {
  return (...values) => {
    for (const position of positions) known(values[position]);
    return (subtle[method] as Operation)(...values);
  };
}

const OPERATIONS: Record<string, Operation> = {
  encrypt: plain('encrypt', 0),
  decrypt: plain('decrypt', 0),
  sign: plain('sign', 0),
  verify: plain('verify', 0),
  importKey: plain('importKey', 2),
  exportKey: plain('exportKey'),
  wrapKey: plain('wrapKey', 3),
  unwrapKey: plain('unwrapKey', 3, 4),
  generateKey(given: AlgorithmIdentifier, extractable: boolean, usages: KeyUsage[]) {
    const { modulusLength = 0, length = 0, publicExponent } = known(given);
    atMost('the length of a new RSA key in bits', modulusLength, limits.MAX_NEW_RSA_BITS);
    atMost('the length of a new key in bits', length, 8 * limits.MAX_DERIVED_BYTES);
    // OpenSSL searches without end for primes that fit an even exponent.
    const exponent = publicExponent instanceof Uint8Array ? Buffer.from(publicExponent).toString('hex') : '03';
    if (!/^0*(03|10001)$/.test(exponent)) throw new DOMException('the exponent must be 3 or 65537', 'OperationError');
    return subtle.generateKey(given, extractable, usages);
  },
  deriveBits(given: AlgorithmIdentifier, key: CryptoKey, bits: number | null) {
    const { iterations } = known(given);
    checkPbkdf2(iterations ?? 1, (Number(bits) >>> 0) / 8);
    return subtle.deriveBits(given, key, bits);
  },
  hash: (name: string, data: Uint8Array) => digestOf(createHash(String(name)), data),
  hmac: (name: string, key: Uint8Array, data: Uint8Array) => digestOf(createHmac(String(name), key), data),
  pbkdf2(password: Uint8Array, salt: Uint8Array, iterations: number, bytes: number, name: string) {
    checkPbkdf2(iterations, bytes);
    return promisify(pbkdf2)(password, salt, iterations, bytes, name);
  },
  scrypt(password: Uint8Array, salt: Uint8Array, bytes: number, N: number, r: number, p: number) {
    atMost('the number of derived bytes', bytes, limits.MAX_DERIVED_BYTES);
    // Node reads a zero as its default.
    if (!(N >= 2 && r >= 1 && p >= 1)) throw new RangeError('scrypt needs N of at least 2, and r and p of at least 1');
    atMost("scrypt's 128 * N * r * p", SCRYPT_BLOCK_BYTES * N * r * p, limits.MAX_SCRYPT_BYTES);
    return new Promise((resolve, reject) => {
      const cost = { N, r, p, maxmem: 2 * limits.MAX_SCRYPT_BYTES };
      scrypt(password, salt, bytes, cost, (error, key) => (error ? reject(error) : resolve(key)));
    });
  },
};

export function operationOf(method: string): Operation {
  if (!Object.hasOwn(OPERATIONS, method)) throw new TypeError(`there is no crypto operation ${method.slice(0, 40)}`);
  return OPERATIONS[method];
}
