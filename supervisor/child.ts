// The main module of a gateway or executor process. Its supervisor tells it which to be.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Bus, connectBus } from '../bus/connect.ts';
import { messageOf, UserError } from '../config/errors.ts';
import type { CacheNews } from '../gateway/functions/siblings.ts';
import { stayLean } from '../system/lean.ts';
import { copiedSoFar } from '../system/recycling.ts';
import type { Log } from '../telemetry/log.ts';
import { startTelemetry, type Telemetry } from '../telemetry/process.ts';
import { type Assignment, type FromChild, HEARTBEAT_MS, type Started, type ToChild } from './messages.ts';

const RETRY_MS = 500;

interface Running {
  isReady(): boolean;
  drain(): Promise<void>;
  setLoopbackDomain?(domain: string): void;
}

let running: Running | undefined;
/** Set before a gateway listens, as its siblings answer it at once. */
let hear: ((news: CacheNews[]) => void) | undefined;
let telemetry: Telemetry | undefined;
let stopping = false;

const tell = (message: FromChild, then = (): void => {}): void =>
  void process.send?.(message, undefined, undefined, then);

function fail(error: unknown): void {
  const message = error instanceof UserError ? error.message : ((error as Error).stack ?? messageOf(error));
  tell({ type: 'fatal', message }, () => process.exit(1));
}

/** Waits for NATS for as long as it takes, unless it refuses our credentials. */
async function connect({ address, role }: Assignment, log: Log, onAway = (): void => {}): Promise<Bus> {
  for (let attempt = 0; ; attempt++) {
    try {
      const bus = await connectBus(address, role);
      bus.onChange((up) => (up ? log.info('NATS is back') : stopping || log.warn('lost NATS, and keep trying')));
      return bus;
    } catch (error) {
      if (/authorization|authentication violation|certificate|creds|credentials/i.test(messageOf(error)))
        throw new UserError(messageOf(error));
      if (attempt % 60 === 0) log.warn('%s', `${messageOf(error)}. Still trying.`);
      onAway();
      await sleep(RETRY_MS);
    }
  }
}

async function runGateway(assignment: Assignment, observed: Telemetry): Promise<Started> {
  const { Gateway } = await import('../gateway/gateway.ts');
  const gateway = new Gateway(assignment.settings, observed, (news) => tell({ type: 'cache', news }));
  const setLoopbackDomain = (domain: string | undefined): void => {
    gateway.sites.loopbackDomain = domain;
  };
  setLoopbackDomain(assignment.loopbackDomain);
  hear = (news) => gateway.hear(news);
  const listeners = (await gateway.listen(assignment.portsChecked)).map(({ kind, port }) => ({ kind, port }));
  running = {
    isReady: () => gateway.isReady,
    drain: () => gateway.drain(),
    setLoopbackDomain,
  };
  return new Promise((resolve) => {
    connect(assignment, observed.log, () => gateway.isReady && resolve({ listeners, offline: true }))
      .then((bus) => gateway.connect(bus))
      .then(() => resolve({ listeners, offline: false }), fail);
  });
}

async function runExecutor(assignment: Assignment, observed: Telemetry): Promise<Started> {
  const { startExecutor } = await import('../executor/executor.ts');
  running = await startExecutor(
    assignment.settings,
    await connect(assignment, observed.log),
    observed,
    assignment.ownPorts,
  );
  return { listeners: [], offline: false };
}

async function start(assignment: Assignment): Promise<void> {
  process.title = `maki-${assignment.role}`;
  stayLean(copiedSoFar);
  telemetry = await startTelemetry(assignment.role, assignment.settings, (text) => tell({ type: 'fallback', text }));
  const started = await (assignment.role === 'gateway' ? runGateway : runExecutor)(assignment, telemetry);
  tell({ type: 'started', ...started });
  heartbeat();
}

function heartbeat(): void {
  tell({ type: 'heartbeat', ready: running?.isReady() ?? false });
}

async function stop(): Promise<void> {
  if (stopping) return;
  stopping = true;
  await running?.drain();
  await Promise.race([telemetry?.tracer?.close(), sleep(2_000)]);
  process.stdout.write('', () => process.exit(0));
}

process.on('message', (message: ToChild) => {
  if (message.type === 'start') start(message.assignment).catch(fail);
  else if (message.type === 'metrics') tell({ type: 'metrics', metrics: telemetry?.metrics.snapshot() ?? [] });
  else if (message.type === 'cache') hear?.(message.news);
  else running?.setLoopbackDomain?.(message.domain);
});
process.on('disconnect', () => process.exit(1));
process.on('SIGTERM', stop);
// A terminal sends these to every process. The supervisor then stops the gateway before the executors.
for (const signal of ['SIGINT', 'SIGHUP']) process.on(signal, () => {});
setInterval(heartbeat, HEARTBEAT_MS);
if (!process.connected) process.exit(1);
