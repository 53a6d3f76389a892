import { setTimeout as sleep } from 'node:timers/promises';
import type { Bus } from '../bus/connect.ts';
import { type Order, obeyControl } from '../bus/control.ts';
import { CACHE_SHARES, HEAD_TIMEOUT_MS, KIB, MIB } from '../config/limits.ts';
import type { NodeSettings } from '../config/settings.ts';
import { addLedgerGauge } from '../ledger/gauge.ts';
import { UNIT } from '../ledger/ledger.ts';
import { persistently } from '../sync/bucket.ts';
import { stayKnown } from '../sync/known-nodes.ts';
import { Replica } from '../sync/replica.ts';
import { addReplicaGauges } from '../sync/replica-metrics.ts';
import type { Sample } from '../telemetry/metrics.ts';
import type { Telemetry } from '../telemetry/process.ts';
import { Switchboard } from './calls/switchboard.ts';
import { Functions } from './functions/functions.ts';
import { type CacheNews, Siblings } from './functions/siblings.ts';
import { chooseListeners } from './listen/choose.ts';
import { checkPortIsFree, type Listener, type ListenOptions } from './listen/listener.ts';
import { Upgrades } from './listen/upgrades.ts';
import { createRouter } from './routing/router.ts';
import { Site } from './routing/site.ts';
import { Sites } from './routing/sites.ts';
import type { WebSockets } from './sockets/sockets.ts';
import { Sender } from './static/sender.ts';
import { Transforms } from './static/transforms.ts';
import { Https } from './tls/https.ts';
import { Addresses } from './traffic/addresses.ts';
import { Buffers } from './traffic/buffers.ts';
import { createGatewayLedger } from './traffic/ledger.ts';
import { Traffic } from './traffic/traffic.ts';
import { UploadPace } from './traffic/upload-pace.ts';

/** A draining gateway waits this long for a last request on a connection that is kept alive. */
const QUIET_MS = 300;

/** One gateway. It can serve what it has stored before it is connected. */
export class Gateway {
  readonly sites = new Sites();
  readonly #settings: NodeSettings;
  readonly #telemetry: Telemetry;
  readonly #traffic: Traffic;
  readonly #addresses: Addresses;
  readonly #calls: Switchboard;
  readonly #replica: Replica;
  readonly #https: Https;
  readonly #functions: Functions;
  readonly #siblings: Siblings | undefined;
  readonly #transforms: Transforms;
  readonly #handle: ListenOptions['handle'];
  readonly #listeners: Listener[] = [];
  readonly #upgrades = new Upgrades();
  /** Loaded for the first release that has a use for it. */
  #sockets: WebSockets | undefined;
  readonly #loadSockets: () => Promise<void>;
  #bus: Bus | undefined;
  #stopObeying = (): void => {};
  #renewKnown: (() => Promise<void>) | undefined;
  #knowsDomains = false;
  #hasRestored = false;

  constructor(settings: NodeSettings, telemetry: Telemetry, tellSiblings: (news: CacheNews[]) => void) {
    const { log, metrics } = telemetry;
    const own = settings.gateway;
    const share = (name: keyof typeof CACHE_SHARES): number =>
      Math.ceil((own.cacheMb * MIB * CACHE_SHARES[name]) / own.count);
    const ledger = createGatewayLedger(own);
    const buffers = new Buffers(ledger);
    this.#addresses = new Addresses(ledger, own);
    const traffic = new Traffic(telemetry);
    const calls = new Switchboard(telemetry.id, settings.node.name, ledger, settings.lane);
    this.#siblings = own.count > 1 ? new Siblings(tellSiblings) : undefined;
    this.#settings = settings;
    this.#telemetry = telemetry;
    this.#traffic = traffic;
    this.#calls = calls;
    this.#loadSockets = async (): Promise<void> => {
      const { WebSockets } = await import('./sockets/sockets.ts');
      const parts = {
        calls,
        sites: this.sites,
        upgrades: this.#upgrades,
        buffers,
        ledger,
        telemetry,
        logsEach: own.accessLog,
      };
      this.#sockets ??= new WebSockets({ ...parts, nextId: () => traffic.nextId(), bus: () => this.#bus });
    };
    this.#replica = new Replica({
      dataDir: settings.dataDir,
      log,
      memoryBytes: share('blobs'),
      savedAs: 'domains.json',
      wants: () => true,
      // All of a release is fetched, so that it can be served without NATS.
      stage: ({ id, files }) => this.#replica.blobs.ensureAll(id, files.values()),
      prepare: ({ manifest }) => (manifest.functions.some((it) => it.websocket) ? this.#loadSockets() : undefined),
      serve: (domain, release, since) => {
        const site = release && new Site(release, since, traffic.recorders);
        this.#emptyCaches(this.sites.set(domain, site));
        this.#sockets?.follow(domain, site);
      },
    });
    const sender = new Sender(this.#replica.blobs, log, share('compressed'));
    const maxBodyBytes = own.maxBodyMb * MIB;
    this.#https = new Https(settings, log);
    this.#functions = new Functions({
      calls,
      sender,
      siblings: this.#siblings,
      buffers,
      pace: new UploadPace(own.minUploadRateKb * KIB),
      maxBodyBytes,
      memoryBytes: share('responses'),
      nextId: () => traffic.nextId(),
    });
    this.#transforms = new Transforms({ calls, sender, buffers, log, memoryBytes: share('transforms') });
    this.#handle = createRouter({
      settings: own,
      log,
      traffic,
      sender,
      addresses: this.#addresses,
      sites: this.sites,
      functions: this.#functions,
      transforms: this.#transforms,
      https: this.#https,
      admitSocket: (request) => (this.#sockets as WebSockets).admit(request),
      knowsDomains: () => this.#knowsDomains,
    });
    metrics.gauge('maki_gateway_calls', 'Calls that wait for an executor to answer', () => calls.size);
    metrics.gauge('maki_gateway_buffered_bytes', 'Bytes of bodies that are held in memory', () =>
      ledger.held(UNIT.bufferBytes),
    );
    metrics.gauge(
      'maki_gateway_lanes',
      'Lanes for large bodies, to executors of this machine',
      () => calls.lanes?.size ?? 0,
    );
    addLedgerGauge(metrics, 'gateway', ledger);
    addReplicaGauges(metrics, 'gateway', this.#replica);
    const expiries = (): Sample[] =>
      this.#https.keyring
        .all()
        .map(({ stored, validity }) => ({ labels: { name: stored.name }, value: +validity.to / 1_000 }));
    metrics.gauges('maki_certificate_expiry_timestamp_seconds', 'When each certificate ends', expiries, 'max');
    void this.#replica.whole.then(() => {
      this.#knowsDomains = true;
    });
  }

  get isReady(): boolean {
    return this.#knowsDomains && !this.#traffic.draining;
  }

  get unserved(): string[] {
    return this.#replica.unserved;
  }

  /** Loads what it served last time, and returns whether that is whole. */
  async restore(): Promise<boolean> {
    if (this.#settings.gateway.httpsPort !== undefined) await this.#https.keyring.restore();
    this.#hasRestored = await this.#replica.restore();
    return this.#hasRestored;
  }

  /** The plain listener comes first, in the result and among the `inherited` sockets. */
  async listen(portsChecked = false, inherited: number[] = []): Promise<Listener[]> {
    const { host, port, httpsPort, count, maxConnectionsPerAddress } = this.#settings.gateway;
    const addresses = maxConnectionsPerAddress > 0 ? this.#addresses : undefined;
    const optionsFor = async (port: number, flag: string, descriptor?: number): Promise<ListenOptions> => {
      const serving = { addresses, observer: this.#traffic, handle: this.#handle, upgrades: this.#upgrades };
      const options = { host, port, flag, descriptor, shared: count > 1, ...serving };
      return portsChecked ? options : { ...options, port: await checkPortIsFree(options) };
    };
    const kit = await chooseListeners(this.#settings, this.#telemetry.fallbacks);
    this.#listeners.push(await kit.plain(await optionsFor(port, '--port', inherited[0])));
    if (httpsPort !== undefined) {
      const options = await optionsFor(httpsPort, '--https-port', inherited[1]);
      this.#listeners.push(await kit.secure(options, this.#https.keyring));
      this.#https.port = this.#listeners[1].port;
    }
    return [...this.#listeners];
  }

  /** Takes what another gateway of this node has said of its cache. */
  hear(news: CacheNews[]): void {
    for (const item of news) {
      if (item.type === 'outdated') {
        const site = this.sites.find(item.domain);
        if (site) this.#functions.forgetAddress(site, item.address);
      } else this.#siblings?.hear(item);
    }
  }

  /** Resolves once it serves every domain: at the live release, unless that is out of reach and it has saved another. */
  async connect(bus: Bus): Promise<void> {
    const replica = this.#replica;
    this.#bus = bus;
    this.#calls.connect(bus);
    const control = obeyControl(
      bus.connection,
      this.#telemetry.id,
      (full) => ({
        ...this.#telemetry.vitals(),
        calls: this.#traffic.inFlight,
        events: true,
        problems: [...this.#telemetry.nodeProblems, ...replica.problems, ...this.#https.problems],
        releases: full ? replica.releases() : undefined,
      }),
      (order) => this.#obey(order),
    );
    this.#stopObeying = () => {
      for (const subscription of control) subscription.unsubscribe();
    };
    if (this.#settings.clustered) this.#renewKnown = stayKnown(bus, this.#settings.node.name);
    await Promise.all([replica.follow(bus, this.#hasRestored), this.#https.follow(bus, () => this.sites.names())]);
    await replica.whole;
  }

  /** If a successor has taken over, nobody waits for this one to end, and idle connections get longer. */
  async drain(forMs: number, hasSuccessor: boolean): Promise<void> {
    const quietMs = hasSuccessor ? HEAD_TIMEOUT_MS : QUIET_MS;
    const traffic = this.#traffic;
    const startedAt = performance.now();
    traffic.draining = true;
    this.#stopObeying();
    for (const listener of this.#listeners.splice(0)) listener.stop();
    this.#sockets?.drain();
    const isQuiet = (): boolean =>
      traffic.inFlight === 0 &&
      (this.#sockets?.isEmpty ?? true) &&
      performance.now() - Math.max(startedAt, traffic.lastClosedAt) > quietMs;
    while (!isQuiet() && performance.now() - startedAt < forMs) await sleep(20);
  }

  async #obey(order: Order): Promise<void> {
    if (order.do === 'purge') this.#emptyCaches(this.sites.find(order.domain));
    else if (order.do === 'certificates') await persistently(() => this.#https.keyring.catchUp());
    else await Promise.all([this.#replica.obey(order), this.#renewKnown?.()]);
  }

  #emptyCaches(site: Site | undefined): void {
    if (!site) return;
    this.#functions.cache.forget(site.cacheScope);
    this.#transforms.forget(site.cacheScope);
    site.renewCacheScope();
  }
}
