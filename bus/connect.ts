import { credsAuthenticator, type NatsConnection } from '@nats-io/nats-core';
import { connect, type NodeConnectionOptions } from '@nats-io/transport-node';

export type Role = 'gateway' | 'executor' | 'deployer';

/** How to reach NATS. Plain data: files have been read. */
export interface BusAddress {
  /** With no credentials in them, so that they may be shown. */
  servers: string[];
  user?: string;
  password?: string;
  token?: string;
  creds?: string;
  tls?: { ca?: string; cert?: string; key?: string };
}

/** NATS cannot be reached, or refuses us. The message is for the user. */
export class BusError extends Error {
  override name = 'BusError';
}

/** A connection that knows whether it is up. */
export class Bus {
  readonly connection: NatsConnection;
  readonly #listeners: ((up: boolean) => void)[] = [];
  up = true;

  constructor(connection: NatsConnection) {
    this.connection = connection;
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
  const { servers, user, password, token, creds, tls } = address;
  const options: NodeConnectionOptions = {
    servers,
    user,
    pass: password,
    token,
    tls: tls ?? (servers.some((server) => server.startsWith('tls:')) ? {} : undefined),
    name: `maki-${role}`,
    // Each role has its own inboxes, so that permissions can keep one from reading another's answers.
    inboxPrefix: `_INBOX.maki-${role}`,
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
    return new Bus(await connect(options));
  } catch (error) {
    throw new BusError(`cannot connect to NATS at ${servers.join(', ')}: ${(error as Error).message}`);
  }
}

/** Whether a message is the server's notice that nobody was subscribed to what we sent. */
export function isNoResponders(message: { headers?: { code: number }; data: Uint8Array }): boolean {
  return message.data.length === 0 && message.headers?.code === 503;
}
