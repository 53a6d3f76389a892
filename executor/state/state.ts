import type { NatsConnection } from '@nats-io/nats-core';
import { STATE_TIMEOUT_MS } from '../../config/limits.ts';
import { BUCKET, Bucket } from '../../sync/bucket.ts';
import { usageKey } from '../../sync/state-keys.ts';
import type { Metrics, Sample } from '../../telemetry/metrics.ts';
import type { Store } from '../capabilities/keyvalue/store.ts';
import { domainStore } from './domain-store.ts';
import { Reach } from './reach.ts';
import { Usage } from './usage.ts';
import { SharedUsage } from './usage-record.ts';

const PROBE_TIMEOUT_MS = 2_000;

function within(reach: Reach, store: Store): Store {
  return {
    get: (...values) => reach.attempt(() => store.get(...values)),
    put: (...values) => reach.attempt(() => store.put(...values), true),
    delete: (...values) => reach.attempt(() => store.delete(...values)),
    keys: (...values) => reach.attempt(() => store.keys(...values)),
    allKeys: (...values) => reach.attempt(() => store.allKeys(...values)),
    inTurn: store.inTurn,
  };
}

/** The key-value state of all domains, as one executor reaches it. */
export class State {
  readonly reach: Reach;
  readonly #bucket: Bucket;
  readonly #quotaBytes: number;
  readonly #domains = new Map<string, { store: Store; usage: Usage }>();

  constructor(connection: NatsConnection, quotaBytes: number, metrics: Metrics) {
    this.#bucket = new Bucket(connection, BUCKET.state, STATE_TIMEOUT_MS);
    this.#quotaBytes = quotaBytes;
    const probed = new Bucket(connection, BUCKET.state, PROBE_TIMEOUT_MS);
    this.reach = new Reach(() => probed.get(usageKey('')));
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
    const store = within(this.reach, domainStore(this.#bucket, domain, usage));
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
