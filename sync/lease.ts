import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { NatsConnection } from '@nats-io/nats-core';
import { UserError } from '../config/errors.ts';
import { MAX_LEASE_WAIT_MS } from '../config/limits.ts';
import { BUCKET, Bucket, persistently } from './bucket.ts';

/** A lease that is not renewed for this long is gone, so a killed command holds nobody up for longer. */
export const LEASE_MS = 30_000;

export type Activity = 'sync' | 'gc';

/** Throws unless the lease has been held without a break. Await it before each step that relies on the lease. */
export type AssertHeld = () => Promise<void>;

/**
 * Any number of syncs may run at once, but none beside a gc. Each side writes its own key and then looks for the
 * other's, so of two that start together at least one sees the other. Then gc steps back and sync waits.
 */
export async function withLease<T>(
  connection: NatsConnection,
  activity: Activity,
  onWait: () => void,
  work: (assertHeld: AssertHeld) => Promise<T>,
): Promise<T> {
  const locks = new Bucket(connection, BUCKET.locks, LEASE_MS / 4);
  const key = `${activity}.${randomUUID()}`;
  const other = activity === 'sync' ? 'gc' : 'sync';
  let renewedAt = Date.now();
  let lapsed = false;
  const renew = async (): Promise<void> => {
    const startedAt = Date.now();
    await persistently(() => locks.put(key, ''));
    lapsed ||= Date.now() - renewedAt > LEASE_MS * 0.9;
    renewedAt = Math.max(renewedAt, startedAt);
  };

  for (const giveUpAt = Date.now() + MAX_LEASE_WAIT_MS; ; await sleep(200 + 300 * Math.random())) {
    await renew();
    if (!(await persistently(() => locks.next(`${other}.*`, 1)))) break;
    if (activity === 'gc') await locks.erase(key);
    if (Date.now() > giveUpAt) throw new UserError(`another ${other} has been running for too long. Try again later.`);
    onWait();
  }
  lapsed = false;
  const timer = setInterval(() => renew().catch(() => {}), LEASE_MS / 6);
  try {
    return await work(async () => {
      if (Date.now() - renewedAt > LEASE_MS / 3) await renew();
      if (lapsed) throw new UserError(`the ${activity} lost touch with NATS for too long, and stopped. Run it again.`);
    });
  } finally {
    clearInterval(timer);
    await locks.erase(key).catch(() => {});
  }
}
