import { Cron } from 'croner';
import { messageOf, UserError } from './errors.ts';

const [SECOND_MS, HOUR_MS, DAY_MS] = [1_000, 3_600_000, 86_400_000];
const NICKNAMES = /^@(yearly|annually|monthly|weekly|daily|midnight|hourly)$/i;

export function isTimeZone(name: string): boolean {
  try {
    return Boolean(new Intl.DateTimeFormat('en', { timeZone: name }));
  } catch {
    return false;
  }
}

/** The ticks of a cron expression in one time zone. Times are in milliseconds since 1970. */
export class Timetable {
  readonly #cron: Cron;
  readonly #timezone: string;
  /** The same on a clock that never changes. Only an expression with fixed times of day has it. */
  readonly #steady: Cron | undefined;

  /** Throws a `UserError` whose message follows the expression. */
  constructor(expression: string, timezone: string) {
    const fields = expression.trim().split(/\s+/);
    if (fields.length !== 5 && fields.length !== 6 && !NICKNAMES.test(expression))
      throw new UserError(`needs five fields, or six with seconds first, but has ${fields.length}`);
    // The library would take these for a date.
    const stranger = /[^\w\s*,/?#+@-]/u.exec(expression)?.[0];
    if (stranger) throw new UserError(`has the character ${JSON.stringify(stranger)}, which no field takes`);
    try {
      this.#cron = new Cron(fields.join(' '), { timezone, fixedTimeRule: 'no-wildcard' });
    } catch (error) {
      throw new UserError(`is not valid: ${messageOf(error).replace(/^CronPattern: |\.$/g, '')}`);
    }
    this.#timezone = timezone;
    const isFixed = !/[*?/]/.test(fields.slice(0, -3).join());
    this.#steady = isFixed && timezone !== 'UTC' ? new Cron(fields.join(' '), { utcOffset: 0 }) : undefined;
    if (this.next(Date.now()) === Infinity) throw new UserError('names a day that never comes');
  }

  /** The first tick after `time`. */
  next(time: number): number {
    return Math.min(this.#cron.nextRun(new Date(time))?.getTime() ?? Infinity, this.#skippedAtMidnight(time));
  }

  /** The last tick after `after`, up to `until`. It looks back in growing steps, as very many may lie between. */
  latest(after: number, until: number): number | undefined {
    if (this.next(after) > until) return undefined;
    let tick = Infinity;
    for (let span = SECOND_MS; tick > until; span *= 2) tick = this.next(Math.max(after, until - span));
    for (let next = this.next(tick); next <= until; next = this.next(tick)) tick = next;
    return tick;
  }

  /** Where the clock jumps from 23:00 to midnight, as in Greenland, the library drops a tick that it skips. */
  #skippedAtMidnight(time: number): number {
    const offsetAt = (at: number): number => Date.parse(`${inZone(at, this.#timezone).slice(0, 19)}Z`) - at;
    const second = time - (time % SECOND_MS);
    const shown = this.#steady?.nextRun(new Date(second + offsetAt(second)));
    if (shown?.getUTCHours() !== 23) return Infinity;
    const hour = +shown - (+shown % HOUR_MS);
    const jump = hour - offsetAt(hour - DAY_MS);
    return offsetAt(jump) > offsetAt(jump - SECOND_MS) ? jump : Infinity;
  }
}

/** In ISO 8601, as a clock in that zone shows it: `2030-07-01T06:00:00+02:00`. */
export function inZone(time: number, timeZone: string): string {
  const text = new Date(time).toLocaleString('sv', { timeZone, timeZoneName: 'longOffset' });
  const [date, clock, offset] = text.replace('\u2212', '-').split(' ');
  return `${date}T${clock}${offset.slice('GMT'.length).replace(/^(\+00:00)?$/, 'Z')}`;
}
