import { KeyObject, type webcrypto } from 'node:crypto';
import { MAX_CRYPTO_JSON_BYTES } from '../../../config/limits.ts';
import { type Account, type Ledger, UNIT } from '../../../ledger/ledger.ts';
import type { GuestCall } from '../guest-call.ts';
import { checkKey, KEY_FORMATS, operationOf } from './crypto-operations.ts';
import { atMost, thrown } from './thrown.ts';

interface Packed {
  json: string;
  bytes: Uint8Array[];
}

interface PackedKey {
  type: KeyType;
  algorithm: KeyAlgorithm;
  usages: KeyUsage[];
  extractable: boolean;
  material: Uint8Array<ArrayBuffer>;
}

/** Node's thread pool cannot break off its work, so a domain holds each thread until then, however soon its call ends. */
class CryptoThreads {
  readonly #ledger: Ledger;
  readonly #waiters = new Set<{ call: GuestCall; account: Account; start(): void }>();

  constructor(ledger: Ledger) {
    this.#ledger = ledger;
  }

  async run<T>(call: GuestCall, work: () => Promise<T>): Promise<T | undefined> {
    const account = this.#ledger.open(call.account.domain);
    try {
      if (!account.take(UNIT.cryptoThreads))
        await new Promise<void>((start) => this.#waiters.add({ call, account, start }));
      return call.ended ? undefined : await work();
    } finally {
      account.close();
      for (const waiter of this.#waiters) {
        if (!waiter.call.ended && !waiter.account.take(UNIT.cryptoThreads)) continue;
        this.#waiters.delete(waiter);
        waiter.start();
      }
    }
  }
}

export function provideCryptoThreads({ ledger }: { ledger: Ledger }) {
  const threads = new CryptoThreads(ledger);
  return (): CryptoThreads => threads;
}

async function keyFrom({ type, algorithm, usages, material }: PackedKey): Promise<CryptoKey> {
  const key = await crypto.subtle.importKey(
    KEY_FORMATS[type],
    material,
    algorithm,
    type !== 'secret' || !/DF/.test(algorithm.name),
    usages,
  );
  return checkKey(key);
}

/** Keys stand among the arguments, or one level down, as the other party's in ECDH. */
async function withKeys(value: unknown): Promise<unknown> {
  const { $key, public: peer } = (value ?? {}) as { $key?: PackedKey; public?: { $key?: PackedKey } };
  if ($key) return keyFrom($key);
  return peer?.$key ? { ...(value as object), public: await keyFrom(peer.$key) } : value;
}

function materialOf(key: CryptoKey): Uint8Array {
  const object = KeyObject.from(key as webcrypto.CryptoKey);
  if (key.type === 'secret') return object.export();
  return object.export({ format: 'der', type: key.type === 'public' ? 'spki' : 'pkcs8' });
}

function pack(result: unknown): Packed {
  const bytes: Uint8Array[] = [];
  const json = JSON.stringify([result], function (this: Record<string, unknown>, name: string, plain: unknown) {
    const value = this[name];
    if (value instanceof ArrayBuffer) return { $bytes: bytes.push(new Uint8Array(value)) - 1 };
    if (value instanceof Uint8Array) return { $bytes: bytes.push(value) - 1 };
    if (!(value instanceof CryptoKey)) return plain;
    const { type, algorithm, usages, extractable } = checkKey(value);
    return { $key: { type, algorithm, usages, extractable, material: materialOf(value) } };
  });
  return { json, bytes };
}

export async function runCrypto(call: GuestCall, method: string, { json, bytes }: Packed): Promise<Packed> {
  const held = bytes.reduce((sum, { length }) => sum + length, json.length);
  call.charge(held);
  try {
    atMost('the size of the parameters of a crypto operation', json.length, MAX_CRYPTO_JSON_BYTES);
    const operation = operationOf(method);
    const values = JSON.parse(json, (_name, value) =>
      typeof value?.$bytes === 'number' ? bytes[value.$bytes] : value,
    );
    const work = async (): Promise<unknown> => operation(...((await Promise.all(values.map(withKeys))) as never[]));
    return pack(await call.granted(provideCryptoThreads).run(call, work));
  } catch (error) {
    throw thrown(call, error);
  } finally {
    call.refund(held);
  }
}
