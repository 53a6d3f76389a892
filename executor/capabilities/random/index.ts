import { randomFillSync } from 'node:crypto';
import { MAX_RANDOM_BYTES } from '../../../config/limits.ts';
import { trap } from '../../sandbox/failure.ts';
import type { Capability } from '../capability.ts';
import type { GuestCall } from '../guest-call.ts';

/** One draw from the system costs as much as a few thousand bytes do, so small requests share one. */
const POOL_BYTES = 4_096;
let pool = Buffer.alloc(0);

function draw(length: number): Buffer {
  if (length > POOL_BYTES) return randomFillSync(Buffer.alloc(length));
  if (length > pool.length) pool = randomFillSync(Buffer.alloc(POOL_BYTES));
  const bytes = pool.subarray(0, length);
  pool = pool.subarray(length);
  return bytes;
}

function bytes(_call: GuestCall, length: bigint): Uint8Array {
  if (length > MAX_RANDOM_BYTES) throw trap(`it asked for more than ${MAX_RANDOM_BYTES} random bytes at once`);
  return draw(Number(length));
}

const u64 = (): bigint => draw(8).readBigUInt64LE();

export const random = {
  interfaces: {
    'wasi:random/random@0.2': { varies: true, functions: { getRandomBytes: bytes, getRandomU64: u64 } },
    'wasi:random/insecure@0.2': {
      varies: true,
      functions: { getInsecureRandomBytes: bytes, getInsecureRandomU64: u64 },
    },
    'wasi:random/insecure-seed@0.2': {
      varies: true,
      functions: { insecureSeed: (): [bigint, bigint] => [u64(), u64()] },
    },
  },
} satisfies Capability;
