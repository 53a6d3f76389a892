import type { Capability } from '../capability.ts';
import type { GuestCall } from '../guest-call.ts';
import { Cas, GuestBucket } from './bucket.ts';
import { provideStore } from './store.ts';

type Value = Uint8Array | undefined;

function store<Cursor extends bigint | string>(cursorOf: (position: number) => Cursor) {
  return {
    varies: true,
    functions: { open: (call: GuestCall, name: string): GuestBucket<Cursor> => new GuestBucket(call, name, cursorOf) },
    resources: { Bucket: GuestBucket },
    blocking: ['get', 'set', 'delete', 'exists', 'list-keys'].map((name) => `[method]bucket.${name}`),
  };
}

function batch<Pair>(pair: (key: string, value: Value) => Pair) {
  return {
    blocking: ['get-many', 'set-many', 'delete-many'],
    functions: {
      async getMany(_call: GuestCall, bucket: GuestBucket, keys: string[]): Promise<Pair[]> {
        return (await bucket.getMany(keys)).map((value, index) => pair(keys[index], value));
      },
      setMany: (_call: GuestCall, bucket: GuestBucket, pairs: [string, Uint8Array][]): Promise<unknown> =>
        bucket.each(
          pairs,
          ([key, value]) => bucket.set(key, value),
          ([key, value]) => key.length + value.length,
        ),
      deleteMany: (_call: GuestCall, bucket: GuestBucket, keys: string[]): Promise<unknown> =>
        bucket.each(
          keys,
          (key) => bucket.delete(key),
          (key) => key.length,
        ),
    },
  };
}

function increment(wrap: (bits: number, count: bigint) => bigint) {
  return (_call: GuestCall, bucket: GuestBucket, key: string, delta: bigint): Promise<bigint> =>
    bucket.increment(key, delta, (count) => wrap(64, count) === count);
}

export const keyvalue = {
  providers: [provideStore],
  interfaces: {
    'wasi:keyvalue/store@0.2.0-draft': store(BigInt),
    'wasi:keyvalue/batch@0.2.0-draft': batch((key, value): [string, Uint8Array] | undefined => value && [key, value]),
    'wasi:keyvalue/atomics@0.2.0-draft': {
      functions: { increment: increment(BigInt.asUintN) },
      blocking: ['increment'],
    },
    'wasi:keyvalue/store@0.2.0-draft2': store(String),
    'wasi:keyvalue/batch@0.2.0-draft2': batch((key, value): [string, Value] => [key, value]),
    'wasi:keyvalue/atomics@0.2.0-draft2': {
      functions: { increment: increment(BigInt.asIntN), swap: Cas.swap },
      resources: { Cas },
      blocking: ['increment', 'swap', '[static]cas.new'],
    },
  },
} satisfies Capability;
