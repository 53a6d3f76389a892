import type { NatsConnection } from '@nats-io/nats-core';
import type { ComponentSettings } from '../../config/project.ts';
import type { BlobCache } from '../../sync/blob-cache.ts';
import type { Blob, Published } from '../../sync/formats.ts';
import type { Secrets } from '../../sync/secrets.ts';
import type { Counter, MetricFamily } from '../../telemetry/metrics.ts';
import { type CallLog, masker } from '../calls/call-log.ts';
import type { GuestCall } from '../capabilities/capability.ts';
import type { Engine, Mounting, RunnableComponent } from '../engine/engine.ts';
import type { Failure } from '../sandbox/failure.ts';
import type { CodeCache } from './code-cache.ts';

/** What all programs of an executor share. */
export interface Services {
  connection: NatsConnection;
  engine: Engine;
  code: CodeCache;
  blobs: BlobCache;
  secrets: Secrets;
  log: CallLog;
  limitHits: MetricFamily<Counter>;
  coldStarts: MetricFamily<Counter>;
}

export function describeFailure(failure: Failure, starved: boolean, limitMb: number | undefined): string {
  const cause = failure.kind === 'trap' ? `it trapped: ${failure.message}` : failure.message;
  return starved ? `${cause}, after it was refused memory (its limit is ${limitMb} MB; see max_memory_mb)` : cause;
}

/** One function or transform of one release. It is loaded when it is needed, and may be unloaded again. */
export class DeployedComponent {
  mounted: RunnableComponent | undefined;
  readonly path: string;
  readonly #services: Services;
  readonly #settings: ComponentSettings & Published;
  readonly #blob: Blob;
  readonly #surroundings: Pick<Mounting, 'owner' | 'files' | 'store'>;
  #env: [string, string][] | undefined;
  #mask = masker([]);
  #loading: Promise<RunnableComponent> | undefined;

  constructor(
    services: Services,
    settings: ComponentSettings & Published,
    blob: Blob,
    surroundings: Pick<Mounting, 'owner' | 'files' | 'store'>,
  ) {
    this.#services = services;
    this.#settings = settings;
    this.#blob = blob;
    this.#surroundings = surroundings;
    this.path = settings.path;
  }

  async load(): Promise<RunnableComponent> {
    if (this.mounted) return this.mounted;
    this.#loading ??= this.#mount().finally(() => {
      this.#loading = undefined;
    });
    return this.#loading;
  }

  /** Running calls still finish. */
  unload(): void {
    this.mounted?.pool.close();
    this.mounted = undefined;
    this.#services.code.leave(this.#blob.hash, this);
  }

  /** Logs and counts a failure. `outcome` says what became of the request. */
  report(requestId: string, failure: Failure, call: GuestCall | undefined, outcome = 'failed'): void {
    if (failure.kind === 'aborted') return;
    const { owner: domain } = this.#surroundings;
    const limit =
      failure.kind === 'memory' || call?.starved
        ? 'memory'
        : { timeout: 'time', busy: 'capacity' }[failure.kind as string];
    if (limit) this.#services.limitHits({ domain, function: this.path, limit }).value++;
    const text = this.#mask(`${outcome}: ${describeFailure(failure, call?.starved ?? false, this.mounted?.limitMb)}`);
    this.#services.log.write(
      { domain, component: this.path, requestId },
      { level: 'error', source: 'host', text },
      failure.frames,
    );
  }

  async #mount(): Promise<RunnableComponent> {
    const { engine, code, secrets, log, coldStarts } = this.#services;
    const [settings, domain] = [this.#settings, this.#surroundings.owner];
    this.#env ??= settings.env ? await secrets.get(settings.env) : [];
    this.#mask = masker(this.#env);
    const mounted = engine.mount(await code.use(this.#blob.hash, this), {
      ...this.#surroundings,
      settings,
      env: this.#env,
      log: ({ requestId }, line) =>
        log.write({ domain, component: this.path, requestId }, { ...line, text: this.#mask(line.text) }),
    });
    const counter = coldStarts({ domain, function: this.path });
    mounted.pool.onCreate = () => counter.value++;
    this.mounted = mounted;
    code.shrink(this);
    return mounted;
  }
}
