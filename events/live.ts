import type { NatsConnection } from '@nats-io/nats-core';
import type { DomainEvents } from '../config/project.ts';
import { BlobStore } from '../sync/blob-store.ts';
import { Release } from '../sync/release.ts';

/** A release's triggers and queues, for a process that keeps no replica. */
export async function eventsOf(connection: NatsConnection, release: string): Promise<DomainEvents> {
  const { events } = new Release(release, await new BlobStore(connection).readWhole(release)).manifest;
  return events ?? { schedules: [], consumers: [], queues: [] };
}
