import { type HeaderList, headerValue } from '../../bus/headers.ts';
import { MAX_CACHED_BODY_BYTES } from '../../config/limits.ts';
import { share } from '../../system/recycling.ts';
import { Collector } from '../http/collector.ts';
import type { ResponseSink } from '../http/exchange.ts';
import type { ErrorCode } from '../http/failures.ts';
import type { FunctionRoute } from '../routing/site.ts';
import type { Buffers } from '../traffic/buffers.ts';
import { policyFor, type ResponseCache } from './response-cache.ts';
import type { Siblings } from './siblings.ts';

const SERVER_ERRORS = new Set([500, 502, 503, 504]);

export interface CacheRequest {
  siblings: Siblings | undefined;
  cache: ResponseCache;
  buffers: Buffers;
  route: FunctionRoute;
  key: string;
  headers: HeaderList;
  /** Whether the cache holds an answer that was not good enough. */
  replaces: boolean;
  /** Serves that answer in place of an error, if it allows that, and says whether it did. */
  rescue?(): boolean;
}

/** Passes the response to a GET on, and keeps a copy if it asks for that. */
export class Caching implements ResponseSink {
  onDrain = (): void => {};
  readonly #next: ResponseSink;
  readonly #request: CacheRequest;
  #copy: Collector | undefined;
  #left = Infinity;
  #started = false;
  #rescued = false;

  constructor(next: ResponseSink, request: CacheRequest) {
    this.#next = next;
    this.#request = request;
  }

  respond(status: number, given: HeaderList, body: Uint8Array | undefined, length?: number): void {
    const headers = this.#onHead(status, given, body?.length);
    this.#copy?.respond(status, given, body);
    if (!this.#rescued) this.#next.respond(status, headers, body, length);
  }

  start(status: number, given: HeaderList, length: number | undefined): void {
    const headers = this.#onHead(status, given, length);
    this.#left = length ?? Infinity;
    this.#copy?.start(status, given);
    if (this.#rescued) return;
    this.#next.onDrain = () => this.onDrain();
    this.#next.start(status, headers, length);
  }

  write(bytes: Uint8Array): boolean {
    if (this.#copy) share(bytes);
    this.#copy?.write(bytes);
    this.#left -= bytes.length;
    // The last bytes close the exchange, which abandons a copy that is not complete by then.
    if (this.#left === 0) this.#copy?.end();
    return this.#rescued || this.#next.write(bytes);
  }

  end(): void {
    this.#copy?.end();
    if (!this.#rescued) this.#next.end();
  }

  fail(code: ErrorCode): void {
    this.abandon();
    if (!this.#rescued && (this.#started || !this.#request.rescue?.())) this.#next.fail(code);
  }

  /** Drops a copy that will not be completed. */
  abandon(): void {
    this.#copy?.fail('executor_lost');
  }

  #onHead(status: number, headers: HeaderList, length: number | undefined): HeaderList {
    const { cache, buffers, route, key, headers: request, replaces, rescue } = this.#request;
    this.#started = true;
    this.#rescued = SERVER_ERRORS.has(status) && (rescue?.() ?? false);
    if (this.#rescued || (!replaces && headerValue(headers, 'cache-control') === undefined)) return headers;
    const policy = (length ?? 0) <= MAX_CACHED_BODY_BYTES ? policyFor(request, status, headers) : undefined;
    if (policy) {
      route.cached = true;
      this.#request.siblings?.noteStored(route.domain);
      this.#copy = new Collector(
        buffers,
        route.domain,
        MAX_CACHED_BODY_BYTES,
        (whole) => typeof whole === 'string' || cache.store(key, request, policy, whole),
      );
    } else if (replaces && status < 500 && status !== 304 && status !== 206) cache.remove(key);
    return [...headers, 'cache-status', `maki; fwd=${replaces ? 'stale' : 'miss'}${policy ? '; stored' : ''}`];
  }
}
