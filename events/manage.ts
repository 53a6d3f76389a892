// What `maki queues` reads and does.
import { randomUUID } from 'node:crypto';
import type { MsgRequest, StoredMsg } from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/nats-core';
import { inZone, Timetable } from '../config/cron.ts';
import { messageOf, UserError } from '../config/errors.ts';
import type { CronTrigger, DomainEvents } from '../config/project.ts';
import { BUCKET, Bucket, managerOf, orIfMissing, persistently } from '../sync/bucket.ts';
import { factsOf, type MessageFacts, queueIn, type Shelf, streamOf, subjectOf } from './layout.ts';
import { QueueWriter } from './queue-writer.ts';
import { recordIn, scheduleKey } from './schedule-records.ts';

const SHELVES = ['ready', 'delayed', 'dead'] as const;
/** Dead letters that are sent again leave their shelf this many at a time. */
const RETRIED_AT_ONCE = 100;

export interface QueueState {
  queue: string;
  /** Null if no trigger takes it. */
  function: string | null;
  /** Messages that are ready or running. */
  depth: number;
  /** Since the first of those was sent. */
  ageSeconds: number | null;
  delayed: number;
  dead: number;
}

export interface ScheduleState extends CronTrigger {
  next: string;
  running: string | null;
  last: { due: string; outcome: string } | null;
}

export interface StoredMessage extends MessageFacts {
  sequence: number;
  body: Uint8Array;
}

/** The stored messages of one domain. */
export class QueueShelves {
  readonly #connection: NatsConnection;
  readonly #domain: string;

  constructor(connection: NatsConnection, domain: string) {
    this.#connection = connection;
    this.#domain = domain;
  }

  /** Also has the queues that the release no longer names, while they hold messages. */
  async states({ queues, consumers }: DomainEvents): Promise<QueueState[]> {
    const [ready, delayed, dead] = await Promise.all(SHELVES.map((shelf) => this.#counts(shelf)));
    const names = new Set([...queues, ...ready.keys(), ...delayed.keys(), ...dead.keys()]);
    const stateOf = async (queue: string): Promise<QueueState> => {
      const first = ready.has(queue) ? (await this.messages('ready', queue).next()).value : undefined;
      return {
        queue,
        function: consumers.find((it) => it.queue === queue)?.function ?? null,
        depth: ready.get(queue) ?? 0,
        ageSeconds: first ? Math.max(0, Math.round((Date.now() - first.time) / 1_000)) : null,
        delayed: delayed.get(queue) ?? 0,
        dead: dead.get(queue) ?? 0,
      };
    };
    return Promise.all([...names].sort().map(stateOf));
  }

  /** In the order in which they were stored. */
  async *messages(shelf: Shelf, queue: string): AsyncGenerator<StoredMessage, undefined> {
    const { streams } = await managerOf(this.#connection);
    const [stream, subject] = [streamOf(this.#domain, shelf), subjectOf(this.#domain, shelf, queue)];
    const from = (seq: number): Promise<StoredMsg | null> =>
      persistently(() => orIfMissing(streams.getMessage(stream, { seq, next_by_subj: subject } as MsgRequest), null));
    for (let it = await from(1); it; it = await from(it.seq + 1))
      yield { ...(factsOf(it.header) ?? { id: String(it.seq), time: +it.time }), sequence: it.seq, body: it.data };
  }

  /** Gives the dead letters that there are now their attempts back. Each is removed only after it is stored anew. */
  async retry(queue: string): Promise<number> {
    const writer = new QueueWriter(this.#connection, this.#domain);
    const total = (await this.#counts('dead')).get(queue) ?? 0;
    let [retried, through] = [0, 0];
    const forget = async (): Promise<unknown> => through > 0 && this.#erase('dead', queue, through);
    try {
      for await (const { sequence, body, id, time, contentType, subject, traceparent } of this.messages(
        'dead',
        queue,
      )) {
        if (retried === total) break;
        const facts = { id, time, contentType, subject, traceparent };
        await writer.file({ shelf: 'ready', queue, body, facts, key: randomUUID() });
        through = sequence;
        if (++retried % RETRIED_AT_ONCE === 0) await forget();
      }
    } catch (error) {
      throw new UserError(
        `${retried} of ${total} dead letters were sent again, and the rest stay: ${messageOf(error)}.`,
      );
    } finally {
      await forget();
    }
    return retried;
  }

  async purge(queue: string, deadOnly: boolean): Promise<number> {
    let purged = 0;
    for (const shelf of deadOnly ? (['dead'] as const) : SHELVES) purged += await this.#erase(shelf, queue);
    return purged;
  }

  async #erase(shelf: Shelf, queue: string, through?: number): Promise<number> {
    const { streams } = await managerOf(this.#connection);
    const request = { filter: subjectOf(this.#domain, shelf, queue), ...(through && { seq: through + 1 }) };
    return (await persistently(() => streams.purge(streamOf(this.#domain, shelf), request))).purged;
  }

  async #counts(shelf: Shelf): Promise<Map<string, number>> {
    const { streams } = await managerOf(this.#connection);
    const request = { subjects_filter: subjectOf(this.#domain, shelf, '*') };
    const info = await persistently(() => orIfMissing(streams.info(streamOf(this.#domain, shelf), request), undefined));
    return new Map(Object.entries(info?.state.subjects ?? {}).map(([subject, count]) => [queueIn(subject), count]));
  }
}

export function scheduleStates(
  connection: NatsConnection,
  domain: string,
  { schedules }: DomainEvents,
): Promise<ScheduleState[]> {
  const bucket = new Bucket(connection, BUCKET.schedules);
  const stateOf = async (trigger: CronTrigger): Promise<ScheduleState> => {
    const entry = await persistently(() => orIfMissing(bucket.get(scheduleKey(domain, trigger)), undefined));
    const { running, last } = recordIn(entry) ?? {};
    const shown = (time: number): string => inZone(time, trigger.timezone);
    return {
      ...trigger,
      next: shown(new Timetable(trigger.cron, trigger.timezone).next(Date.now())),
      running: running ? shown(running.due) : null,
      last: last ? { due: shown(last.due), outcome: last.outcome } : null,
    };
  };
  return Promise.all(schedules.map(stateOf));
}
