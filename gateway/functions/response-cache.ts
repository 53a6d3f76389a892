import CachePolicy from 'http-cache-semantics';
import { LRUCache } from 'lru-cache';
import { type HeaderList, headerValue, joinedValue, withoutHeaders } from '../../bus/headers.ts';
import { MAX_CACHED_VARIANTS } from '../../config/limits.ts';
import { sha256 } from '../../sync/formats.ts';
import type { Collected } from '../http/collector.ts';
import { type Representation, represent } from '../static/representation.ts';

export interface Stored {
  status: number;
  content: Representation;
  policy: CachePolicy;
  cacheControl: string;
  /** The request headers that it varies on, with the values that it was made for. */
  varies: [name: string, value: string | undefined][];
  refreshing: boolean;
}

/** `stale` may be served while it is refreshed; `expired` only if the function then fails. */
export type Freshness = 'fresh' | 'stale' | 'expired';

function asObject(headers: HeaderList, names: string[]): CachePolicy.Headers {
  return Object.fromEntries(
    names.map((name) => [name, joinedValue(headers, name)?.toLowerCase()]).filter(([, value]) => value),
  );
}

/** The key holds the address and we match variants ourselves, so the library needs only what decides freshness. */
function asRequest(headers: HeaderList): CachePolicy.Request {
  return { method: 'GET', url: '/', headers: asObject(headers, ['authorization', 'cache-control', 'pragma']) };
}

function seconds(cacheControl: string, directive: string): number {
  return Number(new RegExp(`(?:^|[\\s,])${directive}="?(\\d+)`).exec(cacheControl)?.[1] ?? Number.NaN);
}

/** Undefined unless the response asks to be cached, and a shared cache may do so. */
export function policyFor(request: HeaderList, status: number, response: HeaderList): CachePolicy | undefined {
  const asks = /(?:^|[\s,])(?:s-maxage|max-age)="?\d/i.test(joinedValue(response, 'cache-control') ?? '');
  if (!asks || headerValue(response, 'set-cookie') !== undefined || joinedValue(response, 'vary')?.includes('*'))
    return undefined;
  if (/no-cache/i.test(joinedValue(response, 'cache-control') ?? '')) return undefined;
  const policy = new CachePolicy(
    asRequest(request),
    { status, headers: asObject(response, ['cache-control', 'age']) },
    { shared: true },
  );
  return policy.storable() && policy.timeToLive() > 0 ? policy : undefined;
}

export function freshness({ policy, cacheControl }: Stored, request: HeaderList): Freshness {
  const { response, revalidation } = policy.evaluateRequest(asRequest(request));
  if (response && !revalidation) return 'fresh';
  return policy.stale() && response && !/(?:must|proxy)-revalidate/.test(cacheControl) ? 'stale' : 'expired';
}

export function mayServeOnError({ policy, cacheControl }: Stored): boolean {
  return (
    !/(?:must|proxy)-revalidate/.test(cacheControl) &&
    policy.age() < policy.maxAge() + seconds(cacheControl, 'stale-if-error')
  );
}

const fits = ({ varies }: Stored, request: HeaderList): boolean =>
  varies.every(([name, value]) => joinedValue(request, name) === value);

/** Function responses, kept as a shared cache under RFC 9111 and bounded in bytes. */
export class ResponseCache {
  readonly #entries: LRUCache<string, Stored[]>;

  constructor(memoryBytes: number) {
    const sizeOf = ({ content, varies }: Stored): number =>
      2_048 + content.size + content.headers.join('').length + varies.join('').length;
    this.#entries = new LRUCache({
      maxSize: memoryBytes,
      sizeCalculation: (variants, key) => variants.reduce((sum, it) => sum + sizeOf(it), key.length),
    });
  }

  find(key: string, request: HeaderList): Stored | undefined {
    const stored = this.#entries.get(key)?.find((variant) => fits(variant, request));
    // What was made for an anonymous client need not be the answer for an authorised one.
    const personal =
      headerValue(request, 'authorization') !== undefined &&
      !/public|s-maxage|must-revalidate/.test(stored?.cacheControl ?? '');
    return personal ? undefined : stored;
  }

  store(key: string, request: HeaderList, policy: CachePolicy, { status, headers, body }: Collected): void {
    const names =
      joinedValue(headers, 'vary')
        ?.toLowerCase()
        .split(/[\s,]+/)
        .filter(Boolean) ?? [];
    const stored: Stored = {
      status,
      policy,
      content: represent(
        { hash: sha256(body), size: body.length },
        undefined,
        withoutHeaders(headers, (name) => name === 'age'),
        undefined,
        body,
      ),
      cacheControl: joinedValue(headers, 'cache-control')?.toLowerCase() ?? '',
      varies: names.map((name) => [name, joinedValue(request, name)]),
      refreshing: false,
    };
    const others = this.#entries.get(key)?.filter((variant) => !fits(variant, request)) ?? [];
    this.#entries.set(key, [stored, ...others].slice(0, MAX_CACHED_VARIANTS));
  }

  remove(key: string): void {
    this.#entries.delete(key);
  }

  forget(scope: string): void {
    for (const key of [...this.#entries.keys()]) if (key.startsWith(scope)) this.#entries.delete(key);
  }
}
