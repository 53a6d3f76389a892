// Makes JetStream fit the triggers of a release. Messages stay, whatever release is live.
import { AckPolicy, DiscardPolicy, JetStreamApiError, RetentionPolicy } from '@nats-io/jetstream';
import { Kvm } from '@nats-io/kv';
import { type NatsConnection, nanos } from '@nats-io/nats-core';
import { messageOf, UserError } from '../config/errors.ts';
import * as limits from '../config/limits.ts';
import type { DomainEvents } from '../config/project.ts';
import { BUCKET, Bucket, createUnlessThere, isDenied, managerOf, orIfMissing, persistently } from '../sync/bucket.ts';
import { DELAYS_CONSUMER, type Shelf, streamOf, subjectOf } from './layout.ts';
import { scheduleKey, schedulePrefix } from './schedule-records.ts';

/** Pull requests that may wait at one consumer. Each executor has a few. */
const MAX_WAITING_PULLS = 8_192;
/** JetStream may need an election for a new stream or consumer. */
const CREATE_TIMEOUT_MS = 10_000;

function explain(domain: string, error: unknown): never {
  if (isDenied(error))
    throw new UserError(
      `${domain} has triggers, but NATS does not let this user set them up. Restart the cores on this version, or give your own NATS servers its deploy/nats.conf.`,
    );
  if (!(error instanceof JetStreamApiError)) throw error;
  throw new UserError(`JetStream cannot set up the triggers of ${domain}: ${messageOf(error)}.`);
}

async function putConsumer(
  connection: NatsConnection,
  [domain, shelf, queue]: Parameters<typeof subjectOf>,
  pending: number,
  ifThere: 'keep' | 'update',
): Promise<void> {
  const { consumers } = await managerOf(connection, CREATE_TIMEOUT_MS);
  const [stream, name] = [streamOf(domain, shelf), shelf === 'ready' ? queue : DELAYS_CONSUMER];
  await persistently(async () => {
    const known = await consumers.info(stream, name).catch((error) => {
      if (error?.name !== 'ConsumerNotFoundError') throw error;
    });
    if (known && ifThere === 'update' && known.config.max_ack_pending !== pending)
      await consumers.update(stream, name, { max_ack_pending: pending });
    if (known) return;
    await consumers.add(stream, {
      durable_name: name,
      filter_subject: subjectOf(domain, shelf, queue),
      ack_policy: AckPolicy.Explicit,
      ack_wait: nanos(limits.LOST_MESSAGE_MS),
      max_ack_pending: pending,
      max_waiting: MAX_WAITING_PULLS,
    });
  });
}

async function create(connection: NatsConnection, domain: string, events: DomainEvents): Promise<void> {
  const manager = await managerOf(connection, CREATE_TIMEOUT_MS);
  const replicas = (await persistently(() => manager.streams.info(`KV_${BUCKET.domains}`))).config.num_replicas;
  const addStream = (...shelves: Shelf[]): Promise<unknown> =>
    createUnlessThere(manager, streamOf(domain, shelves[0]), () =>
      manager.streams.add({
        name: streamOf(domain, shelves[0]),
        subjects: shelves.map((shelf) => subjectOf(domain, shelf, '*')),
        retention: RetentionPolicy.Workqueue,
        discard: DiscardPolicy.New,
        max_msgs: limits.MAX_QUEUED_MESSAGES,
        max_bytes: limits.MAX_QUEUED_BYTES,
        max_age: nanos(limits.MAX_MESSAGE_AGE_MS),
        duplicate_window: nanos(limits.DUPLICATE_WINDOW_MS),
        num_replicas: replicas,
      }),
    );
  if (events.schedules.length > 0)
    await createUnlessThere(manager, `KV_${BUCKET.schedules}`, () =>
      new Kvm(connection).create(BUCKET.schedules, { replicas }),
    );
  if (events.queues.length === 0) return;
  await Promise.all([addStream('ready'), addStream('delayed', 'dead')]);
  await Promise.all([
    putConsumer(connection, [domain, 'delayed', '*'], limits.MAX_QUEUED_MESSAGES, 'keep'),
    ...events.consumers.map(({ queue, concurrency }) =>
      putConsumer(connection, [domain, 'ready', queue], concurrency, 'keep'),
    ),
  ]);
}

/** Before a release goes live: adds what it needs, and changes nothing that the live one uses. */
export async function prepareEvents(connection: NatsConnection, domain: string, events?: DomainEvents): Promise<void> {
  if (events) await create(connection, domain, events).catch((error) => explain(domain, error));
}

/** Once it is live, or the domain is removed. A schedule that comes back later has missed nothing. */
export async function settleEvents(connection: NatsConnection, domain: string, events?: DomainEvents): Promise<void> {
  const bucket = new Bucket(connection, BUCKET.schedules);
  const live = new Set(events?.schedules.map((trigger) => scheduleKey(domain, trigger)));
  const listing = persistently(() => orIfMissing(bucket.keys(`${schedulePrefix(domain)}*`), undefined));
  const outdated = (await listing)?.keys.filter((key) => !live.has(key)) ?? [];
  await Promise.all([
    ...outdated.map((key) => persistently(() => bucket.erase(key))),
    ...(events?.consumers ?? []).map(({ queue, concurrency }) =>
      putConsumer(connection, [domain, 'ready', queue], concurrency, 'update'),
    ),
  ]).catch((error) => explain(domain, error));
}

/** Returns how many messages went, or undefined if the domain never had a queue. */
export async function deleteQueues(connection: NatsConnection, domain: string): Promise<number | undefined> {
  const { streams } = await managerOf(connection, CREATE_TIMEOUT_MS);
  let messages: number | undefined;
  for (const stream of [streamOf(domain, 'ready'), streamOf(domain, 'dead')]) {
    const info = await orIfMissing(streams.info(stream), undefined);
    if (info && (await streams.delete(stream))) messages = (messages ?? 0) + info.state.messages;
  }
  return messages;
}
