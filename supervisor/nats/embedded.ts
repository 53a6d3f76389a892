import { randomBytes, randomUUID } from 'node:crypto';
import { closeSync, openSync, rmSync, statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { BusAddress } from '../../bus/connect.ts';
import type { CoreMember, EdgeMember } from '../../cluster/member.ts';
import type { ServerPlan } from '../../cluster/server-plan.ts';
import { writeWhole } from '../../config/files.ts';
import { withPort } from '../../config/network.ts';
import type { Log } from '../../telemetry/log.ts';
import type { Access } from '../data-dir.ts';
import { findNatsServer } from './binary.ts';
import { NatsHealth } from './health.ts';
import { Monitor } from './monitor.ts';
import { FIRST_PASSED_DESCRIPTOR, NatsServer } from './server.ts';

const SYNC_INTERVAL = { always: 'always', periodic: '2m' };
/** NATS's own limit is a share of what is free when it starts, which after a full disk is next to nothing. */
const DISK_SHARE = 0.9;

export type Durability = keyof typeof SYNC_INTERVAL;

export interface EmbeddedOptions {
  dataDir: string;
  /** The folder that holds its `jetstream`. */
  storeDir: string;
  /** The data folder's lock, which the server holds too. */
  lock: number;
  durability: Durability;
  member?: CoreMember | EdgeMember;
  log: Log;
}

export interface EmbeddedNats {
  access: Access;
  ports: number[];
  health: NatsHealth;
  monitor: Monitor;
  stop(): Promise<void>;
}

export function storeConfig(storeDir: string, durability: Durability): object {
  const { blocks, bsize } = statfsSync(storeDir);
  return {
    sync_interval: SYNC_INTERVAL[durability],
    ...(blocks > 0 && { max_file_store: Math.floor(DISK_SHARE * blocks * bsize) }),
  };
}

function planLone(): ServerPlan {
  const login = { user: 'maki', password: randomBytes(24).toString('hex') };
  return {
    ...{ host: '127.0.0.1', port: -1, listenHost: '127.0.0.1', otherPorts: [] },
    logins: { gateway: login, executor: login, commands: login },
    config: { authorization: login },
  };
}

/** A file with no name, in memory if it can be, so that a copy of the data folder holds no member's keys. */
function namelessFile(dataDir: string, content: string): number {
  const open = (folder: string): number => {
    const file = join(folder, `maki-${randomUUID()}`);
    const descriptor = openSync(file, 'wx+', 0o600);
    rmSync(file);
    writeFileSync(descriptor, content);
    return descriptor;
  };
  try {
    return open('/dev/shm');
  } catch {
    return open(dataDir);
  }
}

/** Runs the node's NATS server: alone on loopback with a password made for this run, or as a member of a cluster. */
export async function startEmbeddedNats({
  dataDir,
  storeDir,
  lock,
  durability,
  member,
  log,
}: EmbeddedOptions): Promise<EmbeddedNats> {
  const binary = await findNatsServer(dataDir, (text) => log.info(text));
  const descriptors = [lock];
  const stash = (content: string): string =>
    `/proc/self/fd/${FIRST_PASSED_DESCRIPTOR + descriptors.push(namelessFile(dataDir, content)) - 1}`;
  let plan = planLone();
  if (member) {
    const { planCore, planEdge } = await import('../../cluster/server-plan.ts');
    plan = member.role === 'core' ? await planCore(member, stash) : planEdge(member, stash);
  }
  const monitor = await Monitor.onFreePort();
  const hasStore = member?.role !== 'edge';
  const config = {
    ...plan.config,
    http: `127.0.0.1:${monitor.port}`,
    http_base_path: monitor.basePath,
    ...(hasStore && { jetstream: storeConfig(storeDir, durability) }),
  };
  const text = JSON.stringify(config, undefined, 1);
  const file = member ? stash(text) : join(dataDir, 'nats.conf');
  if (!member) await writeWhole(file, text);
  const flags = ['--config', file, '--addr', plan.listenHost];
  if (hasStore) flags.push('--store_dir', storeDir);
  const server = new NatsServer({ binary, flags, port: plan.port, descriptors }, log);
  const health = new NatsHealth(server, monitor, storeDir, log);
  await server.start();
  void health.watch();

  const at = (login: Omit<BusAddress, 'servers'>): BusAddress => ({
    servers: [`nats://${withPort(plan.host, server.port)}`],
    pinned: true,
    ...login,
  });
  const { gateway, executor, commands } = plan.logins;
  const system = member?.role === 'core' ? at({ ...commands, creds: member.systemCreds }) : undefined;
  return {
    access: {
      address: at(commands),
      lone: !member,
      roles: member && { gateway: at(gateway), executor: at(executor), system },
    },
    ports: [server.port, monitor.port, ...plan.otherPorts],
    health,
    monitor,
    async stop() {
      health.stop();
      await server.stop();
      for (const descriptor of descriptors.splice(1)) closeSync(descriptor);
    },
  };
}
