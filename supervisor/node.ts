import type { BusAddress } from '../bus/connect.ts';
import { withPort } from '../config/network.ts';
import type { NodeSettings } from '../config/settings.ts';
import { Fallbacks } from '../telemetry/fallbacks.ts';
import { createLog, type Log } from '../telemetry/log.ts';
import { startAdmin } from './admin.ts';
import { advertise } from './data-dir.ts';
import { startEmbeddedNats } from './embedded-nats.ts';
import type { Assignment, ChildRole, Notice, Started } from './messages.ts';
import { untilStopped } from './signals.ts';
import { Supervised } from './supervised.ts';

export interface NodePlan {
  settings: NodeSettings;
  roles: ChildRole[];
  executors: number;
  /** Without it, the node runs a NATS server of its own. */
  address: BusAddress | undefined;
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

/** Runs the processes of one node until a signal comes, then drains them. `onReady` runs once they take traffic. */
export async function supervise(plan: NodePlan, onReady: (node: RunningNode) => Promise<void> | void): Promise<void> {
  const { settings, roles, address: given } = plan;
  const log = createLog(settings.log, { node: settings.node.name, role: 'supervisor', pid: process.pid });
  const stopped = untilStopped();
  const [gateways, executors]: Supervised[][] = [[], []];
  let [draining, withdraw] = [false, (): void => {}];
  const adminPort = await startAdmin(plan.adminHost, plan.adminPort, {
    // A gateway with no executor still serves files, and can use other nodes' executors.
    isReady: () => !draining && (roles.includes('gateway') ? gateways : executors).some(({ ready }) => ready),
    metrics: () => Promise.all([...gateways, ...executors].map((child) => child.metrics())),
  });
  const nats = given ? undefined : await startEmbeddedNats(settings.dataDir, log);
  const address = (given ?? nats?.address) as BusAddress;

  const fallbacks = new Fallbacks((text) => log.warn('%s', text));
  const onNotice = (notice: Notice, from: Supervised): void => {
    if (notice.type === 'fallback') fallbacks.note(notice.text);
    else for (const gateway of gateways) if (gateway !== from) gateway.send(notice);
  };

  const start = async (): Promise<void> => {
    const ownPorts = [adminPort, ...address.servers.map((server) => Number(server.split(':').at(-1)))];
    const spawn = (role: ChildRole, more?: Partial<Assignment>): Promise<Started> => {
      const child = new Supervised({ role, settings, address, ownPorts, ...more }, log, onNotice);
      (role === 'gateway' ? gateways : executors).push(child);
      return child.started;
    };
    // The first gateway checks the ports and fills the replica. The others then join it.
    const spawnGateways = async (): Promise<Started> => {
      const first = await spawn('gateway');
      const [port, httpsPort] = first.listeners.map((listener) => listener.port);
      const joining = {
        settings: { ...settings, gateway: { ...settings.gateway, port, httpsPort } },
        portsChecked: true,
      };
      if (!draining)
        await Promise.all(Array.from({ length: settings.gateway.count - 1 }, () => spawn('gateway', joining)));
      return first;
    };
    const serving = roles.includes('gateway') ? spawnGateways() : undefined;
    const all = Promise.all(
      Array.from({ length: roles.includes('executor') ? plan.executors : 0 }, () => spawn('executor')),
    );
    all.catch(() => {});
    const { listeners = [], offline = false } = (await serving) ?? {};
    if (!offline) await all;
    if (roles.length > 1) withdraw = await advertise(settings.dataDir, address);
    const [plain, secure] = listeners;
    const url = plain && `http://${withPort(settings.gateway.host, plain.port)}`;
    const listening = {
      url,
      port: plain?.port,
      httpsPort: secure?.port,
      listener: plain?.kind,
      adminPort,
      gateways: gateways.length,
      executors: executors.length,
    };
    await onReady({
      log,
      dataDir: settings.dataDir,
      address,
      listening,
      setLoopbackDomain: (domain) => {
        for (const gateway of gateways) gateway.setLoopbackDomain(domain);
      },
    });
    await all;
  };

  try {
    await Promise.race([start().then(() => stopped), stopped]);
    log.info('draining');
  } finally {
    draining = true;
    withdraw();
    for (const group of [gateways, executors]) await Promise.all(group.map((child) => child.stop()));
    await nats?.stop();
  }
}
