import type { HostInterface } from '../../sandbox/host.ts';
import type { Capability, GuestCall } from '../capability.ts';
import { Cas, GuestBucket } from './bucket.ts';

type Interface = HostInterface<GuestCall>;

function store(cursorOf: (position: number) => bigint | string): Interface {
  return {
    varies: true,
    functions: { open: (call, name: string) => new GuestBucket(call, name, cursorOf) },
    resources: { Bucket: GuestBucket },
    blocking: ['get', 'set', 'delete', 'exists', 'list-keys'].map((name) => `[method]bucket.${name}`),
  };
}

function batch(pair: (key: string, value: Uint8Array | undefined) => unknown): Interface {
  return {
    blocking: ['get-many', 'set-many', 'delete-many'],
    functions: {
      async getMany(_call, bucket: GuestBucket, keys: string[]) {
        const values = await bucket.each(
          keys,
          (key) => bucket.get(key),
          (key, value) => key.length + (value?.length ?? 0),
        );
        return values.map((value, index) => pair(keys[index], value));
      },
      setMany: (_call, bucket: GuestBucket, pairs: [string, Uint8Array][]) =>
        bucket.each(
          pairs,
          ([key, value]) => bucket.set(key, value),
          ([key, value]) => key.length + value.length,
        ),
      deleteMany: (_call, bucket: GuestBucket, keys: string[]) =>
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

export const keyvalue: Capability = {
  'wasi:keyvalue/store@0.2.0-draft': store(BigInt),
  'wasi:keyvalue/batch@0.2.0-draft': batch((key, value) => value && [key, value]),
  'wasi:keyvalue/atomics@0.2.0-draft': { functions: { increment: increment(BigInt.asUintN) }, blocking: ['increment'] },
  'wasi:keyvalue/store@0.2.0-draft2': store(String),
  'wasi:keyvalue/batch@0.2.0-draft2': batch((key, value) => [key, value]),
  'wasi:keyvalue/atomics@0.2.0-draft2': {
    functions: { increment: increment(BigInt.asIntN), swap: Cas.swap },
    resources: { Cas },
    blocking: ['increment', 'swap', '[static]cas.new'],
  },
};
