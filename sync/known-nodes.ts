import type { NatsConnection } from '@nats-io/nats-core';
import type { Bus } from '../bus/connect.ts';
import { token } from '../bus/subjects.ts';
import { BUCKET, Bucket, isDenied, isMissingStream, persistently } from './bucket.ts';
import { decodeRecord, encodeRecord, FORMAT } from './formats.ts';

const RENEW_MS = 300_000;
const RETRY_MS = 5_000;

/** A node that has been part of the cluster, and is missed when it does not answer. */
export interface KnownNode {
  format: typeof FORMAT;
  name: string;
  /** When it last wrote this, in ISO 8601. */
  seenAt: string;
}

/** Empty where no node may or can have made itself known. */
export async function knownNodes(connection: NatsConnection, retryMs?: number): Promise<KnownNode[]> {
  try {
    const entries = await persistently(() => new Bucket(connection, BUCKET.nodes).all(), retryMs);
    return entries.map(({ key, value }) => decodeRecord<KnownNode>(value, key));
  } catch (error) {
    if (isDenied(error) || isMissingStream(error)) return [];
    throw error;
  }
}

/** Returns whether it was known. */
export async function forgetNode(connection: NatsConnection, name: string): Promise<boolean> {
  if (!(await knownNodes(connection)).some((node) => node.name === name)) return false;
  await persistently(() => new Bucket(connection, BUCKET.nodes).erase(token(name)));
  return true;
}

/** Keeps this process's node known. The result tries at once if that is due, as after the first sync has made the bucket. */
export function stayKnown(bus: Bus, name: string): () => Promise<void> {
  const bucket = new Bucket(bus.connection, BUCKET.nodes);
  let dueAt = 0;
  const renew = async (): Promise<void> => {
    if (!bus.up || performance.now() < dueAt) return;
    const record = encodeRecord<KnownNode>({ format: FORMAT, name, seenAt: new Date().toISOString() });
    const isSettled = await bucket.put(token(name), record).then(() => true, isDenied);
    if (isSettled) dueAt = performance.now() + RENEW_MS;
  };
  setInterval(renew, RETRY_MS).unref();
  void renew();
  return renew;
}
