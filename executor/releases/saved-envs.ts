import { createCipheriv, createDecipheriv, randomBytes, scrypt } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { pruneFolder, writeWhole } from '../../config/files.ts';
import { decodeRecord, encodeRecord, FORMAT, isHash } from '../../sync/formats.ts';
import type { Env, Secrets } from '../../sync/secrets.ts';

const CIPHER = 'aes-256-gcm';
const KEY_SALT = 'maki env 1';

/** Each part is in base64. */
interface SealedEnv {
  format: typeof FORMAT;
  nonce: string;
  sealed: string;
  tag: string;
}

const bytesOf = (text: string): Buffer => Buffer.from(text, 'base64');

/** Env values from JetStream, with a sealed copy on disk for a restart while that is out of reach. */
export class SavedEnvs {
  readonly #secrets: Secrets;
  readonly #folder: string;
  readonly #passphrase: string;
  readonly #onUnsaved: (error: unknown) => void;
  #key: Promise<Buffer> | undefined;

  /** The passphrase must come from outside the data folder. */
  constructor(secrets: Secrets, dataDir: string, passphrase: string, onUnsaved: (error: unknown) => void) {
    this.#secrets = secrets;
    this.#folder = join(dataDir, 'replica-v1', 'env');
    this.#passphrase = passphrase;
    this.#onUnsaved = onUnsaved;
  }

  /** An id stands for its values, so a copy is never outdated. One under another passphrase is replaced. */
  async get(id: string): Promise<Env> {
    if (!isHash(id)) throw new Error('its env has a name that is not a hash');
    this.#key ??= promisify(scrypt)(this.#passphrase, KEY_SALT, 32) as Promise<Buffer>;
    const key = await this.#key;
    const saved = await this.#open(id, key).catch(() => undefined);
    if (saved) return saved;
    const env = await this.#secrets.get(id);
    await this.#seal(id, key, env).catch(this.#onUnsaved);
    return env;
  }

  prune(kept: ReadonlySet<string>, beforeMs: number): Promise<void> {
    return pruneFolder(this.#folder, kept, beforeMs);
  }

  async #open(id: string, key: Buffer): Promise<Env> {
    const { nonce, sealed, tag } = decodeRecord<SealedEnv>(await readFile(join(this.#folder, id)), 'a saved env');
    const decipher = createDecipheriv(CIPHER, key, bytesOf(nonce), { authTagLength: 16 });
    decipher.setAAD(Buffer.from(id)).setAuthTag(bytesOf(tag));
    return JSON.parse(Buffer.concat([decipher.update(bytesOf(sealed)), decipher.final()]).toString());
  }

  #seal(id: string, key: Buffer, env: Env): Promise<void> {
    const nonce = randomBytes(12);
    const cipher = createCipheriv(CIPHER, key, nonce).setAAD(Buffer.from(id));
    const sealed = Buffer.concat([cipher.update(JSON.stringify(env)), cipher.final()]).toString('base64');
    const tag = cipher.getAuthTag().toString('base64');
    const record = encodeRecord<SealedEnv>({ format: FORMAT, nonce: nonce.toString('base64'), sealed, tag });
    return writeWhole(join(this.#folder, id), record, { durable: true });
  }
}
