import type { BusAddress } from '../bus/connect.ts';
import type { CoreMember, EdgeMember } from '../cluster/member.ts';
import { messageOf, UserError } from '../config/errors.ts';
import { withPort } from '../config/network.ts';
import type { InletSettings, NodeSettings } from '../config/settings.ts';
import { createLog, type Log } from '../telemetry/log.ts';
import { startAdmin } from './admin.ts';
import { type ReloadOrder, takeOrders } from './control-socket.ts';
import { Crew } from './crew.ts';
import { type Access, advertise } from './data-dir.ts';
import { diskMetrics, diskProblem } from './disk.ts';
import type { RunningInlet } from './inlet/inlet.ts';
import type { Assignment, ChildRole, Started } from './messages.ts';
import type { Durability } from './nats/embedded.ts';
import { type OwnNats, startOwnNats } from './nats/start.ts';
import { untilStopped } from './signals.ts';

const PROBLEMS_MS = 1_000;

export interface NodePlan {
  settings: NodeSettings;
  roles: ChildRole[];
  executors: number;
  /** Without it, the node runs a NATS server of its own: alone, or as `member`. */
  access: Access | undefined;
  member: CoreMember | EdgeMember | undefined;
  durability: Durability;
  envPassphrase: string | undefined;
  inlet: InletSettings | undefined;
  adminHost: string;
  adminPort: number | undefined;
}

export interface RunningNode {
  log: Log;
  dataDir: string;
  address: BusAddress;
  /** Where the gateway listens, for the ready line. */
  listening: {
    url?: string;
    port?: number;
    httpsPort?: number;
    listener?: string;
    adminPort: number;
    gateways: number;
    executors: number;
  };
  setLoopbackDomain(domain: string): void;
}

/** Resolves once the node takes traffic. `all` is pending then only if NATS is away, as executors wait for it. */
async function startCrew(
  crew: Crew,
  plan: NodePlan,
  access: Access,
  ports: number[],
): Promise<{ listeners: Started['listeners']; all: Promise<unknown> }> {
  const { settings, roles, envPassphrase } = plan;
  const ownPorts = [...ports, ...access.address.servers.map((server) => Number(server.split(':').at(-1)))];
  const add = (count: number, role: ChildRole, more?: Partial<Assignment>): Promise<Started[]> => {
    const assignment = { role, settings, address: access.roles?.[role] ?? access.address, ownPorts, ...more };
    return Promise.all(Array.from({ length: roles.includes(role) ? count : 0 }, () => crew.add(assignment)));
  };
  // The first gateway checks the ports and fills the replica. The others then join it.
  const serving = add(1, 'gateway');
  const all = add(plan.executors, 'executor', { envPassphrase });
  const [{ listeners, offline } = { listeners: [], offline: false }] = await Promise.race([
    serving,
    all.then(() => serving),
  ]);
  const [port, httpsPort] = listeners.map((listener) => listener.port);
  const gateway = { ...settings.gateway, port, httpsPort };
  await add(gateway.count - 1, 'gateway', { settings: { ...settings, gateway }, portsChecked: true });
  if (!offline) await all;
  return { listeners, all };
}

function reportProblems(crew: Crew, nats: OwnNats | undefined, dataDir: string, log: Log): void {
  let known: string[] = [];
  setInterval(async () => {
    const problems = [nats?.health.problem, await diskProblem(dataDir)].filter((problem) => problem !== undefined);
    if (problems.join() === known.join()) return;
    for (const problem of problems) if (!known.includes(problem)) log.error('%s', problem);
    known = problems;
    crew.setProblems(problems);
  }, PROBLEMS_MS).unref();
}

/** Runs the processes of one node until a signal comes, then drains them. `onReady` runs once they take traffic. */
export async function supervise(plan: NodePlan, onReady: (node: RunningNode) => Promise<void> | void): Promise<void> {
  const { settings, roles, member, durability } = plan;
  const { dataDir } = settings;
  const log = createLog(settings.log, { node: settings.node.name, role: 'supervisor', pid: process.pid });
  const stopped = untilStopped();
  const crew = new Crew(log);
  const withdrawals: (() => void)[] = [];
  let phase: 'starting' | 'serving' | 'draining' = 'starting';
  let nats: OwnNats | undefined;
  let inlet: RunningInlet | undefined;
  const adminPort = await startAdmin(plan.adminHost, plan.adminPort, {
    unreadiness() {
      // A gateway that has lost its executors still serves files, and can use other nodes' executors.
      const isReady =
        phase === 'serving' && (roles.includes('gateway') ? crew.gateways : crew.executors).some(({ ready }) => ready);
      return nats?.health.fault ?? (isReady ? undefined : '');
    },
    metrics: async () =>
      (await Promise.all([crew.metrics(), Promise.all([diskMetrics(dataDir), nats?.monitor.metrics() ?? []])])).flat(),
  });
  nats = plan.access ? undefined : await startOwnNats({ dataDir, member, durability, log });
  const access = (plan.access ?? nats?.access) as Access;
  reportProblems(crew, nats, dataDir, log);

  const reload = async ({ program, drainMs = settings.drainMs }: ReloadOrder) => {
    if (phase !== 'serving') throw new UserError(`the node is ${phase}.`);
    await crew.reload(program, drainMs);
    log.info('reloaded');
    return { gateways: crew.gateways.length, executors: crew.executors.length };
  };

  const start = async (): Promise<void> => {
    await nats?.settle();
    // Before the node is ready, as it may take a command to make it so.
    if (roles.length > 1) withdrawals.push(await advertise(dataDir, access));
    await takeOrders(dataDir, reload).then(
      (close) => withdrawals.push(close),
      (error) => log.warn('%s', `"maki reload" cannot reach this node: ${messageOf(error)}`),
    );
    if (plan.inlet) {
      const address = access.roles?.executor ?? access.address;
      const { startInlet } = await import('./inlet/inlet.ts');
      inlet = await startInlet({ inlet: plan.inlet, dataDir, durability, address, log });
    }
    const ports = [adminPort, ...(nats?.ports ?? []), ...(inlet?.ports ?? [])];
    const { listeners, all } = await startCrew(crew, plan, access, ports);
    const [plain, secure] = listeners;
    if (phase === 'starting') phase = 'serving';
    await onReady({
      log,
      dataDir,
      address: access.address,
      listening: {
        url: plain && `http://${withPort(settings.gateway.host, plain.port)}`,
        port: plain?.port,
        httpsPort: secure?.port,
        listener: plain?.kind,
        adminPort,
        gateways: crew.gateways.length,
        executors: crew.executors.length,
      },
      setLoopbackDomain: (domain) => {
        for (const gateway of crew.gateways) gateway.setLoopbackDomain(domain);
      },
    });
    await all;
  };

  try {
    await Promise.race([start().then(() => stopped), stopped]);
    log.info('draining');
  } finally {
    phase = 'draining';
    for (const withdraw of withdrawals) withdraw();
    await Promise.all([inlet?.stop(), crew.stop()]);
    await nats?.stop();
  }
}
