import { setTimeout as sleep } from 'node:timers/promises';
import pMap from 'p-map';
import type { Bus } from '../bus/connect.ts';
import { type Order, obeyControl } from '../bus/control.ts';
import { CACHE_SHARES, DRAIN_MS, KIB, MIB } from '../config/limits.ts';
import type { NodeSettings } from '../config/settings.ts';
import { addLedgerGauge } from '../ledger/gauge.ts';
import { UNIT } from '../ledger/ledger.ts';
import { persistently } from '../sync/bucket.ts';
import type { Release } from '../sync/release.ts';
import { Replica } from '../sync/replica.ts';
import { oneAtATime } from '../system/one-at-a-time.ts';
import type { Telemetry } from '../telemetry/process.ts';
import { Switchboard } from './calls/switchboard.ts';
import { Functions } from './functions/functions.ts';
import { type CacheNews, Siblings } from './functions/siblings.ts';
import { chooseListeners } from './listen/choose.ts';
import { checkPortIsFree, type Listener, type ListenOptions } from './listen/listener.ts';
import { createRouter } from './routing/router.ts';
import { Site } from './routing/site.ts';
import { Sites } from './routing/sites.ts';
import { Sender } from './static/sender.ts';
import { Transforms } from './static/transforms.ts';
import { Https } from './tls/https.ts';
import { Addresses } from './traffic/addresses.ts';
import { Buffers } from './traffic/buffers.ts';
import { createGatewayLedger } from './traffic/ledger.ts';
import { Traffic } from './traffic/traffic.ts';
import { UploadPace } from './traffic/upload-pace.ts';

const DOWNLOADS_AT_ONCE = 16;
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
  #stopObeying = (): void => {};
  #knowsDomains = false;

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
  }

  get isReady(): boolean {
    return this.#knowsDomains && !this.#traffic.draining;
  }

  /** Loads the saved replica and starts to listen. The plain listener comes first in the result. */
  async listen(portsChecked = false): Promise<Listener[]> {
    const { host, port, httpsPort, count, maxConnectionsPerAddress } = this.#settings.gateway;
    const addresses = maxConnectionsPerAddress > 0 ? this.#addresses : undefined;
    const optionsFor = async (port: number, flag: string): Promise<ListenOptions> => {
      const options = { host, port, flag, shared: count > 1, addresses, observer: this.#traffic, handle: this.#handle };
      return options.shared && !portsChecked ? { ...options, port: await checkPortIsFree(options) } : options;
    };
    const { keyring } = this.#https;
    this.#knowsDomains = await this.#replica.restore();
    if (httpsPort !== undefined) await keyring.restore();
    const kit = await chooseListeners(this.#settings, this.#telemetry.fallbacks);
    this.#listeners.push(await kit.plain(await optionsFor(port, '--port')));
    if (httpsPort !== undefined) {
      this.#listeners.push(await kit.secure(await optionsFor(httpsPort, '--https-port'), keyring));
      this.#https.port = this.#listeners[1].port;
    }
    return this.#listeners;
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

  async #obey(order: Order): Promise<void> {
    if (order.do === 'purge') this.#emptyCaches(this.sites.find(order.domain));
    else if (order.do === 'certificates') await persistently(() => this.#https.keyring.catchUp());
    else await this.#replica.obey(order);
  }

  /** All of a release is fetched, so that it can be served without NATS. */
  async #download({ id, files }: Release): Promise<void> {
    const { dataDir, gateway } = this.#settings;
    const fetchMissing = (): Promise<unknown> =>
      pMap(files.values(), (blob) => this.#replica.blobs.ensure(blob), { concurrency: DOWNLOADS_AT_ONCE });
    // The node's gateways share the folder, so those that come later find it all there.
    await (gateway.count > 1 ? oneAtATime(`${dataDir} ${id}`, fetchMissing) : fetchMissing());
  }

  #emptyCaches(site: Site | undefined): void {
    if (!site) return;
    this.#functions.cache.forget(site.cacheScope);
    this.#transforms.forget(site.cacheScope);
    site.renewCacheScope();
  }
}
