import { fstatSync } from 'node:fs';
import type { Account } from '../../ledger/ledger.ts';

const SWEEP_MS = 2_000;

/** Undefined if the descriptor is closed. */
function inodeOf(descriptor: number): number | undefined {
  try {
    return fstatSync(descriptor).ino;
  } catch {
    return undefined;
  }
}

interface Client {
  connections: Set<{ descriptor: number; inode: number | undefined; account: Account }>;
  /** How many closes there had been when these were last looked at. */
  checkedAt: number;
}

/**
 * The accounts of connections that uWebSockets.js has adopted. It says when one has closed, but not which. So a
 * connection counts as open while its descriptor still names the same socket.
 */
export class AdoptedConnections {
  readonly #clients = new Map<string, Client>();
  #closes = 0;

  constructor() {
    setInterval(() => {
      for (const key of this.#clients.keys()) this.settle(key);
    }, SWEEP_MS).unref();
  }

  add(descriptor: number, account: Account): void {
    const client = this.#clients.get(account.domain) ?? { connections: new Set(), checkedAt: this.#closes };
    client.connections.add({ descriptor, inode: inodeOf(descriptor), account });
    this.#clients.set(account.domain, client);
  }

  noteClose(): void {
    this.#closes++;
  }

  /** Closes the accounts of one client's connections that are gone. */
  settle(key: string): void {
    const client = this.#clients.get(key);
    if (!client || client.checkedAt === this.#closes) return;
    client.checkedAt = this.#closes;
    for (const connection of client.connections) {
      if (inodeOf(connection.descriptor) === connection.inode) continue;
      connection.account.close();
      client.connections.delete(connection);
    }
    if (client.connections.size === 0) this.#clients.delete(key);
  }
}
