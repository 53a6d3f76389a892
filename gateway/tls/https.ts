import type { Bus } from '../../bus/connect.ts';
import { messageOf } from '../../config/errors.ts';
import { withPort } from '../../config/network.ts';
import type { NodeSettings } from '../../config/settings.ts';
import { BUCKET, Bucket } from '../../sync/bucket.ts';
import type { Log } from '../../telemetry/log.ts';
import type { Exchange } from '../http/exchange.ts';
import type { Client } from '../routing/client.ts';
import type { Site } from '../routing/site.ts';
import { Acme, challengeKey, readChallenge } from './acme.ts';
import { Keyring } from './keyring.ts';

const POLL_MS = 2_000;
const EXPIRY_WARNING_MS = 14 * 86_400_000;
const CHALLENGE = /^\/\.well-known\/acme-challenge\/([\w-]{1,256})$/;

/** What HTTPS asks of the plain listener and of the cluster: challenges, redirects and certificates. */
export class Https {
  readonly keyring: Keyring;
  /** Set once the TLS listener is up. */
  port: number | undefined;
  readonly #settings: NodeSettings['gateway'];
  readonly #log: Log;
  #bucket: Bucket | undefined;
  #acme: Acme | undefined;

  constructor({ dataDir, gateway }: NodeSettings, log: Log) {
    this.#settings = gateway;
    this.#log = log;
    this.keyring = new Keyring(dataDir, log);
  }

  get problems(): string[] {
    const expiring = this.keyring
      .all()
      .filter(({ stored, validity }) => stored.source === 'added' && +validity.to - Date.now() < EXPIRY_WARNING_MS);
    const warnings = expiring.map(
      ({ stored, validity }) => `the certificate for ${stored.name} ends at ${validity.to.toISOString()}`,
    );
    return [...warnings, ...(this.#acme?.problems.values() ?? [])];
  }

  async follow(bus: Bus, names: () => string[]): Promise<void> {
    const { acme, httpsPort } = this.#settings;
    this.#bucket = new Bucket(bus.connection, BUCKET.certificates);
    // A gateway without TLS answers challenges, but holds no keys.
    if (httpsPort === undefined) return;
    this.keyring.follow(this.#bucket);
    this.#acme = acme && new Acme(acme, this.#bucket, this.keyring, this.#log);
    let lastProblem = '';
    const complain = (error: unknown): void => {
      if (messageOf(error) !== lastProblem)
        this.#log.warn(`cannot bring the certificates up to date: ${messageOf(error)}`);
      lastProblem = messageOf(error);
    };
    await this.keyring.catchUp().catch(complain);
    setInterval(
      () =>
        bus.up &&
        this.keyring
          .catchUp()
          .then(() => this.#acme?.tend(names()))
          .catch(complain),
      POLL_MS,
    ).unref();
  }

  /** Answers a plain request that is a challenge or belongs on HTTPS, and says whether it did. */
  intercept(
    exchange: Exchange,
    site: Site,
    host: string,
    path: string,
    clientOf: (exchange: Exchange) => Client,
  ): boolean {
    const challenge = path.startsWith('/.') && exchange.method === 'GET' ? CHALLENGE.exec(path)?.[1] : undefined;
    // The user's own ACME client may have put its answer in the release.
    if (challenge && site.release.files.has(path)) return false;
    if (challenge && this.#bucket) {
      const answer = this.#bucket.get(challengeKey(challenge)).then((entry) => entry && readChallenge(entry.value));
      void answer
        .catch(() => undefined)
        .then((text) => {
          if (text) exchange.respond(200, ['content-type', 'application/octet-stream'], Buffer.from(text));
          else exchange.fail('not_found');
        });
      return true;
    }
    if (this.port === undefined || !this.keyring.find(host) || clientOf(exchange).secure) return false;
    const target = exchange.target.toWellFormed().replace(/[^!-~]+/g, encodeURIComponent);
    exchange.respond(
      308,
      ['location', `https://${withPort(host, this.port === 443 ? undefined : this.port)}${target}`],
      undefined,
      0,
    );
    return true;
  }
}
