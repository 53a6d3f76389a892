import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { UserError } from '../config/errors.ts';
import { MAX_RESTART_PAUSE_MS, STUCK_EXECUTOR_MS } from '../config/limits.ts';
import type { Log } from '../telemetry/log.ts';
import type { MetricSnapshot } from '../telemetry/metrics.ts';
import { type Assignment, type FromChild, HEARTBEAT_MS, type Notice, type Started, type ToChild } from './messages.ts';
import type { Program } from './tuning.ts';

const METRICS_WAIT_MS = 2_000;
const KILL_GRACE_MS = 5_000;
/** After the three standard ones and the channel. */
const FIRST_INHERITED_DESCRIPTOR = 4;

/** Node's handle of a socket on which this process accepts nothing. */
export interface ListeningSocket {
  fd: number;
  close(): void;
}

interface Standing {
  sockets: ListeningSocket[];
  unserved: string[];
}

export interface SupervisedOptions {
  assignment: Assignment;
  program: Program;
  /** Those of the process that the first one replaces. They are closed here once it has them. */
  sockets?: ListeningSocket[];
  log: Log;
  onNotice(notice: Notice): void;
}

/** One gateway or executor process, which is replaced if it ends or hangs. */
export class Supervised {
  /** Rejects if the first process ends before it has started. */
  readonly started: Promise<Started>;
  readonly assignment: Assignment;
  ready = false;
  readonly #options: SupervisedOptions;
  readonly #firstStart = Promise.withResolvers<Started>();
  readonly #watch: NodeJS.Timeout;
  #child: ChildProcess | undefined;
  #hasStarted = false;
  #stopped = false;
  #failedStarts = 0;
  #missedBeats = 0;
  #problems: string[] = [];
  #metrics: PromiseWithResolvers<MetricSnapshot[]> | undefined;
  #handover: (PromiseWithResolvers<Standing> & { sockets: ListeningSocket[] }) | undefined;

  constructor(options: SupervisedOptions) {
    const { assignment, log, sockets } = options;
    this.#options = options;
    this.assignment = structuredClone(assignment);
    this.started = this.#firstStart.promise;
    this.#spawn(sockets);
    // Beats are counted, not timed, so that a pause of the whole machine kills nobody.
    this.#watch = setInterval(() => {
      if (++this.#missedBeats !== STUCK_EXECUTOR_MS / HEARTBEAT_MS || !this.#child) return;
      log.error(`the ${assignment.role} has not answered for ${STUCK_EXECUTOR_MS} ms, and is killed`);
      this.#child.kill('SIGKILL');
    }, HEARTBEAT_MS).unref();
  }

  startedWithin(limitMs: number): Promise<Started> {
    const late = new UserError(`the new ${this.assignment.role} was not ready after ${limitMs / 1_000} s.`);
    const timer = setTimeout(this.#firstStart.reject, limitMs, late);
    return this.started.finally(() => clearTimeout(timer));
  }

  /** Asks for what a successor needs. The caller closes the sockets. */
  async handover(): Promise<Standing> {
    if (!this.#child) return { sockets: [], unserved: [] };
    this.#handover = { ...Promise.withResolvers(), sockets: [] };
    this.send({ type: 'handover' });
    return this.#handover.promise;
  }

  setProblems(problems: string[]): void {
    this.#problems = problems;
    this.send({ type: 'problems', problems });
  }

  setLoopbackDomain(domain: string): void {
    this.assignment.loopbackDomain = domain;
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

  /** Lets it drain. `retireMs` is its time for that if a successor has taken over. */
  async stop(retireMs?: number): Promise<void> {
    this.#stopped = true;
    const child = this.#child;
    if (retireMs !== undefined) this.send({ type: 'retire', drainMs: retireMs });
    // Signal 0 only asks whether it lives.
    if (child?.kill(retireMs === undefined ? 'SIGTERM' : 0)) {
      const timer = setTimeout(
        () => child.kill('SIGKILL'),
        (retireMs ?? this.assignment.settings.drainMs) + KILL_GRACE_MS,
      );
      await once(child, 'exit');
      clearTimeout(timer);
    }
    clearInterval(this.#watch);
  }

  #spawn(sockets?: ListeningSocket[]): void {
    if (this.#stopped) return;
    const { role } = this.assignment;
    const { module, execPath, execArgv, env } = this.#options.program;
    const child = fork(module, [role], {
      execPath,
      execArgv,
      env: { ...env[role], ...process.env },
      stdio: ['ignore', 1, 2, 'ipc', ...(sockets ?? []).map(({ fd }) => fd)],
    });
    for (const socket of sockets ?? []) socket.close();
    let reason: string | undefined;
    this.#child = child;
    this.#missedBeats = 0;
    child.on('error', (error) => {
      reason = error.message;
    });
    child.on('message', (message: FromChild, socket: unknown) => {
      this.#missedBeats = 0;
      if (message.type === 'heartbeat') this.ready = message.ready;
      else if (message.type === 'metrics') this.#metrics?.resolve(message.metrics);
      else if (message.type === 'fatal') reason = message.message;
      else if (message.type === 'started') this.#onStarted(message);
      else if (message.type === 'socket') this.#handover?.sockets.push(socket as ListeningSocket);
      else if (message.type === 'handover') this.#handover?.resolve({ ...message, sockets: this.#handover.sockets });
      else if (message.type === 'fallback' || message.type === 'cache') this.#options.onNotice(message);
    });
    child.on('close', (code, signal) => this.#onEnd(reason ?? `the ${role} ended with ${signal ?? `code ${code}`}`));
    const inherited = sockets?.map((_, at) => FIRST_INHERITED_DESCRIPTOR + at);
    this.send({ type: 'start', assignment: { ...this.assignment, inherited } });
    this.setProblems(this.#problems);
  }

  #onStarted(started: Started): void {
    const { gateway } = this.assignment.settings;
    // A replacement must listen where this one does, also if the system chose the ports.
    if (started.listeners.length > 0) [gateway.port, gateway.httpsPort] = started.listeners.map(({ port }) => port);
    this.assignment.portsChecked = true;
    this.#hasStarted = true;
    this.ready = true;
    this.#failedStarts = 0;
    this.#firstStart.resolve(started);
  }

  #onEnd(reason: string): void {
    this.#child = undefined;
    this.ready = false;
    for (const socket of this.#handover?.sockets ?? []) socket.close();
    this.#handover?.reject(new UserError(reason));
    if (this.#stopped) return;
    if (!this.#hasStarted) {
      this.#firstStart.reject(new UserError(reason));
      return;
    }
    this.#options.log.error('%s', `${reason}; starting another`);
    setTimeout(() => this.#spawn(), Math.min(50 * 2 ** this.#failedStarts++, MAX_RESTART_PAUSE_MS));
  }
}
