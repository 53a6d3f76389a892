import type { Bus } from '../../bus/connect.ts';
import { messageOf } from '../../config/errors.ts';
import { EventRecorder } from '../../events/recorder.ts';
import { scheduleKey } from '../../events/schedule-records.ts';
import type { Release } from '../../sync/release.ts';
import type { Telemetry } from '../../telemetry/process.ts';
import { DomainQueues, type DomainQueuesOptions } from './domain-queues.ts';
import { EventRunner, type EventRunnerOptions } from './runner.ts';
import { Schedule } from './schedule.ts';

export interface TriggersOptions extends Pick<EventRunnerOptions, 'ledger' | 'log' | 'serve'> {
  bus: Bus;
  telemetry: Telemetry;
  logsEach: boolean;
  backlogMs(): number;
}

/** Keeps an executor's schedules and queues in step with the releases that it serves. */
export class Triggers {
  readonly #shared: DomainQueuesOptions & { id: string };
  readonly #queues = new Map<string, DomainQueues>();
  readonly #schedules = new Map<string, Map<string, Schedule>>();
  readonly #ending = new Set<Promise<unknown>>();
  #isStopped = false;

  constructor({ bus, telemetry: { id, metrics, log }, logsEach, backlogMs, ...running }: TriggersOptions) {
    const recorder = new EventRecorder(metrics, logsEach ? log : undefined);
    const dead = metrics.counter('maki_dead_letters_total', 'Messages whose last attempt failed');
    const runner = new EventRunner({ ...running, id, recorder });
    this.#shared = {
      id,
      bus,
      runner,
      backlogMs,
      ledger: running.ledger,
      onDead: (domain, queue) => dead({ domain, queue }).value++,
    };
  }

  /** With no release, the domain is gone. */
  follow(domain: string, release: Release | undefined): void {
    if (this.#isStopped || !(release?.manifest.events || this.#queues.has(domain))) return;
    const queues = this.#queues.get(domain) ?? new DomainQueues(this.#shared, domain);
    this.#queues.set(domain, queues);
    this.#await(queues.follow(release));
    this.#followSchedules(domain, release);
  }

  /** Takes no more events, and resolves when those that it has are done. */
  async stop(): Promise<void> {
    for (const domain of this.#queues.keys()) this.follow(domain, undefined);
    this.#isStopped = true;
    await Promise.all(this.#ending);
  }

  #followSchedules(domain: string, release: Release | undefined): void {
    const [before, after] = [this.#schedules.get(domain), new Map<string, Schedule>()];
    for (const trigger of release?.manifest.events?.schedules ?? []) {
      const [key, live] = [scheduleKey(domain, trigger), release as Release];
      try {
        const schedule = before?.get(key) ?? new Schedule({ ...this.#shared, trigger }, live);
        schedule.release = live;
        after.set(key, schedule);
      } catch (error) {
        // This machine may not know a zone that the deployer's does.
        const text = `the schedule "${trigger.cron}" cannot run here: ${messageOf(error)}`;
        this.#shared.runner.tell({ release: live, component: trigger.function }, 'error', text);
      }
    }
    for (const [key, schedule] of before ?? []) {
      if (after.has(key)) continue;
      schedule.stop();
      this.#await(schedule.ended);
    }
    this.#schedules.set(domain, after);
  }

  #await(work: Promise<void>): void {
    const ending: Promise<unknown> = work.then(() => this.#ending.delete(ending));
    this.#ending.add(ending);
  }
}
