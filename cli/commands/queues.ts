import { isUtf8 } from 'node:buffer';
import { existsSync } from 'node:fs';
import type { NatsConnection } from '@nats-io/nats-core';
import { MAX_MESSAGE_BYTES } from '../../config/limits.ts';
import { loadProject } from '../../config/load.ts';
import type { DomainEvents } from '../../config/project.ts';
import { eventsOf } from '../../events/live.ts';
import { QueueShelves, type QueueState, type ScheduleState, scheduleStates } from '../../events/manage.ts';
import { QueueWriter } from '../../events/queue-writer.ts';
import { checkQueue } from '../../events/refusal.ts';
import { chooseDomain } from '../../sync/manage.ts';
import { Pointers } from '../../sync/pointers.ts';
import { inCluster } from '../connection.ts';
import type { Flags } from '../flags.ts';
import { readInput } from '../input.ts';
import { count, print, table, tablesOf } from '../output.ts';

const SHOWN_CHARACTERS = 60;

type QueueFlags = Flags & { domain?: string };

interface Found {
  connection: NatsConnection;
  domain: string;
  events: DomainEvents;
  shelves: QueueShelves;
}

function domainOfProject(config: string): string | undefined {
  const domains = existsSync(config) ? loadProject(config, { built: false }).domains : [];
  return domains.length === 1 ? domains[0].name : undefined;
}

function inDomain<T>(flags: QueueFlags, work: (found: Found) => Promise<T>): Promise<T> {
  const name = flags.domain ?? domainOfProject(flags.config);
  return inCluster(flags, async (connection) => {
    const { domain, release } = chooseDomain(await new Pointers(connection).all(), name);
    const events = await eventsOf(connection, release);
    return work({ connection, domain, events, shelves: new QueueShelves(connection, domain) });
  });
}

/** Also takes a queue that the live release no longer names, while it holds messages. */
function inQueue<T>(
  queue: string,
  flags: QueueFlags,
  work: (shelves: QueueShelves) => Promise<T>,
): Promise<T & { domain: string; queue: string }> {
  return inDomain(flags, async ({ domain, events, shelves }) => {
    checkQueue(
      queue,
      (await shelves.states(events)).map((it) => it.queue),
    );
    return { domain, queue, ...(await work(shelves)) };
  });
}

interface SendFlags extends QueueFlags {
  body?: string;
  file?: string;
  contentType?: string;
  id?: string;
  delayMs?: number;
}

export async function send(queue: string, flags: SendFlags): Promise<void> {
  const { file, contentType, id, delayMs } = flags;
  const body = file === undefined ? Buffer.from(flags.body ?? '') : await readInput(file, MAX_MESSAGE_BYTES);
  const result = await inDomain(flags, async ({ connection, domain, events }) => {
    checkQueue(queue, events.queues);
    const receipt = await new QueueWriter(connection, domain).send(queue, { body, contentType, id, delayMs });
    return { domain, queue, id: receipt.id, duplicate: receipt.duplicate };
  });
  print(flags.json, result, ({ duplicate, id }) =>
    duplicate
      ? `${queue} took a message with this id a short while ago, so this one is left out.`
      : `Stored in ${queue}, as ${JSON.stringify(id)}.`,
  );
}

function duration(seconds: number): string {
  const [amount, unit] = seconds < 120 ? [1, 's'] : seconds < 7_200 ? [60, 'min'] : [3_600, 'h'];
  return `${Math.floor(seconds / amount)} ${unit}`;
}

function describe({
  domain,
  queues,
  schedules,
}: {
  domain: string;
  queues: QueueState[];
  schedules: ScheduleState[];
}): string {
  const ofQueues = queues.map((it) => [
    it.queue,
    it.function?.slice(1) ?? '(no trigger)',
    String(it.depth),
    it.ageSeconds === null ? '' : duration(it.ageSeconds),
    String(it.delayed),
    String(it.dead),
  ]);
  const ofSchedules = schedules.map(({ cron, function: path, next, running, last }) => [
    cron,
    path.slice(1),
    next,
    running ? `${running} (running)` : last ? `${last.due} (${last.outcome})` : 'never',
  ]);
  const tables = [
    [['QUEUE', 'FUNCTION', 'DEPTH', 'AGE', 'DELAYED', 'DEAD'], ...ofQueues],
    [['SCHEDULE', 'FUNCTION', 'NEXT RUN', 'LAST RUN'], ...ofSchedules],
  ];
  return tablesOf(tables) || `${domain} has no queue and no schedule.`;
}

export async function list(flags: QueueFlags): Promise<void> {
  const result = await inDomain(flags, async ({ connection, domain, events, shelves }) => {
    const [queues, schedules] = await Promise.all([shelves.states(events), scheduleStates(connection, domain, events)]);
    return { domain, queues, schedules };
  });
  print(flags.json, result, describe);
}

export async function dead(queue: string, flags: QueueFlags & { limit: number }): Promise<void> {
  const result = await inQueue(queue, flags, async (shelves) => {
    const letters = [];
    for await (const { id, time, attempts = 0, reason = '', contentType, body } of shelves.messages('dead', queue)) {
      const content = isUtf8(body)
        ? { body: Buffer.from(body).toString() }
        : { bodyBase64: Buffer.from(body).toString('base64') };
      if (
        letters.push({ id, time: new Date(time).toISOString(), attempts, reason, contentType, ...content }) ===
        flags.limit
      )
        break;
    }
    return { letters };
  });
  print(flags.json, result, ({ letters }) => {
    const rows = letters.map((it) => [
      it.id,
      it.time,
      String(it.attempts),
      it.reason,
      (it.body ?? '(not text)').slice(0, SHOWN_CHARACTERS),
    ]);
    return rows.length > 0
      ? table([['ID', 'SENT', 'ATTEMPTS', 'LAST FAILURE', 'BODY'], ...rows])
      : `${queue} has no dead letter.`;
  });
}

export async function retry(queue: string, flags: QueueFlags): Promise<void> {
  const result = await inQueue(queue, flags, async (shelves) => ({ retried: await shelves.retry(queue) }));
  print(flags.json, result, ({ retried }) => `Sent ${count(retried, 'dead letter')} to ${queue} again.`);
}

export async function purge(queue: string, flags: QueueFlags & { dead?: boolean }): Promise<void> {
  const result = await inQueue(queue, flags, async (shelves) => ({
    purged: await shelves.purge(queue, flags.dead ?? false),
  }));
  print(
    flags.json,
    result,
    ({ purged }) => `Deleted ${count(purged, flags.dead ? 'dead letter' : 'message')} of ${queue}.`,
  );
}
