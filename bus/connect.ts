import { credsAuthenticator, type NatsConnection } from '@nats-io/nats-core';
import { connect, type NodeConnectionOptions } from '@nats-io/transport-node';
import { Home } from './home.ts';

export type Role = 'gateway' | 'executor' | 'deployer';

/** How to reach NATS. Plain data: files have been read. */
export interface BusAddress {
  /** With no credentials in them, so that they may be shown. */
  servers: string[];
  user?: string;
  password?: string;
  token?: string;
  creds?: string;
  /** With null, none is used though the server offers it. */
  tls?: { ca?: string; cert?: string; key?: string; servername?: string } | null;
  /** Whether to stay with these servers, whichever others they tell of. */
  pinned?: boolean;
  /** The role whose inboxes to use, where the user may not have those of its own. */
  inboxes?: Role;
}

/** NATS cannot be reached, or refuses us. The message is for the user. */
export class BusError extends Error {
  override name = 'BusError';
}

/** A connection that knows whether it is up. */
export class Bus {
  readonly connection: NatsConnection;
  readonly #listeners: ((up: boolean) => void)[] = [];
  /** For blobs. It may be a connection of its own. */
  forTransfers: NatsConnection;
  up = true;

  constructor(connection: NatsConnection) {
    this.connection = connection;
    this.forTransfers = connection;
    void this.#watch();
  }

  onChange(listener: (up: boolean) => void): void {
    this.#listeners.push(listener);
  }

  async #watch(): Promise<void> {
    for await (const { type } of this.connection.status()) {
      if (type !== 'disconnect' && type !== 'reconnect' && type !== 'close') continue;
      this.up = type === 'reconnect';
      if (type !== 'close') for (const listener of this.#listeners) listener(this.up);
    }
  }
}

/** Fails if the first attempt does. From then on, it reconnects without end. */
export async function connectBus(address: BusAddress, role: Role): Promise<Bus> {
  const { servers, user, password, token, creds, tls, pinned, inboxes = role } = address;
  // A command is short, and not worth an interruption.
  const home = pinned || role === 'deployer' ? undefined : new Home();
  const options: NodeConnectionOptions = {
    servers,
    user,
    pass: password,
    token,
    tls: tls === undefined && servers.some((server) => server.startsWith('tls:')) ? {} : tls,
    ignoreClusterUpdates: pinned,
    reconnectToServer: home && ((pool) => home.choose(pool)),
    name: `maki-${role}`,
    // Each role has its own inboxes, so that permissions can keep one from reading another's answers.
    inboxPrefix: `_INBOX.maki-${inboxes}`,
    timeout: 5_000,
    maxReconnectAttempts: -1,
    reconnectTimeWait: 250,
    reconnectJitter: 100,
    pingInterval: 5_000,
    maxPingOut: 3,
    ignoreAuthErrorAbort: true,
    noAsyncTraces: true,
  };
  try {
    if (creds) options.authenticator = credsAuthenticator(Buffer.from(creds));
    const bus = new Bus(await connect(options));
    void home?.keep(bus.connection, () => bus.up);
    return bus;
  } catch (error) {
    throw new BusError(`cannot connect to NATS at ${servers.join(', ')}: ${(error as Error).message}`);
  }
}

/** Connects as a command does, for as long as `work` runs. */
export async function whileConnected<T>(
  address: BusAddress,
  work: (connection: NatsConnection) => Promise<T>,
): Promise<T> {
  const { connection } = await connectBus(address, 'deployer');
  try {
    return await work(connection);
  } finally {
    await connection.close();
  }
}

/** Whether a message is the server's notice that nobody was subscribed to what we sent. */
export function isNoResponders(message: { headers?: { code: number }; data: Uint8Array }): boolean {
  return message.data.length === 0 && message.headers?.code === 503;
}
