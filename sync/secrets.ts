import { createHmac, randomBytes } from 'node:crypto';
import type { NatsConnection } from '@nats-io/nats-core';
import { BUCKET, Bucket, persistently } from './bucket.ts';
import { decodeRecord, encodeRecord, FORMAT } from './formats.ts';

export type Env = [string, string][];

interface StoredEnv {
  format: typeof FORMAT;
  env: Env;
}

const SALT_KEY = 'salt';

/** Env values, in a bucket of their own, so that NATS permissions can keep gateways from them. */
export class Secrets {
  readonly #bucket: Bucket;
  #salt: Uint8Array | undefined;

  constructor(connection: NatsConnection) {
    this.#bucket = new Bucket(connection, BUCKET.secrets);
  }

  /** Keyed with a secret salt: gateways see ids in manifests, and must not be able to test guesses against them. */
  async idOf(env: Env, mayCreateSalt: boolean): Promise<string> {
    const read = () => persistently(async () => (await this.#bucket.get(SALT_KEY))?.value);
    this.#salt ??= await (mayCreateSalt ? read() : read().catch(() => undefined));
    if (!this.#salt && mayCreateSalt) {
      await persistently(() => this.#bucket.put(SALT_KEY, randomBytes(32), 0));
      this.#salt = await read();
    }
    return createHmac('sha256', this.#salt ?? randomBytes(32))
      .update(JSON.stringify(env))
      .digest('hex');
  }

  async put(id: string, env: Env): Promise<void> {
    await persistently(() => this.#bucket.put(`env.${id}`, encodeRecord<StoredEnv>({ format: FORMAT, env }), 0));
  }

  async get(id: string): Promise<Env> {
    const entry = await persistently(() => this.#bucket.get(`env.${id}`));
    if (!entry) throw new Error('its env is missing from JetStream');
    return decodeRecord<StoredEnv>(entry.value, 'its env').env;
  }

  async sweep(kept: ReadonlySet<string>, beforeRemoving: () => Promise<void>): Promise<void> {
    for await (const { key } of this.#bucket.entries('env.*')) {
      if (kept.has(key.slice('env.'.length))) continue;
      await beforeRemoving();
      await this.#bucket.erase(key);
    }
  }
}
