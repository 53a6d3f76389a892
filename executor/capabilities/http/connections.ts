import { createRequire } from 'node:module';
import { isIP, type LookupFunction, type Socket } from 'node:net';
import { LRUCache } from 'lru-cache';
import type * as Undici from 'undici';
import { CONNECT_TIMEOUT_MS, MAX_HEADER_BYTES, MAX_IDLE_CONNECTIONS } from '../../../config/limits.ts';

const KEEP_ALIVE_MS = 5_000;

const require = createRequire(import.meta.url);
/** Loaded at the first outbound request, and only these two parts: all of undici takes ten megabytes. */
const loadClient = (): typeof Undici.Client => require('undici/lib/dispatcher/client.js');
const loadConnector = (): typeof Undici.buildConnector => require('undici/lib/core/connect.js');

/** One connection, for one request at a time. */
export interface Connection {
  client: Undici.Client;
  /** Keeps it for a later request. */
  release(): void;
  /** Also ends an attempt to connect, which the client by itself would wait out. */
  destroy(): void;
}

/** Kept-alive connections to upstreams. */
export class Connections {
  readonly #idle = new Map<string, Connection[]>();
  /** A connector remembers TLS sessions. */
  readonly #connectors = new LRUCache<string, Undici.buildConnector.connector>({ max: MAX_IDLE_CONNECTIONS });
  #idleCount = 0;

  /**
   * A connection dials only `addresses` and is found only by them, so no request gets one to an address that was not
   * checked for it. Domains share no connection.
   */
  take(domain: string, origin: string, addresses: string[]): Connection {
    const key = `${domain} ${origin} ${addresses.toSorted().join(' ')}`;
    const kept = this.#idle.get(key)?.at(-1);
    return kept && this.#leaveIdle(key, kept) ? kept : this.#open(key, origin, addresses);
  }

  #leaveIdle(key: string, connection: Connection): boolean {
    const list = this.#idle.get(key) ?? [];
    const at = list.lastIndexOf(connection);
    if (at < 0) return false;
    list.splice(at, 1);
    this.#idleCount--;
    if (list.length === 0) this.#idle.delete(key);
    return true;
  }

  #connector(key: string, addresses: string[]): Undici.buildConnector.connector {
    const found = addresses.map((address) => ({ address, family: isIP(address) }));
    const lookup: LookupFunction = (_name, { all }, done) =>
      process.nextTick(() => (all ? done(null, found) : done(null, found[0].address, found[0].family)));
    const connector =
      this.#connectors.get(key) ?? loadConnector()({ lookup, autoSelectFamily: true, timeout: CONNECT_TIMEOUT_MS });
    this.#connectors.set(key, connector);
    return connector;
  }

  #open(key: string, origin: string, addresses: string[]): Connection {
    let socket: Socket | undefined;
    const client = new (loadClient())(origin, {
      connect: (options, done) => {
        socket = this.#connector(key, addresses)(options, done) as unknown as Socket;
      },
      keepAliveTimeout: KEEP_ALIVE_MS,
      keepAliveMaxTimeout: KEEP_ALIVE_MS,
      maxHeaderSize: 2 * MAX_HEADER_BYTES,
      // The guest's own timeouts and its time limit apply instead.
      headersTimeout: 0,
      bodyTimeout: 0,
    });
    const connection: Connection = {
      client,
      release: () => {
        if (this.#idleCount >= MAX_IDLE_CONNECTIONS || socket?.destroyed) return connection.destroy();
        if (!this.#idle.has(key)) this.#idle.set(key, []);
        this.#idle.get(key)?.push(connection);
        this.#idleCount++;
      },
      destroy() {
        client.destroy(() => {});
        socket?.destroy(new Error('cancelled'));
      },
    };
    client.on('disconnect', () => this.#leaveIdle(key, connection) && connection.destroy());
    return connection;
  }
}

export function provideConnections() {
  const connections = new Connections();
  return (): Connections => connections;
}
