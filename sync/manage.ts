import type { NatsConnection } from '@nats-io/nats-core';
import { messageOf, UserError } from '../config/errors.ts';
import { canonicalHost } from '../config/network.ts';
import { deleteQueues, prepareEvents, settleEvents } from '../events/setup.ts';
import { BlobStore } from './blob-store.ts';
import { BUCKET, Bucket, isMissingStream } from './bucket.ts';
import { type HistoryEntry, type Pointer, shortId } from './formats.ts';
import { withLease } from './lease.ts';
import { checkNames, Pointers } from './pointers.ts';
import { Rollout } from './rollout.ts';
import { Secrets } from './secrets.ts';
import { statePrefix, usageKey } from './state-keys.ts';

/** Finds a domain by its name. With none, there must be only one domain. */
export function chooseDomain(pointers: Pointer[], name: string | undefined): Pointer {
  if (pointers.length === 0) throw new UserError('no domain has been synced yet.');
  const matches = pointers.filter(({ domain }) => name === undefined || domain === canonicalHost(name));
  if (matches.length === 1) return matches[0];
  const known =
    pointers
      .slice(0, 20)
      .map(({ domain }) => domain)
      .join(', ') + (pointers.length > 20 ? ', …' : '');
  const problem =
    name === undefined
      ? 'there are several domains: name one with --domain'
      : `there is no domain ${JSON.stringify(name)}`;
  throw new UserError(`${problem}. Domains: ${known}`);
}

function chooseRelease({ domain, release, history }: Pointer, prefix: string | undefined): HistoryEntry {
  if (prefix === undefined) {
    const before = history[history.findIndex((entry) => entry.release === release) + 1];
    if (!before) throw new UserError(`${domain} has no release before ${shortId(release)}.`);
    return before;
  }
  const matches = history.filter((entry) => entry.release.startsWith(prefix.toLowerCase()));
  if (matches.length === 1) return matches[0];
  const problem = matches.length === 0 ? 'no kept release' : 'more than one release';
  throw new UserError(`${domain} has ${problem} that starts with ${JSON.stringify(prefix)}. See "maki releases".`);
}

export async function rollBack(
  connection: NatsConnection,
  name: string | undefined,
  prefix: string | undefined,
  onWait: () => void,
): Promise<{ domain: string; release: string; warnings: string[] }> {
  const [pointers, rollout] = [new Pointers(connection), new Rollout(connection)];
  const before = await pointers.all();
  const owners = prefix
    ? before.filter(({ history }) => history.some(({ release }) => release.startsWith(prefix)))
    : [];
  const { domain } = chooseDomain(before, name ?? (owners.length === 1 ? owners[0].domain : undefined));
  return withLease(connection, 'sync', onWait, async (assertHeld) => {
    const all = await pointers.all();
    const { release } = chooseRelease(chooseDomain(all, domain), prefix);
    const { aliases, events } = (await new BlobStore(connection).readRelease(release)).manifest;
    checkNames([{ domain, aliases }], all);
    await prepareEvents(connection, domain, events);
    await rollout.stage(domain, release);
    await assertHeld();
    await pointers.update(domain, (pointer) => {
      if (!pointer?.history.some((entry) => entry.release === release))
        throw new UserError(`${domain} changed meanwhile. Try again.`);
      return pointer.release === release ? undefined : { ...pointer, release, aliases, at: new Date().toISOString() };
    });
    await Promise.all([settleEvents(connection, domain, events), rollout.follow(domain)]);
    return { domain, release, warnings: (await rollout.stragglers()).warnings };
  });
}

export async function removeDomain(connection: NatsConnection, name: string): Promise<string> {
  const [pointers, rollout] = [new Pointers(connection), new Rollout(connection)];
  const { domain } = chooseDomain(await pointers.all(), name);
  await pointers.remove(domain);
  await Promise.all([settleEvents(connection, domain), rollout.follow(domain)]);
  return domain;
}

/** Also takes a domain that was removed earlier, if it still has data. */
export async function removeDomainAndData(
  connection: NatsConnection,
  name: string,
): Promise<{ domain: string; deletedKeys: number; deletedMessages?: number }> {
  const [pointers, state] = [await new Pointers(connection).all(), new Bucket(connection, BUCKET.state)];
  const domain = canonicalHost(name) ?? chooseDomain(pointers, name).domain;
  const isServed = pointers.some((pointer) => pointer.domain === domain);
  if (isServed) await removeDomain(connection, domain);
  const erase = (key: string): Promise<number> =>
    state.erase(key).catch((error) => {
      if (isMissingStream(error)) return 0;
      throw new UserError(`${domain} is not served any more, but its data could not be deleted: ${messageOf(error)}`);
    });
  const deletedKeys = await erase(`${statePrefix(domain)}>`);
  const hadRecord = (await erase(usageKey(domain))) > 0;
  const deletedMessages = await deleteQueues(connection, domain);
  // This throws the error for a name that is not known.
  if (!isServed && deletedKeys === 0 && !hadRecord && deletedMessages === undefined) chooseDomain(pointers, name);
  await new Rollout(connection).follow(domain);
  return { domain, deletedKeys, deletedMessages };
}

export interface GcSummary {
  releases: number;
  blobs: number;
  bytes: number;
}

/** Keeps the live release of each domain and the `keep` synced last, and removes what only others need. */
export async function collectGarbage(connection: NatsConnection, keep: number, onWait: () => void): Promise<GcSummary> {
  const [pointers, store] = [new Pointers(connection), new BlobStore(connection)];
  return withLease(connection, 'gc', onWait, async (assertHeld) => {
    const [blobs, envs] = [new Set<string>(), new Set<string>()];
    let releases = 0;
    for (const pointer of await pointers.all()) {
      const history = pointer.history.filter(({ release }, age) => age < keep || release === pointer.release);
      for (const { release: id } of history) {
        const release = await store.readRelease(id);
        for (const hash of release.hashes()) blobs.add(hash);
        for (const env of release.envIds()) envs.add(env);
      }
      releases += pointer.history.length - history.length;
      await assertHeld();
      await pointers.update(pointer.domain, (now) =>
        now && now.history.length > history.length ? { ...now, history } : undefined,
      );
    }
    const bytesBefore = await store.storedBytes();
    const removed = await store.sweep(blobs, assertHeld);
    await new Secrets(connection).sweep(envs, assertHeld);
    return { releases, blobs: removed, bytes: bytesBefore - (await store.storedBytes()) };
  });
}
