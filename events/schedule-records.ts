// One record for each schedule says which tick ran last, and which runs now. Executors take turns by compare-and-set.
import { token } from '../bus/subjects.ts';
import type { CronTrigger } from '../config/project.ts';
import type { BucketEntry } from '../sync/bucket.ts';
import { decodeRecord, type FORMAT, sha256, shortId } from '../sync/formats.ts';

/** Times are in milliseconds since 1970. */
export interface ScheduleRecord {
  format: typeof FORMAT;
  /** No tick up to this time is run any more. */
  doneUntil: number;
  /** Its executor writes the record again and again, to show that it lives. */
  running?: { due: number; attempt: number; executor: string };
  last?: { due: number; outcome: string };
}

export const schedulePrefix = (domain: string): string => `${token(domain)}.`;

/** A trigger with another function, expression or zone is another schedule. */
export function scheduleId({ function: path, cron, timezone }: CronTrigger): string {
  return shortId(sha256(Buffer.from(JSON.stringify([path, cron, timezone]))));
}

export const scheduleKey = (domain: string, trigger: CronTrigger): string =>
  schedulePrefix(domain) + scheduleId(trigger);

export function recordIn(entry: BucketEntry | undefined): ScheduleRecord | undefined {
  return entry && decodeRecord<ScheduleRecord>(entry.value, `the record of the schedule ${entry.key}`);
}
