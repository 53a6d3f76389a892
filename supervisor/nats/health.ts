import { randomBytes } from 'node:crypto';
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { RECOVERY_ROOM_BYTES, STUCK_NATS_MS } from '../../config/limits.ts';
import type { Log } from '../../telemetry/log.ts';
import type { Monitor } from './monitor.ts';
import type { NatsServer } from './server.ts';

const LOOK_MS = 1_000;
/** A look that gets no answer takes this long in all. */
const SILENT_LOOK_MS = 3_000;
const LOOKS_TO_FAULT = 2;
/** Elections and catching up are brief, and no problem. */
const LOOKS_TO_WORRY = 5;
/** After a failed write, NATS closes the stream or turns JetStream off, until it is started again. */
const WRITE_ERROR = /no space left|disk quota exceeded|write error|JetStream not enabled/i;
/** If the error comes straight back, each restart waits longer. */
const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [2_000, 60_000];

async function hasRoom(folder: string): Promise<boolean> {
  const file = join(folder, 'room.part');
  try {
    await writeFile(file, randomBytes(RECOVERY_ROOM_BYTES), { flush: true });
    return true;
  } catch {
    return false;
  } finally {
    await rm(file, { force: true }).catch(() => {});
  }
}

/** Replaces the embedded server when it hangs, or when it has stopped writing and the disk has room again. */
export class NatsHealth {
  readonly #server: NatsServer;
  readonly #monitor: Monitor;
  readonly #folder: string;
  readonly #log: Log;
  #writeError: string | undefined;
  #complaint: string | undefined;
  /** Looks are counted, not timed, so that a pause of the whole machine kills nobody. */
  #silentLooks = 0;
  #badLooks = 0;
  #restartedAt = -Infinity;
  #pauseMs = FIRST_PAUSE_MS;
  #stopped = false;

  constructor(server: NatsServer, monitor: Monitor, folder: string, log: Log) {
    this.#server = server;
    this.#monitor = monitor;
    this.#folder = folder;
    this.#log = log;
  }

  /** What keeps the node from doing its work. */
  get fault(): string | undefined {
    if (this.#writeError)
      return `JetStream cannot write to ${this.#folder}, and goes on once there is room: ${this.#writeError}`;
    return this.#silentLooks >= LOOKS_TO_FAULT ? 'its NATS server does not answer' : undefined;
  }

  get problem(): string | undefined {
    return (
      this.fault ??
      (this.#badLooks >= LOOKS_TO_WORRY ? `its NATS server is not healthy: ${this.#complaint}` : undefined)
    );
  }

  async watch(): Promise<void> {
    while (!this.#stopped) {
      const wasReady = this.#server.isReady;
      const health = await this.#monitor.read<{ error?: string }>('healthz');
      if (!this.#stopped) await this.#judge(health, wasReady);
      await sleep(LOOK_MS, undefined, { ref: false });
    }
  }

  stop(): void {
    this.#stopped = true;
  }

  async #judge(health: { error?: string } | undefined, wasReady: boolean): Promise<void> {
    this.#silentLooks = health ? 0 : this.#silentLooks + 1;
    this.#badLooks = health?.error ? this.#badLooks + 1 : 0;
    this.#complaint = health?.error;
    if (wasReady && WRITE_ERROR.test(health?.error ?? '')) this.#writeError ??= health?.error;
    // A server that is still opening a large store may be silent for long.
    if (!wasReady) this.#silentLooks = Math.min(this.#silentLooks, LOOKS_TO_FAULT);
    if (this.#silentLooks >= STUCK_NATS_MS / SILENT_LOOK_MS) {
      this.#log.error('the embedded NATS server does not answer, and is killed');
      await this.#server.replace('SIGKILL');
    } else if (this.#writeError) await this.#recover();
  }

  async #recover(): Promise<void> {
    const sinceMs = performance.now() - this.#restartedAt;
    if (sinceMs < this.#pauseMs || !(await hasRoom(this.#folder))) return;
    this.#pauseMs = sinceMs > 2 * LONGEST_PAUSE_MS ? FIRST_PAUSE_MS : Math.min(2 * this.#pauseMs, LONGEST_PAUSE_MS);
    this.#log.warn('the disk has room, so the embedded NATS server is restarted to write again');
    await this.#server.replace('SIGTERM');
    [this.#writeError, this.#silentLooks, this.#restartedAt] = [undefined, LOOKS_TO_FAULT, performance.now()];
  }
}
