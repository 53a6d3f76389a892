import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import pMap from 'p-map';
import type { Bus } from '../bus/connect.ts';
import type { Order } from '../bus/control.ts';
import { fromToken } from '../bus/subjects.ts';
import { codeOf, messageOf, UserError } from '../config/errors.ts';
import { writeWhole } from '../config/files.ts';
import type { Log } from '../telemetry/log.ts';
import { BlobCache } from './blob-cache.ts';
import { BlobStore } from './blob-store.ts';
import { BUCKET, Bucket, type BucketEntry, persistently } from './bucket.ts';
import { Follower } from './follower.ts';
import { decodeRecord, encodeRecord, FORMAT, type Pointer, shortId } from './formats.ts';
import { Release } from './release.ts';

const POLL_MS = 2_000;
/** How long blobs outlive their last use, for requests in flight and releases that are staged but not yet live. */
const PRUNE_AFTER_MS = 600_000;
const DOMAINS_AT_ONCE = 8;

type Live = Pick<Pointer, 'domain' | 'release' | 'at'>;

interface Saved {
  format: typeof FORMAT;
  domains: Live[];
}

export interface ReplicaOptions {
  dataDir: string;
  log: Log;
  memoryBytes: number;
  /** Whether to remember what is served, so as to serve it after a restart without NATS. */
  remembers: boolean;
  wants(domain: string): boolean;
  /** Does all that may be slow or fail before a release is served. */
  stage(release: Release): Promise<void>;
  /** With no release, the domain is gone. */
  serve(domain: string, release: Release | undefined, since: string): void;
}

/** Follows the domains' pointers, and keeps their releases on this node. A failed switch leaves the old release. */
export class Replica {
  readonly blobs: BlobCache;
  readonly #options: ReplicaOptions;
  readonly #savedFile: string;
  readonly #wanted = new Map<string, Live>();
  readonly #served = new Map<string, Live>();
  readonly #problems = new Map<string, string>();
  readonly #switching = new Map<string, Promise<void>>();
  /** Releases that were staged or served a short while ago, and until when they count as such. */
  readonly #recent = new Map<string, number>();
  readonly #staged = new Map<string, Promise<Release>>();
  #remote: { bus: Bus; store: BlobStore; follower: Follower } | undefined;
  #saving: Promise<void> = Promise.resolve();
  #unsaved = false;
  #pruneTimer: NodeJS.Timeout | undefined;

  constructor(options: ReplicaOptions) {
    const folder = join(options.dataDir, 'replica-v1');
    this.#options = options;
    this.#savedFile = join(folder, 'domains.json');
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

  /** Serves what was served last time. Returns whether there was any. */
  async restore(): Promise<boolean> {
    try {
      const { domains } = decodeRecord<Saved>(await readFile(this.#savedFile), this.#savedFile);
      for (const live of domains) this.#wanted.set(live.domain, live);
      await pMap(domains, async (live) => this.#serve(live, await this.load(live.release)), {
        concurrency: DOMAINS_AT_ONCE,
        stopOnError: false,
      });
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') this.#options.log.warn(`the saved replica is not whole: ${messageOf(error)}`);
    }
    return this.#served.size > 0;
  }

  /** Resolves after the first attempt to catch up, and keeps following. */
  async follow(bus: Bus): Promise<void> {
    const forgetOthers = (keys: Set<string>): void => {
      const domains = new Set(keys.values().map(fromToken));
      for (const domain of this.#wanted.keys()) if (!domains.has(domain)) this.#wanted.delete(domain);
    };
    const follower = new Follower(
      new Bucket(bus.connection, BUCKET.domains),
      (entry) => this.#note(entry),
      forgetOthers,
    );
    this.#remote = { bus, follower, store: new BlobStore(bus.connection) };
    const poll = async (): Promise<void> => {
      try {
        if (bus.up) await follower.catchUp();
        this.#problems.delete('');
      } catch (error) {
        this.#complain('', `cannot read the releases from JetStream: ${messageOf(error)}`);
      }
      const domains = new Set([...this.#wanted.keys(), ...this.#served.keys()]);
      const behind = [...domains].filter((domain) => !this.#switching.has(domain) && this.#isBehind(domain));
      await pMap(behind, (domain) => this.#switch(domain).catch(() => {}), { concurrency: DOMAINS_AT_ONCE });
    };
    setInterval(poll, POLL_MS).unref();
    await poll();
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
    return new Release(id, await this.blobs.read(id));
  }

  /** Removes the blobs that no live or recent release needs. Other processes may share the folder. */
  async prune(now = Date.now()): Promise<void> {
    for (const [id, until] of this.#recent) if (until <= now) this.#recent.delete(id);
    const live = [...this.#wanted.values(), ...this.#served.values()].map(({ release }) => release);
    const kept = new Set<string>();
    for (const id of new Set([...live, ...this.#recent.keys(), ...this.#staged.keys()])) {
      for (const hash of (await this.load(id)).hashes()) kept.add(hash);
    }
    await this.blobs.prune(kept, now - PRUNE_AFTER_MS);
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
    this.#unsaved = this.#options.remembers;
    if (before) this.#keepAWhile(before.release);
  }

  #save(): Promise<void> {
    this.#saving = this.#saving
      .then(async () => {
        if (!this.#unsaved) return;
        this.#unsaved = false;
        await writeWhole(this.#savedFile, encodeRecord<Saved>({ format: FORMAT, domains: [...this.#served.values()] }));
      })
      .catch((error) => this.#options.log.error(`cannot save the list of served releases: ${messageOf(error)}`));
    return this.#saving;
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
