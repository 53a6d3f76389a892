import { totalmem } from 'node:os';
import { resolve } from 'node:path';
import type { BusAddress } from '../bus/connect.ts';
import { UserError } from '../config/errors.ts';
import { defaultDataDir } from '../config/files.ts';
import { DEFAULT_EXECUTOR_MEMORY_MB, MIB } from '../config/limits.ts';
import { withPort } from '../config/network.ts';
import type { NodeSettings } from '../config/settings.ts';
import { createLog, type Log } from '../telemetry/log.ts';
import { startAdmin } from './admin.ts';
import { addressFromFlags } from './connection.ts';
import { advertise, createDataDir, findLocalNode } from './data-dir.ts';
import { startEmbeddedNats } from './embedded-nats.ts';
import type { Flags } from './flags.ts';
import type { ChildRole } from './messages.ts';
import { untilStopped } from './signals.ts';
import { Supervised } from './supervised.ts';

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
    executors: number;
  };
  setLoopbackDomain(domain: string): void;
}

/** Together, the executors' budgets take at most two thirds of the machine or container. */
function executorShareMb(executors: number): number {
  const available = Math.min(totalmem(), process.constrainedMemory() || Infinity) / MIB;
  return Math.min(DEFAULT_EXECUTOR_MEMORY_MB, Math.floor((available * 2) / 3 / Math.max(1, executors)));
}

function settingsOf(flags: Flags, dataDir: string): NodeSettings {
  const { port, httpsPort, listener, maxBodyMb, uploadBufferMb, cacheMb, maxTimeoutMs, maxMemoryMb, domains } = flags;
  if (flags.acme && httpsPort === undefined) throw new UserError('--acme needs --https-port.');
  const acme = flags.acme ? { directory: flags.acmeDirectory, email: flags.acmeEmail } : undefined;
  const [trustedProxies, accessLog] = [flags.trustedProxy ?? [], flags.accessLog ?? false];
  return {
    dataDir,
    node: { name: flags.node, latitude: flags.latitude, longitude: flags.longitude },
    log: { level: flags.logLevel, format: flags.logFormat ?? (process.stdout.isTTY ? 'text' : 'json') },
    gateway: {
      host: flags.host ?? '0.0.0.0',
      port,
      httpsPort,
      listener,
      maxBodyMb,
      uploadBufferMb,
      cacheMb,
      trustedProxies,
      accessLog,
      acme,
    },
    executor: {
      maxTimeoutMs,
      maxMemoryMb,
      domains,
      memoryMb: flags.executorMemoryMb ?? executorShareMb(flags.executors),
      allowNet: flags.allowNet ?? [],
    },
  };
}

export function announceReady({ log, listening }: RunningNode): void {
  const { url, httpsPort, listener, executors, adminPort } = listening;
  const parts = [
    url && `${url} (${listener})`,
    httpsPort && `HTTPS on port ${httpsPort}`,
    executors && `${executors} executor${executors === 1 ? '' : 's'}`,
  ];
  // Shown at every level: scripts wait for it.
  log
    .child({}, { level: 'info' })
    .info(listening, `ready: ${[...parts.filter(Boolean), `admin on port ${adminPort}`].join(', ')}`);
}

/** Runs the processes of one node until a signal comes, then drains them. `onReady` runs once they take traffic. */
export async function runNode(
  flags: Flags,
  roles: ChildRole[],
  onReady: (node: RunningNode) => Promise<void> | void,
): Promise<void> {
  const whole = roles.length > 1;
  const given = addressFromFlags(flags) ?? (whole ? undefined : findLocalNode(flags.dataDir, flags.config).address);
  const settings = settingsOf(flags, createDataDir(resolve(flags.dataDir ?? defaultDataDir())));
  const log = createLog(settings.log, { node: settings.node.name, role: 'supervisor', pid: process.pid });
  const stopped = untilStopped();
  const [gateways, executors]: Supervised[][] = [[], []];
  let [draining, withdraw] = [false, (): void => {}];
  const adminPort = await startAdmin(flags.adminHost, flags.adminPort, {
    // A gateway with no executor still serves files, and can use other nodes' executors.
    isReady: () => !draining && (roles.includes('gateway') ? gateways : executors).some(({ ready }) => ready),
    metrics: () => Promise.all([...gateways, ...executors].map((child) => child.metrics())),
  });
  const nats = given ? undefined : await startEmbeddedNats(settings.dataDir, log);
  const address = (given ?? nats?.address) as BusAddress;

  const start = async (): Promise<void> => {
    const ownPorts = [adminPort, ...address.servers.map((server) => Number(server.split(':').at(-1)))];
    const spawn = (role: ChildRole): Supervised => new Supervised({ role, settings, address, ownPorts }, log);
    if (roles.includes('gateway')) gateways.push(spawn('gateway'));
    if (roles.includes('executor')) executors.push(...Array.from({ length: flags.executors }, () => spawn('executor')));
    const all = Promise.all([...gateways, ...executors].map((child) => child.started));
    all.catch(() => {});
    const { listeners = [], offline = false } = (await gateways[0]?.started) ?? {};
    if (!offline) await all;
    if (whole) withdraw = await advertise(settings.dataDir, address);
    const [plain, secure] = listeners;
    const url = plain && `http://${withPort(settings.gateway.host, plain.port)}`;
    const listening = {
      url,
      port: plain?.port,
      httpsPort: secure?.port,
      listener: plain?.kind,
      adminPort,
      executors: executors.length,
    };
    await onReady({
      log,
      dataDir: settings.dataDir,
      address,
      listening,
      setLoopbackDomain: (domain) => gateways[0]?.setLoopbackDomain(domain),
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
