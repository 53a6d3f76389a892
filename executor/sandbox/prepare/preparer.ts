import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { PREPARE_TIMEOUT_MS } from '../../../config/limits.ts';
import { modulePath } from '../../../config/package.ts';
import type { Host } from '../host.ts';
import type { Prepared } from '../prepared.ts';
import { InvalidWasm } from '../wasm/reader.ts';
import { decodePrepared, PreparedCache } from './cache.ts';
import type { Offer } from './prepare.ts';
import type { WorkerAnswer } from './worker.ts';

/** A worker holds on to much memory, so it does not wait long for more work. */
const WORKER_IDLE_MS = 2_000;

export function offerOf(host: Host): Offer {
  const blocking = [...host].flatMap(([family, offered]) => (offered.blocking ?? []).map((it) => `${family}#${it}`));
  return { families: [...host.keys()], blocking };
}

/** Prepares components one at a time, off this thread, and only if the disk cache lacks them. */
export class Preparer {
  readonly #offer: Offer;
  readonly #cache: PreparedCache;
  #queue: Promise<unknown> = Promise.resolve();
  #worker: Worker | undefined;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(host: Host, cacheFolder: string) {
    this.#offer = offerOf(host);
    this.#cache = new PreparedCache(cacheFolder, JSON.stringify(this.#offer));
  }

  /** `read` must give the bytes whose SHA-256 is `hash`. */
  async prepare(hash: string, read: () => Promise<Uint8Array>): Promise<Prepared> {
    const cached = await this.#cache.read(hash);
    if (cached) return cached;
    const result = this.#queue.then(async () => (await this.#cache.read(hash)) ?? this.#make(hash, await read()));
    this.#queue = result.then(
      () => {},
      () => {},
    );
    return result;
  }

  async #make(hash: string, bytes: Uint8Array): Promise<Prepared> {
    const answer = await this.#ask(bytes);
    if (!('encoded' in answer)) {
      // jco is WebAssembly too. Once it has trapped on one component, it refuses all others.
      this.#stop();
      throw answer.invalid ? new InvalidWasm(answer.message) : new Error(answer.message);
    }
    // Without room on disk the component still runs; it is only prepared again next time.
    await this.#cache.write(hash, answer.encoded).catch(() => {});
    return decodePrepared(answer.encoded);
  }

  async #ask(bytes: Uint8Array): Promise<WorkerAnswer> {
    clearTimeout(this.#idleTimer);
    const file = modulePath('executor/sandbox/prepare/worker');
    this.#worker ??= new Worker(file, { workerData: this.#offer, execArgv: [] });
    const worker = this.#worker;
    const signal = AbortSignal.timeout(PREPARE_TIMEOUT_MS);
    worker.ref();
    try {
      worker.postMessage(bytes);
      const [answer] = await once(worker, 'message', { signal });
      this.#idleTimer = setTimeout(() => this.#stop(), WORKER_IDLE_MS).unref();
      return answer;
    } catch (error) {
      this.#stop();
      throw signal.aborted ? new InvalidWasm(`takes more than ${PREPARE_TIMEOUT_MS} ms to prepare`) : error;
    } finally {
      worker.unref();
    }
  }

  #stop(): void {
    void this.#worker?.terminate();
    this.#worker = undefined;
  }
}
