import { z } from 'zod';
import { MAX_CONCURRENCY, MOST_ATTEMPTS } from '../../config/limits.ts';
import type { Outline } from './outline.ts';

/** Cloudflare counts them from 1, and cron from 0. */
const WEEKDAYS = ['SUN', 'MON', 'TUE', 'WED', 'THU', 'FRI', 'SAT'];
const USUAL_RETRIES = 3;

const count = z.int().min(0).nullish();
export const EVENT_KEYS = {
  triggers: z.looseObject({ crons: z.array(z.string()).optional() }).optional(),
  queues: z
    .looseObject({
      producers: z.array(z.looseObject({ binding: z.string(), queue: z.string() })).optional(),
      consumers: z.array(z.looseObject({ queue: z.string(), max_retries: count, max_concurrency: count })).optional(),
    })
    .optional(),
};

/** A step and the number of an occurrence are no days. */
function withNamedDays(cron: string): string {
  const fields = cron.trim().split(/\s+/);
  const days = fields[4]?.replace(
    /(?<![/#\d])([1-7])(L?)(?!\d)/gi,
    (_, day, last) => WEEKDAYS[day - 1] + (last && '#L'),
  );
  return fields.length === 5 ? fields.with(4, days).join(' ') : cron;
}

export function eventsFrom(
  { triggers, queues }: z.infer<z.ZodObject<typeof EVENT_KEYS>>,
  notes: string[],
): Pick<Outline, 'bindings' | 'triggers'> {
  const noteAll = (keys: object, queue: string): void => {
    for (const key of Object.keys(keys)) notes.push(`${key} of the queue ${queue}: Maki has nothing like it`);
  };
  const bindings = (queues?.producers ?? []).map(({ binding, queue, ...others }) => {
    noteAll(others, queue);
    return [binding, `queue:${queue}`];
  });
  const consumers = (queues?.consumers ?? []).map(({ queue, max_retries, max_concurrency, ...others }) => {
    noteAll(others, queue);
    const concurrency = max_concurrency && { concurrency: Math.min(max_concurrency, MAX_CONCURRENCY) };
    return { queue, max_attempts: Math.min((max_retries ?? USUAL_RETRIES) + 1, MOST_ATTEMPTS), ...(concurrency || {}) };
  });
  const schedules = (triggers?.crons ?? []).map((given) => {
    const cron = withNamedDays(given);
    if (cron !== given) notes.push(`the text of the cron "${given}": event.cron is "${cron}", which has the same days`);
    return { cron };
  });
  return { bindings: Object.fromEntries(bindings), triggers: [...schedules, ...consumers] };
}
