import { IDLE_INSTANCE_MS } from '../../config/limits.ts';
import type { Release } from '../../sync/release.ts';
import type { Replica } from '../../sync/replica.ts';
import { Deployment } from './deployment.ts';
import type { Services } from './services.ts';

const SWEEP_MS = 5_000;

/** The releases in memory: the live ones, and any that a gateway has asked for lately. */
export class Deployments {
  readonly #services: Services;
  readonly #replica: Replica;
  readonly #byId = new Map<string, Deployment>();
  readonly #loading = new Map<string, Promise<Deployment>>();

  constructor(services: Services, replica: Replica) {
    this.#services = services;
    this.#replica = replica;
    setInterval(() => this.#sweep(), SWEEP_MS).unref();
  }

  peek(id: string): Deployment | undefined {
    return this.#byId.get(id);
  }

  of(release: Release): Deployment {
    const deployment = this.#byId.get(release.id) ?? new Deployment(this.#services, release);
    this.#byId.set(release.id, deployment);
    return deployment;
  }

  /** A gateway may be a release ahead of this executor, or behind it. */
  load(id: string): Promise<Deployment> {
    const loading =
      this.#loading.get(id) ??
      this.#replica
        .load(id)
        .then((release) => this.of(release))
        .finally(() => this.#loading.delete(id));
    this.#loading.set(id, loading);
    return loading;
  }

  #sweep(): void {
    for (const [id, deployment] of this.#byId) {
      const idle = deployment.calls === 0 && performance.now() - deployment.lastUsed > IDLE_INSTANCE_MS;
      if (!idle || this.#replica.isCurrent(deployment.release.manifest.domain, id)) continue;
      deployment.close();
      this.#byId.delete(id);
    }
    for (const pool of this.#services.engine.pools) pool.trim(IDLE_INSTANCE_MS);
  }
}
