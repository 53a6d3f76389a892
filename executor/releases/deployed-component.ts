import type { ComponentSettings } from '../../config/project.ts';
import type { Blob, Published } from '../../sync/formats.ts';
import { masker } from '../calls/call-log.ts';
import type { GuestCall } from '../capabilities/guest-call.ts';
import type { Mounting, RunnableComponent } from '../engine/engine.ts';
import { describeFailure, type Failure, QueueRefusal } from '../sandbox/failure.ts';
import type { Services } from './services.ts';

/** An overload refuses calls by the thousand. They are all counted, but only one in this time is logged. */
const REFUSAL_LOG_MS = 1_000;

type Surroundings = Pick<Mounting, 'domain' | 'files' | 'store' | 'outlets'>;

/** The label under which a failure is counted, if a limit caused it. */
function limitHitBy(failure: Failure, call: GuestCall | undefined): string | undefined {
  if (failure instanceof QueueRefusal) return 'queue';
  if (failure.kind === 'memory' || call?.starved) return 'memory';
  return { timeout: 'time', busy: 'capacity' }[failure.kind as string];
}

/** One function or transform of one release. It is loaded when it is needed, and may be unloaded again. */
export class DeployedComponent {
  runnable: RunnableComponent | undefined;
  readonly path: string;
  readonly #services: Services;
  readonly #settings: ComponentSettings & Published;
  readonly #blob: Blob;
  readonly #surroundings: Surroundings;
  #env: [string, string][] | undefined;
  #refusalLoggedAt = -Infinity;
  #mask = masker([]);
  #loading: Promise<RunnableComponent> | undefined;

  constructor(services: Services, settings: ComponentSettings & Published, blob: Blob, surroundings: Surroundings) {
    this.#services = services;
    this.#settings = settings;
    this.#blob = blob;
    this.#surroundings = surroundings;
    this.path = settings.path;
  }

  async load(): Promise<RunnableComponent> {
    if (this.runnable) return this.runnable;
    this.#loading ??= this.#mount().finally(() => {
      this.#loading = undefined;
    });
    return this.#loading;
  }

  /** Running calls still finish. */
  unload(): void {
    this.runnable?.pool.close();
    this.runnable = undefined;
    this.#services.code.leave(this.#blob.hash, this);
  }

  /** Logs and counts a failure. `outcome` says what became of the request. */
  report(requestId: string, failure: Failure, call: GuestCall | undefined, outcome = 'failed'): void {
    if (failure.kind === 'aborted') return;
    const { domain } = this.#surroundings;
    const limit = limitHitBy(failure, call);
    if (limit) this.#services.limitHits({ domain, function: this.path, limit }).value++;
    if (failure instanceof QueueRefusal) {
      if (performance.now() - this.#refusalLoggedAt < REFUSAL_LOG_MS) return;
      this.#refusalLoggedAt = performance.now();
    }
    const text = this.#mask(`${outcome}: ${describeFailure(failure, call?.starved ?? false, this.runnable?.limitMb)}`);
    this.#services.log.write(
      { domain, component: this.path, requestId },
      { level: 'error', source: 'host', text },
      failure.frames,
    );
  }

  async #mount(): Promise<RunnableComponent> {
    const { engine, code, secrets, log, coldStarts } = this.#services;
    const [settings, domain] = [this.#settings, this.#surroundings.domain];
    this.#env ??= settings.env ? await secrets.get(settings.env) : [];
    this.#mask = masker(this.#env);
    const runnable = engine.mount(await code.use(this.#blob.hash, this), {
      ...this.#surroundings,
      settings,
      env: this.#env,
      log: ({ requestId }, line) =>
        log.write({ domain, component: this.path, requestId }, { ...line, text: this.#mask(line.text) }),
    });
    const counter = coldStarts({ domain, function: this.path });
    runnable.pool.onCreate = () => counter.value++;
    this.runnable = runnable;
    code.shrink(this);
    return runnable;
  }
}
