import { setTimeout as sleep } from 'node:timers/promises';
import type { Bus } from '../../bus/connect.ts';
import { messageOf } from '../../config/errors.ts';
import { FIRST_BACKOFF_MS, MAX_BACKOFF_MS, MAX_DELAY_MS, MAX_LOST_ATTEMPTS } from '../../config/limits.ts';
import type { QueueTrigger } from '../../config/project.ts';
import { DELAYS_CONSUMER, type MessageFacts, type Shelf, streamOf } from '../../events/layout.ts';
import { QueueWriter } from '../../events/queue-writer.ts';
import type { Ledger } from '../../ledger/ledger.ts';
import type { Release } from '../../sync/release.ts';
import type { Delivery } from './delivery.ts';
import { Puller } from './puller.ts';
import type { EventRunner } from './runner.ts';

/** How long a message waits before another try to move it to a shelf that was full or out of reach. */
const MOVE_AGAIN_MS = 2_000;
const DELAYED_AT_ONCE = 64;

export interface DomainQueuesOptions {
  bus: Bus;
  ledger: Ledger;
  runner: EventRunner;
  backlogMs(): number;
  onDead(domain: string, queue: string): void;
}

/** Takes one domain's messages: it runs those that are ready, and moves each on to where it belongs next. */
export class DomainQueues {
  readonly #options: DomainQueuesOptions;
  readonly #domain: string;
  readonly #writer: QueueWriter;
  readonly #pullers = new Map<string, Puller>();
  readonly #leaving = new Set<Promise<unknown>>();
  #release: Release | undefined;

  constructor(options: DomainQueuesOptions, domain: string) {
    this.#options = options;
    this.#domain = domain;
    this.#writer = new QueueWriter(options.bus.connection, domain);
  }

  /** Messages go to this release from now on, or with none to other executors. Resolves when the rest is settled. */
  async follow(release: Release | undefined): Promise<void> {
    const { queues = [], consumers = [] } = release?.manifest.events ?? {};
    const wanted = [...consumers.map(({ queue }) => queue), ...(queues.length > 0 ? [DELAYS_CONSUMER] : [])];
    this.#release = release;
    for (const [name, puller] of this.#pullers) {
      if (wanted.includes(name)) continue;
      const leaving: Promise<unknown> = puller.stop().then(() => this.#leaving.delete(leaving));
      this.#leaving.add(leaving);
      this.#pullers.delete(name);
    }
    for (const name of wanted) if (!this.#pullers.has(name)) this.#pullers.set(name, this.#pull(name));
    await Promise.all(this.#leaving);
  }

  #pull(consumer: string): Puller {
    const [{ bus, ledger, backlogMs }, domain, isReady] = [this.#options, this.#domain, consumer !== DELAYS_CONSUMER];
    return new Puller({
      ...{ bus, ledger, backlogMs, domain, consumer, stream: streamOf(domain, isReady ? 'ready' : 'delayed') },
      most: () => (isReady ? (this.#triggerOf(consumer)?.concurrency ?? 0) : DELAYED_AT_ONCE),
      handle: (delivery) => (isReady ? this.#run(delivery) : this.#moveWhenDue(delivery)),
    });
  }

  #triggerOf(queue: string): QueueTrigger | undefined {
    return this.#release?.manifest.events?.consumers.find((it) => it.queue === queue);
  }

  async #run(delivery: Delivery): Promise<void> {
    const { queue, body, facts } = delivery;
    const [{ runner }, release, trigger] = [this.#options, this.#release, this.#triggerOf(queue)];
    if (!release || !trigger) return delivery.putBack(0);
    const { id, time, contentType, subject, traceparent } = facts;
    const attempt = (facts.attempts ?? 0) + delivery.count;
    const envelope = {
      type: 'queue',
      host: this.#domain,
      source: queue,
      id,
      time,
      attempt,
      contentType,
      subject,
      bodyBytes: body.length,
    } as const;
    const event = { release, component: trigger.function, envelope, body, traceparent };
    // An attempt that was lost may never have begun, so the last one allowed is not the last one made.
    const call = attempt > trigger.maxAttempts + MAX_LOST_ATTEMPTS ? undefined : await runner.attempt(event);
    if (call?.isAcknowledged) return delivery.acknowledge();

    const failed = { ...facts, attempts: attempt, reason: call?.reason ?? 'its executors were lost' };
    const tell = (level: 'warn' | 'error', next: string): void =>
      runner.tell(
        event,
        level,
        `attempt ${attempt} at the message ${id} of ${queue} failed (${failed.reason}), and ${next}`,
        call?.requestId,
      );
    if (attempt >= trigger.maxAttempts) return this.#bury(delivery, failed, (next) => tell('error', next));
    const backOffMs = Math.min(FIRST_BACKOFF_MS * 2 ** (attempt - 1), MAX_BACKOFF_MS);
    const pauseMs = Math.min(call?.retryAfterMs ?? backOffMs, MAX_DELAY_MS);
    tell('warn', `the next is in ${Math.round(pauseMs / 1_000)} s`);
    // Unless the order matters, it waits aside, and leaves its place among the running ones to another.
    const staysPut = trigger.concurrency === 1;
    if (staysPut || (await this.#move(delivery, 'delayed', { ...failed, due: Date.now() + pauseMs })))
      delivery.putBack(pauseMs);
  }

  /** While there is no room among the dead letters, the message stays in its queue. */
  async #bury(delivery: Delivery, facts: MessageFacts, tell: (next: string) => void): Promise<void> {
    let problem = await this.#move(delivery, 'dead', facts);
    if (problem) tell(`it cannot become a dead letter yet: ${problem}`);
    while (problem && this.#triggerOf(delivery.queue)) {
      await sleep(MOVE_AGAIN_MS);
      problem = await this.#move(delivery, 'dead', facts);
    }
    if (problem) return delivery.putBack(MOVE_AGAIN_MS);
    tell('it is kept as a dead letter');
    this.#options.onDead(this.#domain, delivery.queue);
  }

  async #moveWhenDue(delivery: Delivery): Promise<void> {
    const { due = 0, ...facts } = delivery.facts;
    if (due > Date.now()) return delivery.putBack(due - Date.now());
    if (!(await this.#move(delivery, 'ready', facts))) return;
    // Holding it keeps all the others that are due from trying too.
    await sleep(MOVE_AGAIN_MS);
    delivery.putBack(0);
  }

  /** Stores it there, and only then removes it here. Resolves with what kept it from that. */
  async #move(delivery: Delivery, shelf: Shelf, facts: MessageFacts): Promise<string | undefined> {
    const { queue, body, place } = delivery;
    try {
      await this.#writer.file({ shelf, queue, body, facts, key: `${shelf}<${place}` });
    } catch (error) {
      return messageOf(error);
    }
    return void delivery.acknowledge();
  }
}
