import { JetStreamApiError } from '@nats-io/jetstream';
import { Kvm } from '@nats-io/kv';
import type { NatsConnection } from '@nats-io/nats-core';
import { Objm } from '@nats-io/obj';
import { messageOf, UserError } from '../config/errors.ts';
import { KNOWN_NODE_MS, MAX_STATE_BYTES } from '../config/limits.ts';
import { BLOB_STREAM } from './blob-layout.ts';
import { BUCKET, createUnlessThere, isDenied, managerOf, orIfMissing } from './bucket.ts';
import { LEASE_MS } from './lease.ts';

export function defaultCopies(connection: NatsConnection): number {
  return connection.info?.cluster ? 3 : 1;
}

/** Creates the buckets that do not exist yet. */
export async function createBuckets(connection: NatsConnection, copies?: number): Promise<void> {
  const replicas = copies ?? defaultCopies(connection);
  const manager = await managerOf(connection);
  const kv = (name: string, options = {}): Promise<unknown> =>
    createUnlessThere(manager, `KV_${name}`, () =>
      new Kvm(connection).create(name, { history: 1, replicas, ...options }),
    );
  // A leaf node has none of its own, but may reach its hub's.
  if (!connection.info?.jetstream)
    await orIfMissing(manager.streams.info(BLOB_STREAM), undefined).catch((error) => {
      throw isDenied(error) ? error : new UserError('the NATS server has no JetStream. Start it with --jetstream.');
    });
  try {
    await Promise.all([
      createUnlessThere(manager, BLOB_STREAM, () => new Objm(connection).create(BUCKET.blobs, { replicas })),
      kv(BUCKET.locks, { ttl: LEASE_MS }),
      kv(BUCKET.secrets),
      kv(BUCKET.certificates),
      // A server that cannot set this much aside has a lower limit of its own.
      kv(BUCKET.state, { max_bytes: MAX_STATE_BYTES }).catch(() => kv(BUCKET.state)),
      kv(BUCKET.domains),
      // With an earlier set of permissions, no nodes are known.
      kv(BUCKET.nodes, { ttl: KNOWN_NODE_MS }).catch((error) => isDenied(error) || Promise.reject(error)),
    ]);
  } catch (error) {
    if (!(error instanceof JetStreamApiError)) throw error;
    const hint =
      replicas > 1 ? ` ${replicas} copies need ${replicas} running servers; --replicas sets another number.` : '';
    throw new UserError(`cannot create Maki's JetStream buckets: ${messageOf(error)}.${hint}`);
  }
}
