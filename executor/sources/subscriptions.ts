import type { Msg, NatsConnection, Subscription } from '@nats-io/nats-core';
import { QUEUE_GROUP, SUBJECT } from '../../bus/subjects.ts';

/** The key of the subscription that belongs to no domain. */
const MIXED = '';

export interface SubscriptionOptions {
  connection: NatsConnection;
  node: string;
  onCalls(domain: string | undefined, message: Msg, takes: (domain: string) => boolean): void;
  /** Whether calls from this node's gateways are better run on another node. */
  isSaturated(): boolean;
}

/** The subjects on which an executor takes calls. */
export class CallSubscriptions {
  readonly #options: SubscriptionOptions;
  readonly #byDomain = new Map<string, Subscription[]>();

  constructor(options: SubscriptionOptions) {
    this.#options = options;
  }

  /** Resolves once NATS knows. */
  async add(domain: string): Promise<void> {
    const { connection, node, isSaturated } = this.#options;
    if (this.#byDomain.has(domain)) return;
    this.#byDomain.set(domain, [
      this.#listen(SUBJECT.nodeCalls(domain, node), domain, () => !isSaturated()),
      this.#listen(SUBJECT.anyCalls(domain), domain, () => true),
    ]);
    await connection.flush().catch(() => {});
  }

  /** Also takes this node's messages that hold calls for several domains. */
  addMixed(): void {
    const { node, isSaturated } = this.#options;
    const takes = (domain: string): boolean => domain !== MIXED && this.#byDomain.has(domain) && !isSaturated();
    this.#byDomain.set(MIXED, [this.#listen(SUBJECT.mixedCalls(node), undefined, takes)]);
  }

  /** Calls that are already on their way still arrive. */
  async remove(domain: string): Promise<void> {
    const leaving = this.#byDomain.get(domain) ?? [];
    this.#byDomain.delete(domain);
    await Promise.allSettled(leaving.map((subscription) => subscription.drain()));
  }

  async removeAll(): Promise<void> {
    await Promise.all([...this.#byDomain.keys()].map((domain) => this.remove(domain)));
  }

  #listen(subject: string, domain: string | undefined, takes: (domain: string) => boolean): Subscription {
    const { connection, onCalls } = this.#options;
    return connection.subscribe(subject, {
      queue: QUEUE_GROUP,
      callback: (error, message) => void (error || onCalls(domain, message, takes)),
    });
  }
}
