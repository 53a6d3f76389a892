import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createSecureContext, type SecureContext } from 'node:tls';
import { codeOf, messageOf } from '../../config/errors.ts';
import { writeWhole } from '../../config/files.ts';
import type { Bucket, BucketEntry } from '../../sync/bucket.ts';
import { type StoredCertificate, validityOf } from '../../sync/certificates.ts';
import { Follower } from '../../sync/follower.ts';
import { decodeRecord, encodeRecord, FORMAT } from '../../sync/formats.ts';
import type { Log } from '../../telemetry/log.ts';

interface Saved {
  format: typeof FORMAT;
  certificates: [key: string, certificate: StoredCertificate][];
}

export interface Held {
  stored: StoredCertificate;
  validity: { from: Date; to: Date };
  context?: SecureContext;
}

/** The cluster's certificates on this gateway, in memory and on disk. */
export class Keyring {
  readonly #file: string;
  readonly #log: Log;
  readonly #byKey = new Map<string, StoredCertificate>();
  readonly #byName = new Map<string, Held>();
  #follower: Follower | undefined;
  #changed = false;

  constructor(dataDir: string, log: Log) {
    this.#file = join(dataDir, 'replica-v1', 'certificates.json');
    this.#log = log;
  }

  /** The certificate for this very name, or else a wildcard one. */
  find(host: string): Held | undefined {
    return this.#byName.get(host) ?? this.#byName.get(host.replace(/^[^.]+/, '*'));
  }

  all(): Held[] {
    return [...this.#byName.values()];
  }

  /** `serverName` is as a client sent it. */
  forServerName(serverName: string): Held | undefined {
    return this.find(serverName.toLowerCase().replace(/\.$/, ''));
  }

  contextFor(serverName: string): SecureContext | undefined {
    const held = this.forServerName(serverName);
    if (held) held.context ??= createSecureContext({ cert: held.stored.chain, key: held.stored.key });
    return held?.context;
  }

  async restore(): Promise<void> {
    try {
      for (const [key, stored] of decodeRecord<Saved>(await readFile(this.#file), this.#file).certificates)
        this.#set(key, stored);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') this.#log.warn(`cannot read the saved certificates: ${messageOf(error)}`);
    }
  }

  follow(bucket: Bucket): void {
    const forgetOthers = (keys: Set<string>): void => {
      for (const key of this.#byKey.keys()) if (!keys.has(key)) this.#set(key, undefined);
    };
    this.#follower = new Follower(bucket, (entry) => this.#note(entry), forgetOthers);
  }

  async catchUp(): Promise<void> {
    await this.#follower?.catchUp();
    if (!this.#changed) return;
    this.#changed = false;
    await writeWhole(this.#file, encodeRecord<Saved>({ format: FORMAT, certificates: [...this.#byKey] }), {
      durable: true,
    });
  }

  #note({ key, value, deleted }: BucketEntry): void {
    try {
      if (key.startsWith('certificate.'))
        this.#set(key, deleted ? undefined : decodeRecord<StoredCertificate>(value, key));
    } catch (error) {
      this.#log.error(`cannot use a certificate: ${messageOf(error)}`);
    }
  }

  #set(key: string, stored: StoredCertificate | undefined): void {
    const held = stored && { stored, validity: validityOf(stored) };
    this.#byName.delete(this.#byKey.get(key)?.name ?? '');
    this.#byKey.delete(key);
    this.#changed = true;
    if (!held) return;
    this.#byKey.set(key, held.stored);
    this.#byName.set(held.stored.name, held);
  }
}
