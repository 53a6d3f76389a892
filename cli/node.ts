import { availableParallelism, totalmem } from 'node:os';
import { resolve } from 'node:path';
import type { CoreMember, EdgeMember } from '../cluster/member.ts';
import { UserError } from '../config/errors.ts';
import { defaultDataDir } from '../config/files.ts';
import { DEFAULT_DRAIN_MS, DEFAULT_EXECUTOR_MEMORY_MB, MIB, MOST_DEFAULT_GATEWAYS } from '../config/limits.ts';
import type { NodeSettings } from '../config/settings.ts';
import { createDataDir, findLocalNode } from '../supervisor/data-dir.ts';
import type { ChildRole } from '../supervisor/messages.ts';
import { type RunningNode, supervise } from '../supervisor/node.ts';
import { addressFromFlags } from './connection.ts';
import { envPassphraseFor } from './env-passphrase.ts';
import type { Flags } from './flags.ts';
import { inletOf } from './inlet-flags.ts';

/** Together, the executors' budgets take at most two thirds of the machine or container. */
function executorShareMb(executors: number): number {
  const available = Math.min(totalmem(), process.constrainedMemory() || Infinity) / MIB;
  return Math.min(DEFAULT_EXECUTOR_MEMORY_MB, Math.floor((available * 2) / 3 / Math.max(1, executors)));
}

function gatewayCount({ gateways, maxConnectionsPerAddress, maxRequestsPerAddress }: Flags): number {
  const canShare = process.platform === 'linux';
  if (!canShare && (gateways ?? 1) > 1) throw new UserError('--gateways above 1 needs Linux, which can share a port.');
  // Each gateway counts addresses by itself, so only with one does a cap hold for the whole node.
  const needsOne = !canShare || maxConnectionsPerAddress > 0 || maxRequestsPerAddress > 0;
  return gateways ?? (needsOne ? 1 : Math.min(Math.ceil(availableParallelism() / 2), MOST_DEFAULT_GATEWAYS));
}

function settingsOf(flags: Flags, dataDir: string, clustered: boolean): NodeSettings {
  const { port, httpsPort, listener, maxBodyMb, uploadBufferMb, cacheMb, maxTimeoutMs, maxMemoryMb, domains } = flags;
  if (flags.acme && httpsPort === undefined) throw new UserError('--acme needs --https-port.');
  const acme = flags.acme ? { directory: flags.acmeDirectory, email: flags.acmeEmail } : undefined;
  const [trustedProxies, accessLog] = [flags.trustedProxy ?? [], flags.accessLog ?? false];
  return {
    dataDir,
    clustered,
    drainMs: flags.drainMs ?? DEFAULT_DRAIN_MS,
    node: { name: flags.node, latitude: flags.latitude, longitude: flags.longitude },
    log: { level: flags.logLevel, format: flags.logFormat ?? (process.stdout.isTTY ? 'text' : 'json') },
    lane: flags.lane !== 'off' && process.platform === 'linux',
    gateway: {
      count: gatewayCount(flags),
      host: flags.host ?? '0.0.0.0',
      port,
      httpsPort,
      listener,
      maxBodyMb,
      uploadBufferMb,
      cacheMb,
      minUploadRateKb: flags.minUploadRateKb,
      maxConnectionsPerAddress: flags.maxConnectionsPerAddress,
      maxRequestsPerAddress: flags.maxRequestsPerAddress,
      trustedProxies,
      accessLog,
      acme,
    },
    executor: {
      maxTimeoutMs,
      maxMemoryMb,
      domains,
      memoryMb: flags.executorMemoryMb ?? executorShareMb(flags.executors),
      kvQuotaMb: flags.kvQuotaMb,
      allowNet: flags.allowNet ?? [],
    },
  };
}

export function announceReady({ log, listening }: RunningNode): void {
  const { url, httpsPort, listener, gateways, executors, adminPort } = listening;
  const parts = [
    url && `${url} (${listener})`,
    httpsPort && `HTTPS on port ${httpsPort}`,
    gateways > 1 && `${gateways} gateways`,
    executors && `${executors} executor${executors === 1 ? '' : 's'}`,
  ];
  // Shown at every level: scripts wait for it.
  log
    .child({}, { level: 'info' })
    .info(listening, `ready: ${[...parts.filter(Boolean), `admin on port ${adminPort}`].join(', ')}`);
}

/** Runs the node that the flags describe, until a signal comes. */
export function runNode(
  flags: Flags,
  roles: ChildRole[],
  onReady: (node: RunningNode) => Promise<void> | void,
  member?: CoreMember | EdgeMember,
): Promise<void> {
  if (flags.member !== undefined && !member)
    throw new UserError('of the commands that run a node, only "maki serve" takes --member.');
  const address = addressFromFlags(flags);
  const access = address ? { address } : roles.length > 1 ? undefined : findLocalNode(flags.dataDir, flags.config);
  const clustered = access ? !('lone' in access && access.lone) : member !== undefined;
  const settings = settingsOf(flags, createDataDir(resolve(flags.dataDir ?? defaultDataDir())), clustered);
  settings.executor.isOnEdge = member?.role === 'edge';
  const sealsEnv = clustered && roles.includes('executor');
  const envPassphrase = member?.envPassphrase ?? (sealsEnv ? envPassphraseFor(address) : undefined);
  // It writes to queues as an executor does, which a gateway's user may not.
  const inlet = roles.includes('executor') ? inletOf(flags) : undefined;
  const { executors, adminHost, adminPort, durability = 'always' } = flags;
  return supervise(
    { settings, roles, executors, access, member, durability, envPassphrase, inlet, adminHost, adminPort },
    onReady,
  );
}
