import type { NatsConnection } from '@nats-io/nats-core';
import { UserError } from '../config/errors.ts';
import { BUCKET, isDenied, managerOf, persistently } from '../sync/bucket.ts';

/** Leases and known nodes say what is going on, and would be wrong anywhere else. */
const PASSING = [`KV_${BUCKET.locks}`, `KV_${BUCKET.nodes}`];
const POINTERS_STREAM = `KV_${BUCKET.domains}`;

/** The streams that hold what users stored. The pointers come first. */
export async function storedStreams(connection: NatsConnection): Promise<string[]> {
  const { streams } = await managerOf(connection);
  const names = await persistently(() => Array.fromAsync(streams.names())).catch((error) => {
    if (!isDenied(error)) throw error;
    throw new UserError("this takes the operator's rights. Use its member file, or the user operator with --nats.");
  });
  return names
    .filter((name) => /^((KV|OBJ)_)?maki-/.test(name) && !PASSING.includes(name))
    .sort((a, b) => Number(b === POINTERS_STREAM) - Number(a === POINTERS_STREAM) || a.localeCompare(b));
}
