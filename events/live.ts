import type { NatsConnection } from '@nats-io/nats-core';
import type { DomainEvents } from '../config/project.ts';
import { BlobStore } from '../sync/blob-store.ts';

/** A release's triggers and queues, for a process that keeps no replica. */
export async function eventsOf(connection: NatsConnection, release: string): Promise<DomainEvents> {
  const { events } = (await new BlobStore(connection).readRelease(release)).manifest;
  return events ?? { schedules: [], consumers: [], queues: [] };
}
