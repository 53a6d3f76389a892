import type { BodyOrLength, CallFrame } from '../../bus/frames.ts';
import { type HeaderList, withoutHeaders } from '../../bus/headers.ts';
import { MAX_REFRESH_BYTES } from '../../config/limits.ts';
import { WORLD_FACTS } from '../../config/worlds.ts';
import type { PendingCall, Upload } from '../calls/pending-call.ts';
import type { Switchboard } from '../calls/switchboard.ts';
import { Collector } from '../http/collector.ts';
import type { Exchange } from '../http/exchange.ts';
import { type Client, headersForGuest } from '../routing/client.ts';
import type { FunctionRoute, Site } from '../routing/site.ts';
import type { Sender } from '../static/sender.ts';
import type { Buffers } from '../traffic/buffers.ts';
import type { UploadPace } from '../traffic/upload-pace.ts';
import { type CacheRequest, Caching } from './caching.ts';
import { Compressing } from './compressing.ts';
import { freshness, mayServeOnError, ResponseCache, type Stored } from './response-cache.ts';
import type { Siblings } from './siblings.ts';
import { readUpload } from './upload.ts';

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE']);

export interface FunctionsOptions {
  calls: Switchboard;
  sender: Sender;
  /** Set if the node has other gateways. */
  siblings: Siblings | undefined;
  buffers: Buffers;
  pace: UploadPace;
  maxBodyBytes: number;
  memoryBytes: number;
  nextId(): number;
}

export interface FunctionRequest {
  exchange: Exchange;
  site: Site;
  route: FunctionRoute;
  client: Client;
  /** Undefined if the body is chunked. */
  length: number | undefined;
  traceparent: string | null;
}

/** The `Host` header is part of it as sent, because the guest sees it so. */
function addressOf({ exchange, client }: FunctionRequest): string {
  return `${client.secure} ${exchange.header('host')} ${exchange.target}`;
}

const cacheKey = (request: FunctionRequest): string => request.site.cacheScope + addressOf(request);

/** Answers requests for functions, from the response cache or through an executor. */
export class Functions {
  readonly cache: ResponseCache;
  readonly #options: FunctionsOptions;

  constructor(options: FunctionsOptions) {
    this.#options = options;
    this.cache = new ResponseCache(options.memoryBytes);
  }

  serve(request: FunctionRequest): void {
    const { exchange, route, length } = request;
    const { calls, buffers, pace, maxBodyBytes } = this.#options;
    const { streams, accepts } = WORLD_FACTS[route.settings.world];
    if (exchange.method === 'CONNECT' || !accepts(exchange.method)) {
      exchange.fail('method_not_supported');
      return;
    }
    const headers = headersForGuest(exchange.headers, request.client);
    const reads = length === 0 && (exchange.method === 'GET' || exchange.method === 'HEAD');
    const stored = reads && route.cached ? this.cache.find(cacheKey(request), headers) : undefined;
    if (stored && this.#answerFromCache(request, headers, stored)) return;
    if (!SAFE_METHODS.has(exchange.method) && (route.cached || this.#options.siblings)) {
      exchange.whenClosed(() => exchange.status < 400 && this.#outdate(request));
    }

    const place = (body: BodyOrLength, upload?: Upload): PendingCall | undefined => {
      const client = new Compressing(exchange);
      const caching =
        reads && exchange.method === 'GET'
          ? new Caching(client, this.#cacheRequest(request, headers, stored))
          : undefined;
      const frame = this.#frame(request, exchange.id, exchange.method, headers, body);
      const call = calls.place({
        target: route,
        frame,
        timeoutMs: route.settings.timeoutMs,
        sink: caching ?? client,
        upload,
      });
      exchange.whenClosed(() => {
        call?.cancel();
        caching?.abandon();
      });
      return call;
    };
    if (length === 0) place(null);
    else
      readUpload(
        exchange,
        {
          domain: route.domain,
          length,
          streams,
          buffers,
          pace,
          maxBytes: maxBodyBytes,
          inlineBytes: calls.inlineBytes,
        },
        place,
      );
  }

  /** Drops what a request has outdated, here or at another gateway. */
  forgetAddress(site: Site, address: string): void {
    this.cache.remove(site.cacheScope + address);
  }

  #outdate(request: FunctionRequest): void {
    const address = addressOf(request);
    this.forgetAddress(request.site, address);
    this.#options.siblings?.noteOutdated(request.route.domain, address);
  }

  #frame(
    { exchange, site, route, traceparent }: FunctionRequest,
    id: number,
    method: string,
    headers: HeaderList,
    body: BodyOrLength,
  ): CallFrame {
    return {
      type: 'call',
      id,
      release: site.release.id,
      component: route.index,
      method,
      target: exchange.target,
      headers,
      body,
      traceparent,
      domain: undefined,
    };
  }

  #cacheRequest(request: FunctionRequest, headers: HeaderList, stored: Stored | undefined): CacheRequest {
    const rescue =
      stored &&
      ((): boolean =>
        mayServeOnError(stored) && this.#sendStored(request.exchange, stored, 'fwd=stale; detail=stale-if-error'));
    return {
      cache: this.cache,
      buffers: this.#options.buffers,
      route: request.route,
      key: cacheKey(request),
      headers,
      replaces: stored !== undefined,
      rescue,
      siblings: this.#options.siblings,
    };
  }

  #answerFromCache(request: FunctionRequest, headers: HeaderList, stored: Stored): boolean {
    const state = freshness(stored, headers);
    if (state === 'stale' && !stored.refreshing) this.#refresh(request, headers, stored);
    return state !== 'expired' && this.#sendStored(request.exchange, stored, 'hit');
  }

  #sendStored(exchange: Exchange, { content, status, policy }: Stored, how: string): true {
    const age = Math.floor(policy.age());
    this.#options.sender.send(exchange, content, status, [
      'age',
      String(age),
      'cache-status',
      `maki; ${how}; ttl=${policy.maxAge() - age}`,
    ]);
    return true;
  }

  #refresh(request: FunctionRequest, given: HeaderList, stored: Stored): void {
    const { calls, buffers, nextId } = this.#options;
    const headers = withoutHeaders(given, (name) => name.startsWith('if-') || name === 'range');
    let call: PendingCall | undefined;
    stored.refreshing = true;
    const discard = new Collector(buffers, request.route.domain, MAX_REFRESH_BYTES, () => {
      stored.refreshing = false;
      call?.cancel();
      caching.abandon();
    });
    const caching = new Caching(discard, { ...this.#cacheRequest(request, headers, stored), rescue: undefined });
    const frame = this.#frame(request, nextId(), 'GET', headers, null);
    call = calls.place({ target: request.route, frame, timeoutMs: request.route.settings.timeoutMs, sink: caching });
  }
}
