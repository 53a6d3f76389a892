import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { connect } from '@nats-io/transport-node';
import type { BusAddress } from '../../bus/connect.ts';
import { writeWhole } from '../../config/files.ts';
import { withPort } from '../../config/network.ts';
import type { InletSettings } from '../../config/settings.ts';
import type { Log } from '../../telemetry/log.ts';
import { createDataDir } from '../data-dir.ts';
import { lockDataDir } from '../data-lock.ts';
import { findNatsServer } from '../nats/binary.ts';
import { type Durability, storeConfig } from '../nats/embedded.ts';
import { NatsServer } from '../nats/server.ts';
import { Forwarder, LateBus } from './forwarder.ts';
import { prepareMqtt, relayMqtt } from './mqtt-relay.ts';
import { relayNats } from './nats-relay.ts';
import { accountsOf, domainsOf, listenersOf, relayUser } from './plan.ts';

const LOOPBACK = '127.0.0.1';

export interface InletOptions {
  inlet: InletSettings;
  dataDir: string;
  durability: Durability;
  /** An executor's. */
  address: BusAddress;
  log: Log;
}

export interface RunningInlet {
  ports: number[];
  stop(): Promise<void>;
}

/** Runs the server at which other programs and devices hand in messages, and passes those on to their queues. */
export async function startInlet({ inlet, dataDir, durability, address, log }: InletOptions): Promise<RunningInlet> {
  const binary = await findNatsServer(dataDir, (text) => log.info(text));
  const folder = createDataDir(join(dataDir, 'inlet'));
  const lock = await lockDataDir(folder, (text) => log.warn('%s', text));
  const [password, domains] = [randomBytes(24).toString('hex'), domainsOf(inlet)];

  const start = async (host: string, port: number, more: object) => {
    const config = { ...accountsOf(inlet, password), jetstream: storeConfig(folder, durability), ...more };
    const file = join(folder, 'nats.conf');
    await writeWhole(file, JSON.stringify(config, undefined, 1));
    const flags = ['--config', file, '--addr', host, '--store_dir', folder];
    const server = new NatsServer({ binary, flags, port, descriptors: [lock] }, log);
    await server.start();
    const connectAs = (domain: string) =>
      connect({
        ...{ servers: withPort({ '0.0.0.0': LOOPBACK, '::': '::1' }[host] ?? host, server.port) },
        ...{ user: relayUser(domain), pass: password, inboxPrefix: '_RELAY' },
        ...{ maxReconnectAttempts: -1, reconnectTimeWait: 250 },
        // It is our own child on this machine, and its certificate is for the name that senders use.
        tls: 'tls' in more && more.tls ? { rejectUnauthorized: false } : undefined,
      });
    return { server, connections: await Promise.all(domains.map(connectAs)) };
  };

  if (inlet.mqttPort) {
    // NATS keeps no message for which there is no consumer yet, so that comes before the listener.
    const { server, connections } = await start(LOOPBACK, -1, {});
    for (const connection of connections) await prepareMqtt(connection).finally(() => connection.close());
    await server.stop();
  }
  const { server, connections } = await start(inlet.port ? inlet.host : LOOPBACK, inlet.port ?? -1, listenersOf(inlet));
  const bus = new LateBus(address);
  const stops = await Promise.all(
    connections.flatMap((connection, at) => {
      const forwarder = new Forwarder(bus, domains[at], log);
      return [relayNats(connection, forwarder), ...(inlet.mqttPort ? [relayMqtt(connection, forwarder)] : [])];
    }),
  );
  return {
    ports: [server.port, ...(inlet.mqttPort ? [inlet.mqttPort] : [])],
    async stop() {
      await Promise.allSettled(stops.map((stop) => stop()));
      await Promise.allSettled([...connections.map((connection) => connection.close()), bus.close()]);
      await server.stop();
    },
  };
}
