import { LRUCache } from 'lru-cache';
import { MAX_HOST_HEADER_LENGTH, MAX_REMEMBERED_HOSTS } from '../../config/limits.ts';
import { hostOfHeader } from '../../config/network.ts';
import type { Site } from './site.ts';

const LOOPBACK_NAMES = new Set(['localhost', '127.0.0.1', '::1']);

/** Finds the site that a host name belongs to. */
export class Sites {
  readonly #byDomain = new Map<string, Site>();
  readonly #byAlias = new Map<string, Site>();
  readonly #hosts = new LRUCache<string, string>({ max: MAX_REMEMBERED_HOSTS });
  /** The domain that loopback names reach, under `maki dev`. */
  loopbackDomain: string | undefined;

  /** Returns the site that was there before. */
  set(domain: string, site: Site | undefined): Site | undefined {
    const before = this.#byDomain.get(domain);
    for (const alias of before?.release.manifest.aliases ?? [])
      if (this.#byAlias.get(alias) === before) this.#byAlias.delete(alias);
    for (const alias of site?.release.manifest.aliases ?? []) this.#byAlias.set(alias, site as Site);
    if (site) this.#byDomain.set(domain, site);
    else this.#byDomain.delete(domain);
    return before;
  }

  /** The canonical name in a `Host` header. Undefined if the header is malformed. */
  hostOf(header: string): string | undefined {
    const known = this.#hosts.get(header);
    if (known) return known;
    const host = header.length <= MAX_HOST_HEADER_LENGTH ? hostOfHeader(header) : undefined;
    if (host) this.#hosts.set(header, host);
    return host;
  }

  find(host: string): Site | undefined {
    const site = this.#byDomain.get(host) ?? this.#byAlias.get(host);
    return (
      site ?? (this.loopbackDomain && LOOPBACK_NAMES.has(host) ? this.#byDomain.get(this.loopbackDomain) : undefined)
    );
  }

  names(): string[] {
    return [...this.#byDomain.keys(), ...this.#byAlias.keys()];
  }
}
