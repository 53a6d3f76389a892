import { isIP, type LookupFunction } from 'node:net';
import { LRUCache } from 'lru-cache';
import { Pool } from 'undici';
import { CONNECT_TIMEOUT_MS, MAX_HEADER_BYTES, MAX_UPSTREAMS } from '../../../config/limits.ts';

const KEEP_ALIVE_MS = 5_000;

/** Kept-alive connections to upstreams. */
export class Connections {
  readonly #pools = new LRUCache<string, Pool>({
    max: MAX_UPSTREAMS,
    dispose: (pool) => void pool.close().catch(() => {}),
  });

  /**
   * A pool dials only `addresses` and is found only by them, so no request gets a connection to an address that was
   * not checked for it. Owners share no connection.
   */
  poolFor(owner: string, origin: string, addresses: string[]): Pool {
    const key = `${owner} ${origin} ${addresses.toSorted().join(' ')}`;
    let pool = this.#pools.get(key);
    if (!pool) {
      const found = addresses.map((address) => ({ address, family: isIP(address) }));
      const lookup: LookupFunction = (_name, { all }, done) =>
        process.nextTick(() => (all ? done(null, found) : done(null, found[0].address, found[0].family)));
      pool = new Pool(origin, {
        connect: { lookup, autoSelectFamily: true, timeout: CONNECT_TIMEOUT_MS },
        keepAliveTimeout: KEEP_ALIVE_MS,
        keepAliveMaxTimeout: KEEP_ALIVE_MS,
        maxHeaderSize: 2 * MAX_HEADER_BYTES,
        // The guest's own timeouts and its time limit apply instead.
        headersTimeout: 0,
        bodyTimeout: 0,
      });
      this.#pools.set(key, pool);
    }
    return pool;
  }
}
