// The main module of a gateway or executor process. Its supervisor tells it which to be.
import type { SendHandle } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Bus, connectBus } from '../bus/connect.ts';
import { messageOf, UserError } from '../config/errors.ts';
import type { CacheNews } from '../gateway/functions/siblings.ts';
import type { Listener } from '../gateway/listen/listener.ts';
import { stayLean } from '../system/lean.ts';
import { copiedSoFar } from '../system/recycling.ts';
import { startTelemetry, type Telemetry } from '../telemetry/process.ts';
import { type Assignment, type FromChild, HEARTBEAT_MS, type Started, type ToChild } from './messages.ts';

const RETRY_MS = 500;

interface Running {
  isReady(): boolean;
  unserved(): string[];
  drain(forMs: number, hasSuccessor: boolean): Promise<void>;
  sockets?(): SendHandle[];
  setLoopbackDomain?(domain: string): void;
}

let running: Running | undefined;
/** Set before a gateway listens, as its siblings answer it at once. */
let hear: ((news: CacheNews[]) => void) | undefined;
let telemetry: Telemetry | undefined;
let stopping = false;
let drainMs = 0;
/** Filled in place, as it may come before the telemetry is there. */
const nodeProblems: string[] = [];

const tell = (message: FromChild, then = (): void => {}): void =>
  void process.send?.(message, undefined, undefined, then);

function fail(error: unknown): void {
  const message = error instanceof UserError ? error.message : ((error as Error).stack ?? messageOf(error));
  tell({ type: 'fatal', message }, () => process.exit(1));
}

/** Waits for NATS for as long as it takes, unless it refuses our credentials. */
async function connect(
  { address, role }: Assignment,
  { log, metrics }: Telemetry,
  onAway = (): void => {},
): Promise<Bus> {
  let connected: Bus | undefined;
  const losses = metrics.counter('maki_nats_disconnects_total', 'Connections to NATS that were lost')({ role });
  metrics.gauge('maki_nats_connected', 'Processes that are connected to NATS', () => Number(connected?.up ?? 0), {
    role,
  });
  for (let attempt = 0; ; attempt++) {
    try {
      const bus = await connectBus(address, role);
      bus.onChange((up) => (up ? log.info('NATS is back') : stopping || log.warn('lost NATS, and keep trying')));
      bus.onChange((up) => up || losses.value++);
      // Calls then never wait behind a blob in one socket. To the node's own server, nothing waits.
      if (!address.pinned) bus.forTransfers = (await connectBus(address, role).catch(() => bus)).connection;
      connected = bus;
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
  const { portsChecked, inherited } = assignment;
  const hasRestored = await gateway.restore();
  let listeners: Listener[] = [];
  running = {
    isReady: () => gateway.isReady && listeners.length > 0,
    unserved: () => gateway.unserved,
    drain: (forMs, hasSuccessor) => gateway.drain(forMs, hasSuccessor),
    sockets: () => listeners.flatMap(({ handle }) => handle ?? []),
    setLoopbackDomain,
  };
  if (!inherited) listeners = await gateway.listen(portsChecked);
  const offline = await new Promise<boolean>((resolve) => {
    connect(assignment, observed, () => hasRestored && resolve(true))
      .then((bus) => gateway.connect(bus))
      .then(() => resolve(false), fail);
  });
  // Until now, the gateway that this one replaces has taken every connection.
  if (inherited) listeners = await gateway.listen(portsChecked, inherited);
  return { listeners: listeners.map(({ kind, port }) => ({ kind, port })), offline };
}

async function runExecutor(assignment: Assignment, observed: Telemetry): Promise<Started> {
  const { startExecutor } = await import('../executor/executor.ts');
  running = await startExecutor(assignment.settings, await connect(assignment, observed), observed, assignment);
  return { listeners: [], offline: false };
}

async function start(assignment: Assignment): Promise<void> {
  process.title = `maki-${assignment.role}`;
  drainMs = assignment.settings.drainMs;
  stayLean(copiedSoFar);
  telemetry = await startTelemetry(assignment.role, assignment.settings, (text) => tell({ type: 'fallback', text }));
  telemetry.nodeProblems = nodeProblems;
  const started = await (assignment.role === 'gateway' ? runGateway : runExecutor)(assignment, telemetry);
  tell({ type: 'started', ...started });
  heartbeat();
}

function heartbeat(): void {
  tell({ type: 'heartbeat', ready: running?.isReady() ?? false });
}

function handOver(): void {
  for (const socket of running?.sockets?.() ?? []) process.send?.({ type: 'socket' } satisfies FromChild, socket);
  tell({ type: 'handover', unserved: running?.unserved() ?? [] });
}

async function stop(forMs: number, hasSuccessor: boolean): Promise<void> {
  stopping = true;
  await running?.drain(forMs, hasSuccessor);
  await Promise.race([telemetry?.tracer?.close(), sleep(2_000)]);
  process.stdout.write('', () => process.exit(0));
}

process.on('message', (message: ToChild) => {
  if (message.type === 'start') start(message.assignment).catch(fail);
  else if (message.type === 'metrics') tell({ type: 'metrics', metrics: telemetry?.metrics.snapshot() ?? [] });
  else if (message.type === 'cache') hear?.(message.news);
  else if (message.type === 'problems') nodeProblems.splice(0, Infinity, ...message.problems);
  else if (message.type === 'handover') handOver();
  else if (message.type === 'retire') void stop(message.drainMs, true);
  else if (message.type === 'loopback') running?.setLoopbackDomain?.(message.domain);
});
process.on('disconnect', () => process.exit(1));
// One that has retired is hurried by this, as its node is stopping.
process.on('SIGTERM', () => stop(drainMs, false));
// A terminal sends these to every process. The supervisor then stops the gateway before the executors.
for (const signal of ['SIGINT', 'SIGHUP']) process.on(signal, () => {});
setInterval(heartbeat, HEARTBEAT_MS);
if (!process.connected) process.exit(1);
