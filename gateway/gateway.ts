import { setTimeout as sleep } from 'node:timers/promises';
import pMap from 'p-map';
import type { Bus } from '../bus/connect.ts';
import { type Order, obeyControl } from '../bus/control.ts';
import { messageOf, UserError } from '../config/errors.ts';
import { CACHE_SHARES, DRAIN_MS, MIB } from '../config/limits.ts';
import type { NodeSettings } from '../config/settings.ts';
import { persistently } from '../sync/bucket.ts';
import type { Release } from '../sync/release.ts';
import { Replica } from '../sync/replica.ts';
import { loadLibc } from '../system/libc.ts';
import type { Telemetry } from '../telemetry/process.ts';
import { Switchboard } from './calls/switchboard.ts';
import { Functions } from './functions/functions.ts';
import { listenBoth } from './listen/both.ts';
import type { Listener, ListenOptions } from './listen/listener.ts';
import { loadUws } from './listen/load-uws.ts';
import { listenNode } from './listen/node.ts';
import { listenUws } from './listen/uws.ts';
import { createRouter } from './routing/router.ts';
import { Site } from './routing/site.ts';
import { Sites } from './routing/sites.ts';
import { Sender } from './static/sender.ts';
import { Transforms } from './static/transforms.ts';
import { Https } from './tls/https.ts';
import { ByteBudget } from './traffic/buffers.ts';
import { Traffic } from './traffic/traffic.ts';

const DOWNLOADS_AT_ONCE = 16;
/** A draining gateway waits this long for a last request on a connection that is kept alive. */
const QUIET_MS = 300;

/** One gateway. It can serve what it has stored before it is connected. */
export class Gateway {
  readonly sites = new Sites();
  readonly #settings: NodeSettings;
  readonly #telemetry: Telemetry;
  readonly #traffic: Traffic;
  readonly #calls: Switchboard;
  readonly #replica: Replica;
  readonly #https: Https;
  readonly #functions: Functions;
  readonly #transforms: Transforms;
  readonly #handle: ListenOptions['handle'];
  readonly #listeners: Listener[] = [];
  #stopObeying = (): void => {};
  #knowsDomains = false;

  constructor(settings: NodeSettings, telemetry: Telemetry) {
    const { log, metrics } = telemetry;
    const own = settings.gateway;
    const share = (name: keyof typeof CACHE_SHARES): number => Math.ceil(own.cacheMb * MIB * CACHE_SHARES[name]);
    const budget = new ByteBudget(Math.max(own.uploadBufferMb, own.maxBodyMb) * MIB);
    const traffic = new Traffic(telemetry);
    const calls = new Switchboard(telemetry.id, settings.node.name);
    this.#settings = settings;
    this.#telemetry = telemetry;
    this.#traffic = traffic;
    this.#calls = calls;
    this.#replica = new Replica({
      dataDir: settings.dataDir,
      log,
      memoryBytes: share('blobs'),
      remembers: true,
      wants: () => true,
      stage: (release) => this.#download(release),
      serve: (domain, release, since) =>
        this.#emptyCaches(this.sites.set(domain, release && new Site(release, since, traffic.recorders))),
    });
    const sender = new Sender(this.#replica.blobs, log, share('compressed'));
    const maxBodyBytes = own.maxBodyMb * MIB;
    this.#https = new Https(settings, log);
    this.#functions = new Functions({
      calls,
      sender,
      budget,
      maxBodyBytes,
      memoryBytes: share('responses'),
      nextId: () => traffic.nextId(),
    });
    this.#transforms = new Transforms({ calls, sender, budget, log, memoryBytes: share('transforms') });
    this.#handle = createRouter({
      settings: own,
      log,
      traffic,
      sender,
      sites: this.sites,
      functions: this.#functions,
      transforms: this.#transforms,
      https: this.#https,
      knowsDomains: () => this.#knowsDomains,
    });
    metrics.gauge('maki_gateway_calls', 'Calls that wait for an executor to answer', () => calls.size);
    metrics.gauge('maki_gateway_buffered_bytes', 'Bytes of bodies that are held in memory', () => budget.used);
  }

  get isReady(): boolean {
    return this.#knowsDomains && !this.#traffic.draining;
  }

  /** Loads the saved replica and starts to listen. The plain listener comes first in the result. */
  async listen(): Promise<Listener[]> {
    const { host, port, httpsPort } = this.#settings.gateway;
    const options = { host, port, observer: this.#traffic, handle: this.#handle };
    this.#knowsDomains = await this.#replica.restore();
    this.#listeners.push(await this.#listenPlain(options));
    if (httpsPort !== undefined) {
      const { keyring } = this.#https;
      await keyring.restore();
      this.#listeners.push(await listenNode({ ...options, port: httpsPort }, (name) => keyring.contextFor(name)));
      this.#https.port = this.#listeners[1].port;
    }
    return this.#listeners;
  }

  /** Resolves after its first attempt to catch up with the cluster. */
  async connect(bus: Bus): Promise<void> {
    const replica = this.#replica;
    this.#calls.connect(bus);
    const control = obeyControl(
      bus.connection,
      this.#telemetry.id,
      (full) => ({
        ...this.#telemetry.vitals(),
        calls: this.#traffic.inFlight,
        problems: [...replica.problems, ...this.#https.problems],
        releases: full ? replica.releases() : undefined,
      }),
      (order) => this.#obey(order),
    );
    this.#stopObeying = () => {
      for (const subscription of control) subscription.unsubscribe();
    };
    await Promise.all([replica.follow(bus), this.#https.follow(bus, () => this.sites.names())]);
    this.#knowsDomains = true;
  }

  async drain(): Promise<void> {
    const traffic = this.#traffic;
    const startedAt = performance.now();
    traffic.draining = true;
    this.#stopObeying();
    for (const listener of this.#listeners) listener.stop();
    const isQuiet = (): boolean =>
      traffic.inFlight === 0 && performance.now() - Math.max(startedAt, traffic.lastClosedAt) > QUIET_MS;
    while (!isQuiet() && performance.now() - startedAt < DRAIN_MS) await sleep(20);
  }

  async #listenPlain(options: ListenOptions): Promise<Listener> {
    const { listener } = this.#settings.gateway;
    if (listener === 'node') return listenNode(options);
    const uws = await loadUws(this.#settings.dataDir).catch((error) => {
      const problem = `uWebSockets.js does not load here: ${messageOf(error).split('\n')[0]}`;
      if (listener === 'uws') throw new UserError(problem);
      this.#telemetry.log.warn(`${problem}. The slower node:http listener takes over.`);
    });
    if (!uws) return listenNode(options);
    if (listener === 'uws') return listenUws(uws, options);
    const libc = loadLibc();
    if (libc) return listenBoth(uws, libc, options);
    this.#telemetry.log.warn('koffi does not load here, so HTTP/1.0 is refused. To serve it, use --listener node.');
    return listenUws(uws, options);
  }

  async #obey(order: Order): Promise<void> {
    if (order.do === 'purge') this.#emptyCaches(this.sites.find(order.domain));
    else if (order.do === 'certificates') await persistently(() => this.#https.keyring.catchUp());
    else await this.#replica.obey(order);
  }

  /** All of a release is fetched, so that it can be served without NATS. */
  async #download({ files }: Release): Promise<void> {
    await pMap(files.values(), (blob) => this.#replica.blobs.ensure(blob), { concurrency: DOWNLOADS_AT_ONCE });
  }

  #emptyCaches(site: Site | undefined): void {
    if (!site) return;
    this.#functions.cache.forget(site.cacheScope);
    this.#transforms.forget(site.cacheScope);
    site.renewCacheScope();
  }
}
