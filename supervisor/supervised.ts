import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { UserError } from '../config/errors.ts';
import { DRAIN_MS, MAX_RESTART_PAUSE_MS, STUCK_EXECUTOR_MS } from '../config/limits.ts';
import { modulePath, NEEDED_NODE_FLAGS } from '../config/package.ts';
import type { Log } from '../telemetry/log.ts';
import type { MetricSnapshot } from '../telemetry/metrics.ts';
import { type Assignment, type FromChild, HEARTBEAT_MS, type Notice, type Started, type ToChild } from './messages.ts';
import { ALLOCATOR, NODE_FLAGS, THREAD_POOL } from './tuning.ts';

const METRICS_WAIT_MS = 2_000;

/** One gateway or executor process, which is replaced if it ends or hangs. */
export class Supervised {
  /** Rejects if the first process ends before it has started. */
  readonly started: Promise<Started>;
  ready = false;
  readonly #assignment: Assignment;
  readonly #log: Log;
  readonly #onNotice: (notice: Notice, from: Supervised) => void;
  readonly #firstStart = Promise.withResolvers<Started>();
  #child: ChildProcess | undefined;
  #hasStarted = false;
  #stopped = false;
  #failedStarts = 0;
  #missedBeats = 0;
  #metrics: PromiseWithResolvers<MetricSnapshot[]> | undefined;

  constructor(assignment: Assignment, log: Log, onNotice: (notice: Notice, from: Supervised) => void) {
    this.#onNotice = onNotice;
    this.#assignment = structuredClone(assignment);
    this.#log = log;
    this.started = this.#firstStart.promise;
    this.#spawn();
    // Beats are counted, not timed, so that a pause of the whole machine kills nobody.
    setInterval(() => {
      if (++this.#missedBeats !== STUCK_EXECUTOR_MS / HEARTBEAT_MS || !this.#child) return;
      log.error(`the ${assignment.role} has not answered for ${STUCK_EXECUTOR_MS} ms, and is killed`);
      this.#child.kill('SIGKILL');
    }, HEARTBEAT_MS).unref();
  }

  setLoopbackDomain(domain: string): void {
    this.#assignment.loopbackDomain = domain;
    this.send({ type: 'loopback', domain });
  }

  send(message: ToChild): void {
    this.#child?.send(message, () => {});
  }

  /** Empty if the process does not answer in time. */
  metrics(): Promise<MetricSnapshot[]> {
    if (!this.#metrics) {
      const asked = Promise.withResolvers<MetricSnapshot[]>();
      const timer = setTimeout(asked.resolve, this.#child ? METRICS_WAIT_MS : 0, []);
      void asked.promise.then(() => {
        clearTimeout(timer);
        this.#metrics = undefined;
      });
      this.#metrics = asked;
      this.send({ type: 'metrics' });
    }
    return this.#metrics.promise;
  }

  /** Lets it drain. */
  async stop(): Promise<void> {
    this.#stopped = true;
    const child = this.#child;
    if (!child?.kill('SIGTERM')) return;
    const timer = setTimeout(() => child.kill('SIGKILL'), DRAIN_MS + 5_000);
    await once(child, 'exit');
    clearTimeout(timer);
  }

  #spawn(): void {
    if (this.#stopped) return;
    const { role } = this.#assignment;
    const child = fork(modulePath('supervisor/child'), [role], {
      execArgv: [...NEEDED_NODE_FLAGS, ...NODE_FLAGS],
      env: { ...ALLOCATOR, ...(role === 'executor' && THREAD_POOL), ...process.env },
      stdio: ['ignore', 1, 2, 'ipc'],
    });
    let reason: string | undefined;
    this.#child = child;
    this.#missedBeats = 0;
    child.on('error', (error) => {
      reason = error.message;
    });
    child.on('message', (message: FromChild) => {
      this.#missedBeats = 0;
      if (message.type === 'heartbeat') this.ready = message.ready;
      else if (message.type === 'metrics') this.#metrics?.resolve(message.metrics);
      else if (message.type === 'fatal') reason = message.message;
      else if (message.type === 'started') this.#onStarted(message);
      else this.#onNotice(message, this);
    });
    child.on('close', (code, signal) => this.#onEnd(reason ?? `the ${role} ended with ${signal ?? `code ${code}`}`));
    this.send({ type: 'start', assignment: this.#assignment });
  }

  #onStarted(started: Started): void {
    const { gateway } = this.#assignment.settings;
    // A replacement must listen where this one does, also if the system chose the ports.
    if (started.listeners.length > 0) [gateway.port, gateway.httpsPort] = started.listeners.map(({ port }) => port);
    this.#assignment.portsChecked = true;
    this.#hasStarted = true;
    this.ready = true;
    this.#failedStarts = 0;
    this.#firstStart.resolve(started);
  }

  #onEnd(reason: string): void {
    this.#child = undefined;
    this.ready = false;
    if (this.#stopped) return;
    if (!this.#hasStarted) {
      this.#firstStart.reject(new UserError(reason));
      return;
    }
    this.#log.error('%s', `${reason}; starting another`);
    setTimeout(() => this.#spawn(), Math.min(50 * 2 ** this.#failedStarts++, MAX_RESTART_PAUSE_MS));
  }
}
