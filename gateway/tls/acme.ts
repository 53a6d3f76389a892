import { isIP } from 'node:net';
import { token } from '../../bus/subjects.ts';
import { messageOf } from '../../config/errors.ts';
import type { AcmeSettings } from '../../config/settings.ts';
import type { Bucket } from '../../sync/bucket.ts';
import { certificateKey, certificateRecords } from '../../sync/certificates.ts';
import { decodeRecord, encodeRecord, FORMAT } from '../../sync/formats.ts';
import type { Log } from '../../telemetry/log.ts';
import { boundWaits, RateLimited } from './authority-limits.ts';
import type { Held, Keyring } from './keyring.ts';

/** How long one gateway has an order to itself. */
const ORDER_MS = 300_000;
const FIRST_RETRY_MS = 120_000;
const LAST_RETRY_MS = 86_400_000;

/** Who may order a name's certificate next, and how the last attempts went. */
interface OrderState {
  format: typeof FORMAT;
  notBefore: number;
  failures: number;
  error?: string;
}

interface Text {
  format: typeof FORMAT;
  text: string;
}

export const challengeKey = (challenge: string): string => `challenge.${token(challenge)}`;

export function readChallenge(value: Uint8Array): string {
  return decodeRecord<Text>(value, 'a challenge').text;
}

/** We renew our own after two thirds of their life. One that the user added is replaced only once it has expired. */
export function isDue(held: Pick<Held, 'validity'> & { stored: { source: string } }, now: number): boolean {
  const [from, to] = [held.validity.from.getTime(), held.validity.to.getTime()];
  return now > (held.stored.source === 'acme' ? to - (to - from) / 3 : to);
}

export function retryDelay(failures: number): number {
  return Math.min(FIRST_RETRY_MS * 2 ** (failures - 1), LAST_RETRY_MS);
}

const isPublicName = (name: string): boolean =>
  name.includes('.') && !isIP(name) && !/\.(localhost|local|internal)$/.test(name);

/** Obtains and renews certificates by HTTP-01. Of all gateways, the one that wins a compare-and-set orders. */
export class Acme {
  readonly problems = new Map<string, string>();
  readonly #settings: AcmeSettings;
  readonly #bucket: Bucket;
  readonly #keyring: Keyring;
  readonly #log: Log;
  readonly #notBefore = new Map<string, number>();
  #working = false;

  constructor(settings: AcmeSettings, bucket: Bucket, keyring: Keyring, log: Log) {
    this.#settings = settings;
    this.#bucket = bucket;
    this.#keyring = keyring;
    this.#log = log;
  }

  /** Orders what is missing or due, one name at a time. Does nothing if it is at work already. */
  async tend(names: string[]): Promise<void> {
    if (this.#working) return;
    this.#working = true;
    try {
      const wanted = new Set(names.filter((name) => isPublicName(name) && this.#needs(name)));
      for (const name of this.problems.keys()) if (!wanted.has(name)) this.problems.delete(name);
      for (const name of wanted) if (Date.now() >= (this.#notBefore.get(name) ?? 0)) await this.#tendOne(name);
    } finally {
      this.#working = false;
    }
  }

  #needs(name: string): boolean {
    const held = this.#keyring.find(name);
    return !held || isDue(held, Date.now());
  }

  async #tendOne(name: string): Promise<void> {
    const key = `order.${token(name)}`;
    const entry = await this.#bucket.last(key);
    const state: OrderState =
      entry && !entry.deleted ? decodeRecord(entry.value, key) : { format: FORMAT, notBefore: 0, failures: 0 };
    this.#show(name, state);
    if (Date.now() < state.notBefore) return;
    await this.#keyring.catchUp();
    if (!this.#needs(name)) return;
    const claim = await this.#bucket.put(
      key,
      encodeRecord({ ...state, notBefore: Date.now() + ORDER_MS }),
      entry?.revision ?? 0,
    );
    if (claim === undefined) return;
    let next: OrderState = { format: FORMAT, notBefore: 0, failures: 0 };
    try {
      await this.#order(name);
      this.#log.info(`obtained a certificate for ${name}`);
    } catch (error) {
      const failures = state.failures + 1;
      next = {
        format: FORMAT,
        failures,
        notBefore: Date.now() + Math.max(retryDelay(failures), error instanceof RateLimited ? error.waitMs : 0),
        error: messageOf(error).slice(0, 500),
      };
      this.#log.error('%s', `cannot obtain a certificate for ${name}: ${next.error}`);
    }
    this.#show(name, next);
    await this.#bucket.put(key, encodeRecord(next), claim);
    await this.#keyring.catchUp();
  }

  #show(name: string, { error, failures, notBefore }: OrderState): void {
    this.#notBefore.set(name, error ? notBefore : 0);
    const when = new Date(notBefore).toISOString();
    if (error)
      this.problems.set(
        name,
        `no new certificate for ${name} after ${failures} failed ${failures === 1 ? 'order' : 'orders'}, next at ${when}: ${error}`,
      );
    else this.problems.delete(name);
  }

  async #order(name: string): Promise<void> {
    const { Client, crypto, axios } = await import('acme-client');
    boundWaits(axios);
    const bucket = this.#bucket;
    const text = (value: unknown): Buffer => encodeRecord<Text>({ format: FORMAT, text: String(value) });
    await bucket.put('account', text(await crypto.createPrivateEcdsaKey()), 0);
    const account = decodeRecord<Text>((await bucket.get('account'))?.value ?? new Uint8Array(), 'the ACME account');
    const client = new Client({
      directoryUrl: this.#settings.directory,
      accountKey: account.text,
      backoffMin: 1_000,
      backoffMax: 15_000,
    });
    const { email } = this.#settings;
    // For an account that exists, the library goes on to update it, which may fail. It has the account's URL by then.
    await client
      .createAccount({ termsOfServiceAgreed: true, contact: email ? [`mailto:${email}`] : undefined })
      .catch((error) => {
        try {
          client.getAccountUrl();
        } catch {
          throw error;
        }
      });
    const [key, csr] = await crypto.createCsr({ altNames: [name] }, await crypto.createPrivateEcdsaKey());
    const chain = await client.auto({
      csr,
      challengePriority: ['http-01'],
      // A node often cannot reach its own public address.
      skipChallengeVerification: true,
      challengeCreateFn: (_authorization, challenge, answer) => bucket.put(challengeKey(challenge.token), text(answer)),
      challengeRemoveFn: (_authorization, challenge) => bucket.erase(challengeKey(challenge.token)),
    });
    for (const record of certificateRecords(chain, key.toString(), 'acme'))
      await bucket.put(certificateKey(record.name), encodeRecord(record));
  }
}
