import type { NatsConnection } from '@nats-io/nats-core';
import { BUCKET, Bucket } from '../../sync/bucket.ts';
import type { Metrics, Sample } from '../../telemetry/metrics.ts';
import type { Store } from '../capabilities/keyvalue/store.ts';
import { domainStore } from './domain-store.ts';
import { Usage } from './usage.ts';
import { SharedUsage } from './usage-record.ts';

/** The key-value state of all domains, as one executor reaches it. */
export class State {
  readonly #bucket: Bucket;
  readonly #quotaBytes: number;
  readonly #domains = new Map<string, { store: Store; usage: Usage }>();

  constructor(connection: NatsConnection, quotaBytes: number, metrics: Metrics) {
    this.#bucket = new Bucket(connection, BUCKET.state);
    this.#quotaBytes = quotaBytes;
    metrics.gauges(
      'maki_kv_bytes',
      'Key-value data of each domain, in the whole cluster',
      () => this.#samples(),
      'max',
    );
  }

  storeOf(domain: string): Store {
    const known = this.#domains.get(domain);
    if (known) return known.store;
    const usage = new Usage(new SharedUsage(this.#bucket, domain), this.#quotaBytes);
    const store = domainStore(this.#bucket, domain, usage);
    this.#domains.set(domain, { store, usage });
    void this.refresh(domain);
    return store;
  }

  /** Reads what a domain stores anew. If that fails, the last figure stands. */
  async refresh(domain: string): Promise<void> {
    await this.#domains
      .get(domain)
      ?.usage.sync()
      .catch(() => {});
  }

  /** Other executors' writes show from the next reading on. */
  #samples(): Sample[] {
    const kept = [...this.#domains].filter(([, { usage }]) => usage.isKept);
    for (const [domain] of kept) void this.refresh(domain);
    return kept.map(([domain, { usage }]) => ({ labels: { domain }, value: usage.bytes }));
  }
}
