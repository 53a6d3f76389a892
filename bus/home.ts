// A process learns of other servers from its own, and may fail over to a far one. This brings it back.
import { once } from 'node:events';
import { connect } from 'node:net';
import { networkInterfaces } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { NatsConnection, Server } from '@nats-io/nats-core';

const LOOK_MS = 2_000;
/** A return fails the calls of that moment, so one that does not last is not repeated soon. */
const PAUSE_AFTER_FAILURE_MS = 60_000;

function isOnThisMachine({ hostname }: Server): boolean {
  if (hostname === 'localhost' || hostname.startsWith('127.')) return true;
  return Object.values(networkInterfaces()).some((all) => all?.some(({ address }) => address === hostname));
}

async function greets({ hostname, port }: Server): Promise<boolean> {
  const socket = connect(port, hostname);
  try {
    return String(await once(socket, 'data', { signal: AbortSignal.timeout(LOOK_MS) })).startsWith('INFO');
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}

/** Of the servers that the user named, those on this machine, or all if none is. */
export class Home {
  #servers: Server[] = [];
  /** Those to try before any other. */
  #untried: Server[] = [];
  #isAway = false;

  /** Picks the server for each attempt to connect. The first pool holds the named servers alone. */
  choose(pool: readonly Server[]): Server {
    if (this.#servers.length === 0) {
      this.#servers = pool.some(isOnThisMachine) ? pool.filter(isOnThisMachine) : [...pool];
      this.#untried = [...this.#servers];
    }
    const next = this.#untried.shift();
    const chosen = pool.find(({ listen }) => listen === next?.listen) ?? pool[0];
    this.#isAway = !this.#servers.some(({ listen }) => listen === chosen.listen);
    return chosen;
  }

  /** While the connection is elsewhere, looks for a home server that answers, and goes there. */
  async keep(connection: NatsConnection, isUp: () => boolean): Promise<void> {
    for (let hasReturned = false; !connection.isClosed(); await sleep(LOOK_MS, undefined, { ref: false })) {
      if (hasReturned && this.#isAway) await sleep(PAUSE_AFTER_FAILURE_MS, undefined, { ref: false });
      hasReturned = false;
      const answers = this.#isAway ? await Promise.all(this.#servers.map(greets)) : undefined;
      if (answers || isUp()) this.#untried = this.#servers.filter((_, at) => answers?.[at] ?? true);
      if (!this.#isAway || this.#untried.length === 0) continue;
      // The client forgets a server that was down at the start.
      const listens = [...this.#servers, ...connection.getServers()].map(({ listen }) => listen);
      if (new Set(listens).size > connection.getServers().length) connection.setServers([...new Set(listens)]);
      hasReturned = isUp();
      if (hasReturned) await connection.reconnect().catch(() => {});
    }
  }
}
