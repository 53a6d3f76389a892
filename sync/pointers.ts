import type { NatsConnection } from '@nats-io/nats-core';
import { token } from '../bus/subjects.ts';
import { UserError } from '../config/errors.ts';
import { BUCKET, Bucket, orIfMissing, persistently } from './bucket.ts';
import { decodeRecord, encodeRecord, type Pointer } from './formats.ts';

/** Each domain's pointer to its release. */
export class Pointers {
  readonly #bucket: Bucket;

  constructor(connection: NatsConnection) {
    this.#bucket = new Bucket(connection, BUCKET.domains);
  }

  async all(retryMs?: number): Promise<Pointer[]> {
    const latest = await orIfMissing(
      persistently(() => this.#bucket.all(), retryMs),
      [],
    );
    const pointers = latest.map(({ key, value }) => decodeRecord<Pointer>(value, `the pointer ${key}`));
    return pointers.sort((a, b) => a.domain.localeCompare(b.domain));
  }

  async get(domain: string): Promise<Pointer | undefined> {
    const entry = await orIfMissing(this.#bucket.get(token(domain)), undefined);
    return entry && decodeRecord<Pointer>(entry.value, `the pointer of ${domain}`);
  }

  /**
   * Compare-and-set. `change` returns undefined to leave the pointer alone, and is called again if another writer came
   * first or an answer was lost. Returns whether this call wrote.
   */
  async update(domain: string, change: (current: Pointer | undefined) => Pointer | undefined): Promise<boolean> {
    let tried = false;
    for (;;) {
      const settled = await persistently(async () => {
        const entry = await this.#bucket.last(token(domain));
        const next = change(
          entry && !entry.deleted ? decodeRecord<Pointer>(entry.value, `the pointer of ${domain}`) : undefined,
        );
        tried ||= next !== undefined;
        return !next || (await this.#bucket.put(token(domain), encodeRecord(next), entry?.revision ?? 0)) !== undefined;
      });
      if (settled) return tried;
    }
  }

  remove(domain: string): Promise<void> {
    return persistently(() => this.#bucket.markDeleted(token(domain)));
  }
}

/** Refuses names that would reach two domains once `changed` are live beside the `stored` ones. */
export function checkNames(changed: { domain: string; aliases: string[] }[], stored: Pointer[]): void {
  const replaced = new Set(changed.map(({ domain }) => domain));
  const others = stored.filter(({ domain }) => !replaced.has(domain));
  const owners = new Map(others.flatMap(({ domain, aliases }) => [domain, ...aliases].map((name) => [name, domain])));
  const problems = changed
    .flatMap(({ domain, aliases }) => [domain, ...aliases])
    .filter((name) => owners.has(name))
    .map(
      (name) =>
        `${name} already belongs to the domain ${owners.get(name)}. Take it off there, or run "maki domain remove ${owners.get(name)}".`,
    );
  if (problems.length > 0) throw new UserError(problems.join('\n'));
}
