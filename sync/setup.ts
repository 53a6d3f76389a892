import { JetStreamApiError } from '@nats-io/jetstream';
import { Kvm } from '@nats-io/kv';
import type { NatsConnection } from '@nats-io/nats-core';
import { Objm } from '@nats-io/obj';
import { messageOf, UserError } from '../config/errors.ts';
import { MAX_STATE_BYTES } from '../config/limits.ts';
import { BUCKET, persistently } from './bucket.ts';
import { LEASE_MS } from './lease.ts';

/** Creates the buckets that do not exist yet. By default a NATS cluster keeps three copies, and a lone server one. */
export async function createBuckets(connection: NatsConnection, copies?: number): Promise<void> {
  const replicas = copies ?? (connection.info?.cluster ? 3 : 1);
  const kv = (name: string, options = {}): Promise<unknown> =>
    persistently(() => new Kvm(connection).create(name, { history: 1, replicas, ...options }));
  if (!connection.info?.jetstream) throw new UserError('the NATS server has no JetStream. Start it with --jetstream.');
  try {
    await persistently(() => new Objm(connection).create(BUCKET.blobs, { replicas }));
    await kv(BUCKET.locks, { ttl: LEASE_MS });
    await kv(BUCKET.secrets);
    await kv(BUCKET.certificates);
    // A server that cannot set this much aside has a lower limit of its own.
    await kv(BUCKET.state, { max_bytes: MAX_STATE_BYTES }).catch(() => kv(BUCKET.state));
    await kv(BUCKET.domains);
  } catch (error) {
    if (!(error instanceof JetStreamApiError)) throw error;
    const hint =
      replicas > 1 ? ` ${replicas} copies need ${replicas} running servers; --replicas sets another number.` : '';
    throw new UserError(`cannot create Maki's JetStream buckets: ${messageOf(error)}.${hint}`);
  }
}
