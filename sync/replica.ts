import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pMap from 'p-map';
import type { Bus } from '../bus/connect.ts';
import type { Order } from '../bus/control.ts';
import { fromToken } from '../bus/subjects.ts';
import { messageOf, UserError } from '../config/errors.ts';
import type { Log } from '../telemetry/log.ts';
import { BlobCache } from './blob-cache.ts';
import { BlobStore } from './blob-store.ts';
import { BUCKET, Bucket, type BucketEntry, describeFailure, persistently } from './bucket.ts';
import { Follower } from './follower.ts';
import { decodeRecord, type Pointer, shortId } from './formats.ts';
import { Release } from './release.ts';
import { type Live, SavedList } from './saved-list.ts';

const POLL_MS = 2_000;
/** How long blobs outlive their last use, for requests in flight and releases that are staged but not yet live. */
const PRUNE_AFTER_MS = 600_000;
const DOMAINS_AT_ONCE = 8;
/** A process that has something to serve waits this long for newer releases before it says that it is ready. */
const CATCH_UP_WAIT_MS = 5_000;
/** The key of a problem that is no domain's. */
const SAVING = ' saving';

export interface ReplicaOptions {
  dataDir: string;
  log: Log;
  memoryBytes: number;
  /** The name of its saved list, if it keeps one. */
  savedAs?: string;
  /** Whether `restore` stages each release. */
  stagesSaved?: boolean;
  wants(domain: string): boolean;
  /** Does all that may be slow or fail before a release is served. */
  stage(release: Release): Promise<void>;
  /** Loads the code that a release needs, also for a saved one that is not staged. */
  prepare?(release: Release): Promise<void> | undefined;
  /** With no release, the domain is gone. */
  serve(domain: string, release: Release | undefined, since: string): void;
  onOutOfTouch?(): void;
  /** Removes what else was saved before `beforeMs`, unless one of the releases needs it. */
  onPrune?(kept: Release[], beforeMs: number): Promise<void>;
}

/** Follows the domains' pointers, and keeps their releases on this node. A failed switch leaves the old release. */
export class Replica {
  readonly blobs: BlobCache;
  readonly #options: ReplicaOptions;
  readonly #saved: SavedList | undefined;
  readonly #wanted = new Map<string, Live>();
  readonly #served = new Map<string, Live>();
  readonly #problems = new Map<string, string>();
  readonly #switching = new Map<string, Promise<void>>();
  /** Releases that were staged or served a short while ago, and until when they count as such. */
  readonly #recent = new Map<string, number>();
  readonly #staged = new Map<string, Promise<Release>>();
  #remote: { bus: Bus; store: BlobStore; follower: Follower } | undefined;
  #isInTouch = false;
  #readAt = performance.now();
  readonly #whole = Promise.withResolvers<void>();
  #pruneTimer: NodeJS.Timeout | undefined;

  constructor(options: ReplicaOptions) {
    const folder = join(options.dataDir, 'replica-v1');
    this.#options = options;
    if (options.savedAs) this.#saved = new SavedList(join(folder, options.savedAs), () => [...this.#served.values()]);
    this.blobs = new BlobCache(join(folder, 'blobs'), () => this.#connected().store, options.memoryBytes);
  }

  get problems(): string[] {
    return [...this.#problems.values()];
  }

  releases(): Record<string, string> {
    return Object.fromEntries([...this.#served].map(([domain, { release }]) => [domain, shortId(release)]));
  }

  isCurrent(domain: string, release: string): boolean {
    return this.#served.get(domain)?.release === release;
  }

  /** Resolves once it has served every domain, as saved or as JetStream names them. */
  get whole(): Promise<void> {
    return this.#whole.promise;
  }

  /** How many domains it does not serve at their live release. */
  get behind(): number {
    return [...this.#wanted.keys()].filter((domain) => this.#isBehind(domain)).length;
  }

  /** The domains that it does not serve at all, though it should. */
  get unserved(): string[] {
    return [...this.#wanted.keys()].filter((domain) => this.#options.wants(domain) && !this.#served.has(domain));
  }

  get ageMs(): number {
    return performance.now() - this.#readAt;
  }

  /** Serves what was served last time. Returns whether there was any, and all of it could be served. */
  async restore(): Promise<boolean> {
    const { log, stagesSaved } = this.#options;
    try {
      const domains = (await this.#saved?.read()) ?? [];
      for (const live of domains) this.#wanted.set(live.domain, live);
      const serve = async (live: Live): Promise<void> =>
        this.#serve(live, await (stagesSaved ? this.#stage(live.release) : this.load(live.release)));
      await pMap(domains, serve, { concurrency: DOMAINS_AT_ONCE, stopOnError: false });
      if (domains.length > 0) this.#whole.resolve();
      return domains.length > 0;
    } catch (error) {
      const cause = error instanceof AggregateError ? error.errors[0] : error;
      log.warn('%s', `the saved replica is not whole: ${messageOf(cause)}`);
      return false;
    }
  }

  /** Resolves after the first attempt to catch up, and keeps following. With `hasRestored`, it waits only briefly. */
  async follow(bus: Bus, hasRestored = false): Promise<void> {
    const forgetOthers = (keys: Set<string>): void => {
      const domains = new Set(keys.values().map(fromToken));
      for (const domain of this.#wanted.keys()) if (!domains.has(domain)) this.#wanted.delete(domain);
    };
    const follower = new Follower(
      new Bucket(bus.connection, BUCKET.domains),
      (entry) => this.#note(entry),
      forgetOthers,
    );
    this.#remote = { bus, follower, store: new BlobStore(bus.forTransfers) };
    const poll = async (): Promise<void> => {
      this.#isInTouch &&= bus.up;
      if (!bus.up) return;
      try {
        await follower.catchUp();
        [this.#isInTouch, this.#readAt] = [true, performance.now()];
        this.#problems.delete('');
      } catch (error) {
        this.#isInTouch = false;
        this.#options.onOutOfTouch?.();
        this.#complain('', `cannot read the releases from JetStream: ${describeFailure(error)}`);
      }
      const domains = new Set([...this.#wanted.keys(), ...this.#served.keys()]);
      const behind = [...domains].filter((domain) => !this.#switching.has(domain) && this.#isBehind(domain));
      await pMap(behind, (domain) => this.#switch(domain).catch(() => {}), { concurrency: DOMAINS_AT_ONCE });
      if (this.#problems.has(SAVING)) await this.#save();
      if (this.#isInTouch && this.unserved.length === 0) this.#whole.resolve();
    };
    setInterval(poll, POLL_MS).unref();
    await (hasRestored ? Promise.race([poll(), sleep(CATCH_UP_WAIT_MS, undefined, { ref: false })]) : poll());
    this.#pruneLater();
  }

  /** Carries out the orders that concern releases. */
  async obey(order: Order): Promise<void> {
    if (order.do !== 'stage' && order.do !== 'follow') return;
    if (!this.#options.wants(order.domain)) return;
    if (order.do === 'follow') {
      await persistently(() => this.#connected().follower.catchUp());
      await this.#switch(order.domain);
    } else if (!this.isCurrent(order.domain, order.release)) await this.#stage(order.release);
  }

  async load(id: string): Promise<Release> {
    const release = new Release(id, await this.blobs.read(id));
    await this.#options.prepare?.(release);
    return release;
  }

  /** Removes the blobs that no live or recent release needs. Other processes may share the folder. */
  async prune(now = Date.now()): Promise<void> {
    // Only JetStream knows what those others need, and nothing could be fetched again.
    if (!this.#isInTouch) return;
    for (const [id, until] of this.#recent) if (until <= now) this.#recent.delete(id);
    const live = [...this.#wanted.values(), ...this.#served.values()].map(({ release }) => release);
    const ids = new Set([...live, ...this.#recent.keys(), ...this.#staged.keys()]);
    const kept = await pMap(ids, (id) => this.load(id), { concurrency: 1 });
    await this.blobs.prune(new Set(kept.flatMap((release) => release.hashes())), now - PRUNE_AFTER_MS);
    await this.#options.onPrune?.(kept, now - PRUNE_AFTER_MS);
  }

  #connected(): { store: BlobStore; follower: Follower } {
    if (!this.#remote?.bus.up) throw new UserError('NATS is not connected');
    return this.#remote;
  }

  #note({ key, value, deleted }: BucketEntry): void {
    const domain = fromToken(key);
    try {
      if (deleted) this.#wanted.delete(domain);
      else {
        const { release, at } = decodeRecord<Pointer>(value, `the pointer of ${domain}`);
        this.#wanted.set(domain, { domain, release, at });
      }
      this.#problems.delete(domain);
    } catch (error) {
      this.#complain(domain, messageOf(error));
    }
  }

  #isBehind(domain: string): boolean {
    const [wanted, served] = [this.#wanted.get(domain), this.#served.get(domain)];
    return this.#options.wants(domain) && (wanted?.release !== served?.release || wanted?.at !== served?.at);
  }

  #stage(id: string): Promise<Release> {
    const running = this.#staged.get(id);
    if (running) return running;
    const staged = this.load(id).then(async (release) => {
      await this.#options.stage(release);
      return release;
    });
    const forget = (): void => {
      if (this.#staged.get(id) === staged) this.#staged.delete(id);
    };
    this.#staged.set(id, staged);
    staged.then(() => setTimeout(forget, 5 * POLL_MS).unref(), forget).finally(() => this.#keepAWhile(id));
    return staged;
  }

  #switch(domain: string): Promise<void> {
    const run = async (): Promise<void> => {
      while (this.#isBehind(domain)) {
        const live = this.#wanted.get(domain);
        const release = live && (await this.#stage(live.release));
        if (live === this.#wanted.get(domain)) this.#serve(live ?? { domain, release: '', at: '' }, release);
      }
      this.#problems.delete(domain);
      await this.#save();
    };
    const switching: Promise<void> = (this.#switching.get(domain) ?? Promise.resolve())
      .catch(() => {})
      .then(run)
      .catch((error) => {
        this.#complain(domain, `cannot serve the new release of ${domain}: ${messageOf(error)}`);
        throw error;
      })
      .finally(() => this.#switching.get(domain) === switching && this.#switching.delete(domain));
    this.#switching.set(domain, switching);
    return switching;
  }

  #serve(live: Live, release: Release | undefined): void {
    const before = this.#served.get(live.domain);
    this.#options.serve(live.domain, release, live.at);
    if (release) this.#served.set(live.domain, live);
    else this.#served.delete(live.domain);
    this.#staged.delete(live.release);
    if (this.#saved) this.#saved.isOutdated = true;
    if (before) this.#keepAWhile(before.release);
  }

  async #save(): Promise<void> {
    const problem = await this.#saved?.save();
    if (problem) this.#complain(SAVING, problem);
    else this.#problems.delete(SAVING);
  }

  #keepAWhile(id: string): void {
    this.#recent.set(id, Date.now() + PRUNE_AFTER_MS);
    this.#pruneLater();
  }

  #pruneLater(): void {
    this.#pruneTimer ??= setTimeout(async () => {
      await this.prune().catch((error) => this.#options.log.warn(`cannot prune the replica: ${messageOf(error)}`));
      this.#pruneTimer = undefined;
      if (this.#recent.size > 0) this.#pruneLater();
    }, PRUNE_AFTER_MS + POLL_MS).unref();
  }

  #complain(domain: string, problem: string): void {
    if (this.#problems.get(domain) !== problem) this.#options.log.error(problem);
    this.#problems.set(domain, problem);
  }
}
