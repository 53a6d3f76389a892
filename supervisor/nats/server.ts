import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { messageOf, UserError } from '../../config/errors.ts';
import { MAX_RESTART_PAUSE_MS, STUCK_NATS_MS } from '../../config/limits.ts';
import type { Log } from '../../telemetry/log.ts';

/** The shell becomes the server, and leaves a child that stops it when our end of the pipe closes, even by SIGKILL. */
const KEEPER = 'exec 3<&0; (read _ <&3; kill $$) >/dev/null 2>&1 & exec "$@"';
/** The first descriptor that the keeper leaves alone. */
export const FIRST_PASSED_DESCRIPTOR = 4;
const RESTART_MS = 500;
/** Go's idle threads spin on the cores that the gateway and the executors need. */
const GO_RUNTIME = { GOMAXPROCS: String(Math.ceil(availableParallelism() / 2)) };
const UNLOGGED = /Plaintext passwords|Healthcheck failed/;
/** A server that has lost a link says so every second. */
const REPEAT_MS = 60_000;
const MAX_REMEMBERED_LINES = 256;

export interface ServerLaunch {
  binary: string;
  flags: string[];
  /** -1 lets the system choose one, which is then kept. */
  port: number;
  /** Open files that the server inherits. */
  descriptors: number[];
}

/** One NATS server process, which is started again if it ends. */
export class NatsServer {
  port: number;
  isReady = false;
  readonly #launch: ServerLaunch;
  readonly #log: Log;
  readonly #loggedAt = new Map<string, number>();
  #child: ChildProcess | undefined;
  #stopped = false;
  #failedStarts = 0;

  constructor(launch: ServerLaunch, log: Log) {
    this.#launch = launch;
    this.#log = log;
    this.port = launch.port;
  }

  async start(): Promise<void> {
    await this.#spawn();
    this.#restartOnExit();
  }

  /** Ends this process, so that another takes its place. */
  async replace(signal: NodeJS.Signals): Promise<void> {
    const child = this.#child;
    if (!child?.kill(signal)) return;
    const timer = setTimeout(() => child.kill('SIGKILL'), STUCK_NATS_MS);
    await once(child, 'exit');
    clearTimeout(timer);
  }

  stop(): Promise<void> {
    this.#stopped = true;
    return this.replace('SIGTERM');
  }

  #spawn(): Promise<void> {
    const { binary, flags, descriptors } = this.#launch;
    // In a group of its own, so that Ctrl-C does not stop it before the others have drained.
    const child = spawn('/bin/sh', ['-c', KEEPER, 'sh', binary, ...flags, `--port=${this.port}`], {
      stdio: ['pipe', 'ignore', 'pipe', 'ignore', ...descriptors],
      detached: true,
      env: { ...GO_RUNTIME, ...process.env },
    });
    this.#child = child;
    child.on('exit', () => {
      this.isReady = false;
    });
    return new Promise((resolve, reject) => {
      let lastLine = '';
      createInterface(child.stderr as Readable).on('line', (line) => {
        const [, level, text = line] = /\[(INF|WRN|ERR|FTL)\] (.*)/.exec(line) ?? [];
        this.port = Number(/^Listening for client connections on \S+:(\d+)$/.exec(text)?.[1] ?? this.port);
        lastLine = text;
        this.isReady ||= text === 'Server is ready';
        if (this.isReady) resolve();
        if (level && level !== 'INF' && !UNLOGGED.test(text)) this.#complain(text);
      });
      child.on('error', reject);
      child.on('close', () => reject(new UserError(`the embedded NATS server did not start: ${lastLine}`)));
    });
  }

  #complain(text: string): void {
    const kind = text.replace(/\(attempt \d+\)|:\d{5}\b|\b[a-z]id:\d+/g, '');
    if (performance.now() - (this.#loggedAt.get(kind) ?? -Infinity) < REPEAT_MS) return;
    if (this.#loggedAt.size >= MAX_REMEMBERED_LINES) this.#loggedAt.clear();
    this.#loggedAt.set(kind, performance.now());
    this.#log.warn('%s', `NATS: ${text}`);
  }

  #restartOnExit(): void {
    this.#child?.once('exit', () => {
      if (this.#stopped) return;
      this.#log.error('the embedded NATS server stopped, and is started again');
      const restart = (): void => {
        if (this.#stopped) return;
        this.#spawn().then(
          () => {
            this.#failedStarts = 0;
          },
          (error) => this.#log.error('%s', messageOf(error)),
        );
        this.#restartOnExit();
      };
      setTimeout(restart, Math.min(RESTART_MS * 2 ** this.#failedStarts++, MAX_RESTART_PAUSE_MS));
    });
  }
}
