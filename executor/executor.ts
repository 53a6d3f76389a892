import { setTimeout as sleep } from 'node:timers/promises';
import type { Bus } from '../bus/connect.ts';
import { obeyControl } from '../bus/control.ts';
import { CODE_SHARE, MIB } from '../config/limits.ts';
import type { NodeSettings } from '../config/settings.ts';
import { addLedgerGauge } from '../ledger/gauge.ts';
import { UNIT, type Unit } from '../ledger/ledger.ts';
import { stayKnown } from '../sync/known-nodes.ts';
import type { Release } from '../sync/release.ts';
import { addReplicaGauges } from '../sync/replica-metrics.ts';
import { loadPaging } from '../system/paging.ts';
import type { Metrics } from '../telemetry/metrics.ts';
import type { Telemetry } from '../telemetry/process.ts';
import { CallLog } from './calls/call-log.ts';
import type { IncomingCall } from './calls/incoming-call.ts';
import { serve } from './calls/serve.ts';
import { Engine } from './engine/engine.ts';
import { outletsOn } from './events/outlets.ts';
import type { Triggers } from './events/triggers.ts';
import { CodeCache } from './releases/code-cache.ts';
import { Deployments } from './releases/deployments.ts';
import { holdReleases } from './releases/holdings.ts';
import type { Services } from './releases/services.ts';
import { Gateways } from './sources/gateways.ts';
import { Presence } from './sources/presence.ts';
import { CallSubscriptions } from './sources/subscriptions.ts';
import { State } from './state/state.ts';

export interface RunningExecutor {
  isReady(): boolean;
  unserved(): string[];
  /** Takes no more calls, and resolves when those it has are answered. */
  drain(forMs: number): Promise<void>;
}

function addGauges(metrics: Metrics, { engine: { ledger, scheduler }, code }: Services): void {
  const held = (name: string, help: string, unit: Unit): void => metrics.gauge(name, help, () => ledger.held(unit));
  held('maki_executor_calls', 'Calls that are queued or running', UNIT.calls);
  metrics.gauge('maki_executor_queue', 'Calls that wait for their turn on a thread', () => scheduler.waiting);
  held('maki_executor_buffered_bytes', 'Bytes that are held for guests and their bodies', UNIT.bufferBytes);
  held('maki_instances', 'Instances, busy and idle', UNIT.instances);
  held('maki_instance_bytes', 'Memory that instances hold', UNIT.instanceBytes);
  metrics.gauge('maki_code_bytes', 'Estimated memory of compiled components', () => code.bytes);
  addLedgerGauge(metrics, 'executor', ledger);
}

/** The ports of the NATS servers that this connection knows, as they are now. */
function natsPorts({ connection }: Bus): number[] {
  const addresses = [connection.getServer(), ...(connection.info?.connect_urls ?? [])];
  return [connection.info?.port ?? 0, ...addresses.map((address) => Number(address.split(':').at(-1)))];
}

/** Resolves once it takes calls for every domain that it could load. */
export async function startExecutor(
  settings: NodeSettings,
  bus: Bus,
  telemetry: Telemetry,
  { ownPorts: knownPorts, envPassphrase }: { ownPorts: number[]; envPassphrase?: string },
): Promise<RunningExecutor> {
  const { node, dataDir, executor: own } = settings;
  const { connection } = bus;
  const { id, log, metrics } = telemetry;
  const ownPorts = new Set([...knownPorts, ...natsPorts(bus)]);
  bus.onChange(() => {
    for (const port of natsPorts(bus)) ownPorts.add(port);
  });
  if (!loadPaging())
    telemetry.fallbacks.note(
      'rewind: the system does not say which pages a call wrote, so all of its memory is restored, which is slower for large components. The fast way needs Linux 6.7, koffi and /proc/self/pagemap',
    );
  let draining = false;
  const subscriptions = new CallSubscriptions({
    connection,
    node: node.name,
    onCalls: (domain, message, takes) => gateways.onCalls(domain, message, takes),
    isSaturated: () => presence.shouldPassOn,
  });
  const subscribe = async ({ manifest }: Release): Promise<void> => {
    if (!draining && manifest.functions.length + manifest.transforms.length > 0)
      await subscriptions.add(manifest.domain);
  };
  let triggers: Triggers | undefined;
  const loadTriggers = async ({ manifest }: Release): Promise<void> => {
    if (!manifest.events || own.isOnEdge) return;
    const { Triggers } = await import('./events/triggers.ts');
    const running = { ledger: engine.ledger, log: services.log, serve: serveCall };
    const backlogMs = (): number => engine.scheduler.backlogMs;
    if (!draining)
      triggers ??= new Triggers({ ...running, backlogMs, bus, telemetry, logsEach: settings.gateway.accessLog });
  };

  const { replica, secrets } = holdReleases(settings, bus, log, envPassphrase, {
    // A gateway may follow a new pointer before we do, so calls are taken as soon as a release is staged.
    async stage(release): Promise<void> {
      await deployments.of(release).warm();
      await Promise.all([subscribe(release), loadTriggers(release)]);
    },
    serve(domain, release) {
      void (release ? subscribe(release) : subscriptions.remove(domain));
      triggers?.follow(domain, release);
    },
    onOutOfTouch: () => state.reach.doubt(),
  });
  const engine = new Engine({
    ...own,
    dataDir,
    node,
    memoryMb: own.memoryMb * (1 - CODE_SHARE),
    policy: { rules: own.allowNet, ownPorts },
  });
  const state = new State(connection, own.kvQuotaMb * MIB, metrics);
  const services: Services = {
    engine,
    blobs: replica.blobs,
    code: new CodeCache(own.memoryMb * CODE_SHARE * MIB, (hash) =>
      engine.compile(hash, () => replica.blobs.read(hash)),
    ),
    secrets,
    log: new CallLog(log, connection, node.name, engine.ledger),
    storeOf: (domain) => state.storeOf(domain),
    outletsOf: outletsOn(bus, id),
    limitHits: metrics.counter('maki_limit_hits_total', 'Calls that ran into a limit'),
    coldStarts: metrics.counter('maki_cold_starts_total', 'Instances that were made anew'),
  };
  const deployments = new Deployments(services, replica);
  const serving = { services, deployments, tracer: telemetry.tracer };
  const serveCall = (call: IncomingCall): Promise<void> => serve(serving, call);
  const gateways = new Gateways({
    id,
    connection,
    ledger: engine.ledger,
    serve: serveCall,
    onRefused: (domain, limit) => services.limitHits({ domain, function: '', limit }).value++,
  });
  const calls = (): number => engine.ledger.held(UNIT.calls);
  const presence = new Presence(
    bus,
    { id, node: node.name, lane: settings.lane, mixed: !own.domains },
    engine.scheduler,
    calls,
  );
  addGauges(metrics, services);
  addReplicaGauges(metrics, 'executor', replica);
  const renewKnown = settings.clustered ? stayKnown(bus, node.name) : undefined;
  const control = obeyControl(
    connection,
    id,
    (full) => ({
      ...telemetry.vitals(),
      calls: calls(),
      domains: own.domains ?? 'all',
      events: true,
      problems: [...telemetry.nodeProblems, ...replica.problems, ...state.reach.problems],
      releases: full ? replica.releases() : undefined,
    }),
    async (order) => {
      await replica.obey(order);
      if (order.do === 'follow') await Promise.all([state.refresh(order.domain), renewKnown?.()]);
    },
  );
  await replica.follow(bus, await replica.restore());
  if (!own.domains) subscriptions.addMixed();

  return {
    isReady: () => bus.up && !draining,
    unserved: () => replica.unserved,
    async drain(forMs) {
      draining = true;
      const deadline = performance.now() + forMs;
      for (const subscription of control) subscription.unsubscribe();
      let hasEvents = triggers !== undefined;
      void triggers?.stop().then(() => {
        hasEvents = false;
      });
      await Promise.race([subscriptions.removeAll(), sleep(bus.up ? 2_000 : 0)]);
      const isBusy = (): boolean => calls() > 0 || hasEvents || !gateways.lanesAreFlushed;
      while (isBusy() && bus.up && performance.now() < deadline) await sleep(10);
      gateways.outbox.flush();
      if (bus.up) await Promise.race([connection.flush().catch(() => {}), sleep(2_000)]);
    },
  };
}
