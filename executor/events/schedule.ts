import { setTimeout as sleep } from 'node:timers/promises';
import type { Bus } from '../../bus/connect.ts';
import { Timetable } from '../../config/cron.ts';
import { LOST_TICK_MS, MAX_LOST_ATTEMPTS } from '../../config/limits.ts';
import type { CronTrigger } from '../../config/project.ts';
import { recordIn, type ScheduleRecord, scheduleId, scheduleKey } from '../../events/schedule-records.ts';
import { BUCKET, Bucket, describeFailure, persistently } from '../../sync/bucket.ts';
import { encodeRecord, FORMAT } from '../../sync/formats.ts';
import { Pointers } from '../../sync/pointers.ts';
import type { Release } from '../../sync/release.ts';
import type { EventRunner } from './runner.ts';

const LOOK_AGAIN_MS = 1_000;
/** The clock may be set, or the machine suspended, during a long wait. */
const LONGEST_SLEEP_MS = 30_000;
const RENEW_MS = LOST_TICK_MS / 6;
/** A run that cannot show that it lives is ended before another executor would take it for lost. */
const GIVE_UP_MS = LOST_TICK_MS - RENEW_MS;

type Running = NonNullable<ScheduleRecord['running']>;

export interface ScheduleOptions {
  bus: Bus;
  /** This executor's. */
  id: string;
  runner: EventRunner;
  trigger: CronTrigger;
}

/** One cron trigger on one executor. Every executor has it, and the first to claim a tick in its record runs that. */
export class Schedule {
  /** The release that this executor serves. */
  release: Release;
  /** Resolves once it has been stopped, and its run has ended. */
  readonly ended: Promise<void>;
  readonly #options: ScheduleOptions;
  readonly #timetable: Timetable;
  readonly #bucket: Bucket;
  readonly #key: string;
  readonly #stopping = new AbortController();
  /** The record of another's run, and since when it has stood unchanged, by our own clock. */
  #watched = { revision: 0, since: 0 };

  constructor(options: ScheduleOptions, release: Release) {
    const { bus, trigger } = options;
    this.#options = options;
    this.release = release;
    this.#timetable = new Timetable(trigger.cron, trigger.timezone);
    this.#bucket = new Bucket(bus.connection, BUCKET.schedules);
    this.#key = scheduleKey(release.manifest.domain, trigger);
    this.ended = this.#keep();
  }

  stop(): void {
    this.#stopping.abort();
  }

  async #keep(): Promise<void> {
    const { signal } = this.#stopping;
    for (let hasComplained = false; !signal.aborted; ) {
      let wakeAt: number;
      try {
        wakeAt = await this.#step();
        hasComplained = false;
      } catch (error) {
        if (!hasComplained) this.#tell('warn', `waits for JetStream: ${describeFailure(error)}`);
        hasComplained = true;
        wakeAt = Date.now() + LOOK_AGAIN_MS;
      }
      while (Date.now() < wakeAt && !signal.aborted)
        await sleep(Math.min(wakeAt - Date.now(), LONGEST_SLEEP_MS), undefined, { signal, ref: false }).catch(() => {});
    }
  }

  /** Runs a tick if one is ours to run. Returns when to look again. */
  async #step(): Promise<number> {
    const entry = await this.#bucket.get(this.#key);
    const [record, revision = 0, now] = [recordIn(entry), entry?.revision, Date.now()];
    const lost = record?.running;
    if (lost && this.#watched.revision !== revision) this.#watched = { revision, since: performance.now() };
    if (lost && performance.now() - this.#watched.since < LOST_TICK_MS) return now + LOOK_AGAIN_MS;
    // Of all that were missed, only the latest runs.
    const due = lost?.due ?? (record && this.#timetable.latest(record.doneUntil, now));
    if (record && due === undefined) return this.#timetable.next(Math.max(now, record.doneUntil));

    // This executor may be behind a release that no longer has the trigger.
    const { release } = this;
    const pointer = await new Pointers(this.#options.bus.connection).get(release.manifest.domain);
    if (pointer?.release !== release.id || this.#stopping.signal.aborted) return now + LOOK_AGAIN_MS;
    if (!record || due === undefined) {
      await this.#write({ format: FORMAT, doneUntil: Math.min(now, Date.parse(pointer.at)) }, 0);
    } else if (lost && lost.attempt >= MAX_LOST_ATTEMPTS) {
      if (await this.#write(finished(due, 'lost'), revision)) this.#tell('error', 'lost its executor in each attempt');
    } else {
      const running = { due, attempt: (lost?.attempt ?? 0) + 1, executor: this.#options.id };
      await this.#claimAndRun({ ...record, running }, revision, release);
    }
    return now;
  }

  async #claimAndRun(record: ScheduleRecord & { running: Running }, before: number, release: Release): Promise<void> {
    const { runner, trigger, id: executor } = this.#options;
    const { due, attempt } = record.running;
    const [lost, over] = [new AbortController(), new AbortController()];
    let giveUp: NodeJS.Timeout | undefined;
    let revision = before;
    /** Returns false if the run is another's. */
    const write = async (next: ScheduleRecord): Promise<boolean> => {
      const askedAt = performance.now();
      const written = await this.#write(next, revision);
      if (written === undefined) {
        const entry = await this.#bucket.get(this.#key);
        const running = recordIn(entry)?.running;
        // Our own last write may have been stored with its answer lost.
        const isOurs = running?.executor === executor && running.due === due && running.attempt === attempt;
        if (!entry) clearTimeout(giveUp);
        if (!entry || !isOurs) return false;
        revision = entry.revision;
        return write(next);
      }
      revision = written;
      clearTimeout(giveUp);
      giveUp = setTimeout(() => lost.abort(), askedAt + GIVE_UP_MS - performance.now());
      return true;
    };
    if (!(await persistently(() => write(record)))) return;

    const renew = async (): Promise<void> => {
      const isOn = (): Promise<boolean> => sleep(RENEW_MS, true, { signal: over.signal }).catch(() => false);
      while ((await isOn()) && (await write(record).catch(() => true)));
    };
    const renewing = renew();
    const id = `${scheduleId(trigger)}-${due / 1_000}`;
    const envelope = {
      type: 'cron',
      host: release.manifest.domain,
      subject: trigger.cron,
      id,
      time: due,
      attempt,
      bodyBytes: 0,
    } as const;
    const call = await runner.attempt({ release, component: trigger.function, envelope }, lost.signal);
    over.abort();
    await renewing;
    try {
      const wasCutOff = !call.isAcknowledged && call.failure?.kind === 'aborted';
      const outcome = call.isAcknowledged ? 'ok' : call.reason;
      if (wasCutOff) return this.#tell('warn', 'was stopped, as JetStream is out of reach', call.requestId);
      if (!call.isAcknowledged) this.#tell('error', `failed (${outcome})`, call.requestId);
      await persistently(() => write(finished(due, outcome)));
    } finally {
      clearTimeout(giveUp);
    }
  }

  #write(record: ScheduleRecord, revision: number): Promise<number | undefined> {
    return this.#bucket.put(this.#key, encodeRecord(record), revision);
  }

  #tell(level: 'warn' | 'error', what: string, requestId?: string): void {
    const { runner, trigger } = this.#options;
    const event = { release: this.release, component: trigger.function };
    runner.tell(event, level, `the schedule "${trigger.cron}" ${what}`, requestId);
  }
}

function finished(due: number, outcome: string): ScheduleRecord {
  return { format: FORMAT, doneUntil: due, last: { due, outcome } };
}
