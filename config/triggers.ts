import { posix } from 'node:path';
import { Timetable } from './cron.ts';
import type { Document, KeyPath, Values } from './document.ts';
import { messageOf } from './errors.ts';
import { TRIGGER } from './keys.ts';
import {
  DEFAULT_CONCURRENCY,
  DEFAULT_MAX_ATTEMPTS,
  MAX_QUEUES_PER_DOMAIN,
  MAX_SCHEDULES_PER_DOMAIN,
} from './limits.ts';
import type { CronTrigger, Domain, DomainEvents, QueueTrigger } from './project.ts';

type Keys = Values<typeof TRIGGER>;
type Report = (key: keyof Keys, problem: string) => void;

const KEYS_OF = { cron: ['timezone'], queue: ['max_attempts', 'concurrency'] } as const;

function findFunction(given: string, functions: Domain['functions'], report: Report): string {
  const path = posix.join('/', given);
  const paths = [...new Set(functions.map(({ settings }) => settings.path))];
  const known = paths.length > 0 ? `Its functions: ${paths.map((it) => it.slice(1)).join(', ')}.` : 'It has none.';
  if (!paths.includes(path))
    report('function', `${JSON.stringify(given)} is not the path of a function of this domain. ${known}`);
  return path;
}

function readCron({ cron = '', timezone = 'UTC' }: Keys, path: string, report: Report): CronTrigger {
  try {
    new Timetable(cron, timezone);
  } catch (error) {
    report('cron', `the cron expression ${JSON.stringify(cron)} ${messageOf(error)}.`);
  }
  return { function: path, cron, timezone };
}

function readQueue({ queue = '', max_attempts, concurrency }: Keys, path: string): QueueTrigger {
  const maxAttempts = max_attempts ?? DEFAULT_MAX_ATTEMPTS;
  return { function: path, queue, maxAttempts, concurrency: concurrency ?? DEFAULT_CONCURRENCY };
}

/** `at` is the domain's table. Undefined if the domain has no trigger and no queue. */
export function readEvents(
  document: Document,
  at: KeyPath,
  tables: unknown[],
  functions: Domain['functions'],
  warnings: string[],
): DomainEvents | undefined {
  const events: DomainEvents = { schedules: [], consumers: [], queues: [] };
  const taken = new Map<string, string>();
  const called = new Set<string>();
  for (const [index, table] of tables.entries()) {
    const here = [...at, 'triggers', index];
    const report: Report = (key, problem) => document.report([...here, key], problem);
    const keys = document.read(table, here, TRIGGER);
    const path = keys.function === undefined ? '' : findFunction(keys.function, functions, report);
    called.add(path);
    const [kind, second] = (['cron', 'queue'] as const).filter((key) => Object.hasOwn(table as object, key));
    if (!kind) document.report(here, 'a trigger needs cron or queue. Add a line such as: cron = "0 6 * * *"');
    if (second) report(second, 'queue cannot stand beside cron. Give each a [[domain.triggers]] of its own.');
    if (!kind || second || keys[kind] === undefined) continue;
    const other = kind === 'cron' ? 'queue' : 'cron';
    for (const key of KEYS_OF[other]) if (key in keys) report(key, `${key} has no effect without ${other}. Remove it.`);

    if (kind === 'cron') events.schedules.push(readCron(keys, path, report));
    else events.consumers.push(readQueue(keys, path));
    const name = kind === 'cron' ? JSON.stringify(events.schedules.at(-1)) : (keys.queue as string);
    const what = kind === 'cron' ? 'has this schedule' : `takes the queue ${name}`;
    if (taken.has(name)) report(kind, `the trigger at ${taken.get(name)} already ${what}. Remove one.`);
    else taken.set(name, document.where([...here, kind]));
  }

  const queues = new Set(events.consumers.map(({ queue }) => queue));
  for (const { settings, main, where } of functions) {
    if (!settings.route && !called.has(settings.path))
      warnings.push(`${where}: ${settings.path.slice(1)} has no route and no trigger, so nothing calls it.`);
    for (const queue of Object.values(main?.queues ?? {})) {
      if (!queues.has(queue)) warnings.push(`${where}: no trigger takes the queue ${queue}, so its messages wait.`);
      queues.add(queue);
    }
  }
  events.queues = [...queues];
  for (const [noun, count, limit] of [
    ['queues', queues.size, MAX_QUEUES_PER_DOMAIN],
    ['schedules', events.schedules.length, MAX_SCHEDULES_PER_DOMAIN],
  ] as const)
    if (count > limit) document.report(at, `the domain has ${count} ${noun}, but the limit is ${limit}.`);
  return queues.size + events.schedules.length > 0 ? events : undefined;
}
