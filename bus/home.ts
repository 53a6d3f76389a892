// A process learns of other servers from its own, and may fail over to a far one. This brings it back.
import { once } from 'node:events';
import { connect } from 'node:net';
import { networkInterfaces } from 'node:os';
import type { NatsConnection, ReconnectToServerHandler } from '@nats-io/nats-core';

const LOOK_MS = 2_000;

const hostOf = (server: string): string => new URL(server).hostname.replace(/^\[|\]$/g, '');
const listenOf = (server: string): string => new URL(server).host;

function isOnThisMachine(host: string): boolean {
  if (host === 'localhost' || host.startsWith('127.')) return true;
  return Object.values(networkInterfaces()).some((all) => all?.some(({ address }) => address === host));
}

/** Of the servers that a user named: those on this machine, or all if none is. */
export function homeServers(servers: string[], isLocal = isOnThisMachine): string[] {
  const local = servers.filter((server) => isLocal(hostOf(server)));
  return local.length > 0 ? local : servers;
}

async function greets(server: string): Promise<boolean> {
  const socket = connect(Number(new URL(server).port), hostOf(server));
  try {
    return String(await once(socket, 'data', { signal: AbortSignal.timeout(LOOK_MS) })).startsWith('INFO');
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}

export class Home {
  readonly #servers: string[];
  /** A home server that is known to answer, for the next attempt. */
  #answering: string | undefined;
  /** Where the connection was sent last. The client itself may know that server by another address. */
  #dialled = '';

  constructor(named: string[]) {
    this.#servers = homeServers(named);
  }

  readonly choose: ReconnectToServerHandler = (pool) => {
    const chosen = pool.find(({ listen }) => listen === this.#answering) ?? pool[0];
    this.#answering = undefined;
    this.#dialled = chosen.listen;
    return chosen;
  };

  /** While the connection is elsewhere or down, looks for a home server that answers, and goes there. */
  keep(connection: NatsConnection, isUp: () => boolean): void {
    const isAway = (): boolean => !this.#servers.some((server) => listenOf(server) === this.#dialled);
    const timer = setInterval(async () => {
      if (connection.isClosed()) clearInterval(timer);
      if (!isAway()) return;
      const answers = await Promise.all(this.#servers.map(greets));
      const server = this.#servers[answers.indexOf(true)];
      if (!server || !isAway()) return;
      this.#answering = listenOf(server);
      if (isUp()) await connection.reconnect().catch(() => {});
    }, LOOK_MS).unref();
  }
}
