import { lookup } from 'mime-types';
import type { HeaderList } from '../../bus/headers.ts';
import { compileGlob } from '../../config/glob.ts';
import type { Blob, PublishedFunction } from '../../sync/formats.ts';
import type { Release } from '../../sync/release.ts';
import type { Target } from '../calls/pending-call.ts';
import { type Representation, represent } from '../static/representation.ts';
import type { Recorders, RequestRecorder } from '../traffic/recorders.ts';
import { encodePath, isDotFile } from './paths.ts';

export interface FunctionRoute extends Target {
  index: number;
  settings: PublishedFunction;
  recorder: RequestRecorder;
  /** Whether a response of it has ever been cached. Until then the cache is not even asked. */
  cached: boolean;
}

export interface StaticFile extends Target {
  path: string;
  blob: Blob;
  mimeType: string;
  /** From the project's `headers` rules. */
  headers: HeaderList;
  plain: Representation;
  /** Undefined if no transform applies. */
  transforms: { timeoutMs: number; required: boolean; varies: boolean } | undefined;
}

export type Route =
  | { to: 'function'; route: FunctionRoute }
  | { to: 'file'; file: StaticFile; status: number }
  | { to: 'redirect'; status: number; location: string }
  | { to: 'refuse-method'; allowed: string[] }
  | { to: 'nothing' };

const READING = ['GET', 'HEAD'];
let lastCacheScope = 0;

/** One release of one domain, as the gateway routes to it. */
export class Site {
  readonly release: Release;
  readonly domain: string;
  readonly recorder: RequestRecorder;
  /** Begins the key of everything cached for this site. A new one empties the caches for it. */
  cacheScope = `${++lastCacheScope} `;
  readonly #modified: string;
  readonly #exact = new Map<string, FunctionRoute>();
  readonly #subtrees: [prefix: string, route: FunctionRoute][] = [];
  readonly #socketFunctions = new Map<string, FunctionRoute>();
  readonly #components: Set<string | undefined>;
  readonly #headerRules: [matches: (path: string) => boolean, set: [string, string][]][];
  readonly #files = new Map<string, StaticFile>();

  constructor(release: Release, since: string, recorders: Recorders) {
    const { domain, functions, rules } = release.manifest;
    this.release = release;
    this.domain = domain;
    this.recorder = recorders.of(domain, '');
    this.#modified = new Date(Math.min(Date.parse(since), Date.now())).toUTCString();
    for (const [index, settings] of functions.entries()) {
      const route = {
        domain,
        slow: false,
        cached: false,
        index,
        settings,
        recorder: recorders.of(domain, settings.path),
      };
      if (settings.route.endsWith('/*')) this.#subtrees.push([settings.route.slice(0, -1), route]);
      else if (settings.route) this.#exact.set(settings.route, route);
      if (settings.websocket && !this.socketFunction(settings.path)) this.#socketFunctions.set(settings.path, route);
    }
    this.#subtrees.sort(([a], [b]) => b.length - a.length);
    // By content, so that a copy of a component or a symlink to it stays private too.
    this.#components = new Set(release.components().map(({ path }) => release.files.get(path)?.hash));
    this.#headerRules = rules.headers.map(({ files, set }) => [compileGlob(files), set]);
  }

  renewCacheScope(): void {
    this.cacheScope = `${++lastCacheScope} `;
  }

  /** The function with this `path`, if it takes WebSockets. */
  socketFunction(path: string): FunctionRoute | undefined {
    return this.#socketFunctions.get(path);
  }

  /** As `route`, but for a function that takes WebSockets no file stands in the way. */
  routeHandshake(path: string): Route {
    const route = this.#exact.get(path) ?? this.#subtree(path);
    return this.#redirect(path) ?? (route?.settings.websocket ? { to: 'function', route } : this.route('GET', path));
  }

  /** `path` is normal. Redirects come first, then exact routes, static files, and the longest prefix. */
  route(method: string, path: string): Route {
    const redirect = this.#redirect(path);
    if (redirect) return redirect;
    const exact = this.#exact.get(path);
    if (exact && (exact.settings.methods?.includes(method) ?? true)) return { to: 'function', route: exact };
    const reads = method === 'GET' || method === 'HEAD';
    const found = this.#find(path);
    if (found && reads) return found;
    const subtree = exact ?? this.#subtree(path);
    if (subtree && (subtree.settings.methods?.includes(method) ?? true)) return { to: 'function', route: subtree };
    if (found || subtree) {
      return {
        to: 'refuse-method',
        allowed: [...new Set([...(subtree?.settings.methods ?? []), ...(found ? READING : [])])],
      };
    }
    return reads ? this.#fallback(path) : { to: 'nothing' };
  }

  #subtree(path: string): FunctionRoute | undefined {
    return this.#subtrees.find(([prefix]) => `${path}/`.startsWith(prefix))?.[1];
  }

  #redirect(path: string): Route | undefined {
    for (const { from, to, status } of this.release.manifest.rules.redirects) {
      const [before, after] = from.split('*');
      const fits =
        after === undefined
          ? path === from
          : path.length >= from.length - 1 && path.startsWith(before) && path.endsWith(after);
      if (!fits) continue;
      const filling = encodePath(path.slice(before.length, path.length - (after?.length ?? 0)));
      const location = to.replace(/[^!-~]+/g, encodeURIComponent).replaceAll('*', () => filling);
      // Two slashes would name another host.
      return { to: 'redirect', status, location: to.startsWith('//') ? location : location.replace(/^\/+/, '/') };
    }
    return undefined;
  }

  #find(path: string): Route | undefined {
    const file = path.endsWith('/')
      ? this.#file(`${path}index.html`)
      : (this.#file(path) ?? this.#file(`${path}.html`));
    if (file) return { to: 'file', file, status: 200 };
    // Relative links in a folder's index only work from an address that ends in a slash.
    return this.#file(`${path}/index.html`) && { to: 'redirect', status: 301, location: `${encodePath(path)}/` };
  }

  #fallback(path: string): Route {
    const app =
      this.release.manifest.rules.spa && !/\.[^/]*$/.test(path) && !isDotFile(path) && this.#file('/index.html');
    const file = app || this.#file('/404.html');
    return file ? { to: 'file', file, status: app ? 200 : 404 } : { to: 'nothing' };
  }

  #file(asked: string): StaticFile | undefined {
    const known = this.#files.get(asked);
    if (known) return known;
    const { files } = this.release;
    // Some file systems store accented names decomposed, while links have them composed.
    const path = files.has(asked) ? asked : asked.normalize('NFD');
    const blob = files.get(path);
    if (!blob || isDotFile(path) || this.#components.has(blob.hash)) return undefined;
    const file = this.#files.get(path) ?? this.#describe(path, blob);
    this.#files.set(path, file);
    return file;
  }

  #describe(path: string, blob: Blob): StaticFile {
    const set = new Map(this.#headerRules.flatMap(([matches, pairs]) => (matches(path) ? pairs : [])));
    const mimeType = set.get('content-type') ?? ((path.includes('.') && lookup(path)) || 'application/octet-stream');
    set.delete('content-type');
    const headers = [...set].flat();
    const chain = this.release.transformsOf(path, blob.size).map((index) => this.release.manifest.transforms[index]);
    const transforms = {
      timeoutMs: chain.reduce((sum, { timeoutMs }) => sum + timeoutMs, 0),
      required: chain.some(({ onError }) => onError === 'fail'),
      varies: chain.some(({ cache }) => cache === false),
    };
    const plain = represent(blob, mimeType, headers, chain.length > 0 ? undefined : this.#modified);
    return {
      domain: this.domain,
      slow: false,
      path,
      blob,
      mimeType,
      headers,
      plain,
      transforms: chain.length > 0 ? transforms : undefined,
    };
  }
}
