import { fromToken, token } from '../../bus/subjects.ts';
import { MAX_SORTED_KEYS } from '../../config/limits.ts';
import { type Bucket, type BucketEntry, isDenied, persistently } from '../../sync/bucket.ts';
import { type EntryDetails, hasExpired, statePrefix } from '../../sync/state-keys.ts';
import { QuotaExceeded, type Store } from '../capabilities/keyvalue/store.ts';
import type { Usage } from './usage.ts';
import { storedBytes } from './usage-record.ts';

/** Reads are repeated for this long while NATS elects a leader. A write is not: it may have been stored. */
const READ_RETRY_MS = 2_000;
/** After losing this many races for a key, a write stops asking what it replaces. */
const EXACT_ATTEMPTS = 3;

/** A domain's part of the state bucket, held to its quota. */
export function domainStore(state: Bucket, domain: string, usage: Usage): Store {
  const turns = new Map<string, Promise<unknown>>();
  const prefix = (bucket: string): string => `${statePrefix(domain)}${token(bucket)}.`;
  const keyOf = (bucket: string, key: string): string => prefix(bucket) + token(key);
  const erase = async (entry: BucketEntry): Promise<undefined> => {
    if ((await state.erase(entry.key, entry.revision)) > 0) usage.release(storedBytes(entry));
  };
  /** An expired entry is erased by whoever meets it, or else by the next count of the domain's usage. */
  const read = async (key: string): Promise<BucketEntry | undefined> => {
    const entry = await persistently(() => state.get(key), READ_RETRY_MS);
    return entry && hasExpired(entry) ? erase(entry) : entry;
  };

  /** A user that may not ask for the stream's subjects reads the entries one by one. */
  const list = async (filter: string): Promise<{ keys: string[]; total: number }> => {
    try {
      return await persistently(() => state.keys(filter), READ_RETRY_MS);
    } catch (error) {
      if (!isDenied(error)) throw error;
      const keys = new Set<string>();
      for await (const { key } of state.entries(filter)) if (keys.add(key).size > MAX_SORTED_KEYS) break;
      return { keys: [...keys], total: keys.size };
    }
  };

  const write = (
    entry: { key: string; value: Uint8Array; details?: EntryDetails },
    revision: number | undefined,
    replacedBytes?: number,
  ): Promise<boolean> =>
    usage.charge(
      storedBytes(entry) - (replacedBytes ?? 0),
      replacedBytes !== undefined,
      async () => (await state.put(entry.key, entry.value, revision, entry.details)) !== undefined,
    );

  return {
    get: (bucket, key) => read(keyOf(bucket, key)),
    async put(bucket, name, value, revision, details) {
      const key = keyOf(bucket, name);
      const entry = { key, value, details };
      for (let attempt = 0; attempt < EXACT_ATTEMPTS && (await usage.isTight(storedBytes(entry))); attempt++) {
        const old = await read(key);
        const present = old?.revision ?? 0;
        if (revision !== undefined && revision !== present) return false;
        if (await write(entry, present, old ? storedBytes(old) : 0)) return true;
      }
      return write(entry, revision);
    },
    async delete(bucket, name) {
      const old = await read(keyOf(bucket, name));
      if (old) await erase(old);
    },
    async keys(bucket, cursor, count) {
      const keys = new Set<string>();
      for await (const { key, revision, details } of state.entries(`${prefix(bucket)}*`, Math.max(1, cursor))) {
        if (hasExpired({ details })) continue;
        if (keys.size === count) return { keys: [...keys], cursor: revision };
        keys.add(fromToken(key.slice(prefix(bucket).length)));
      }
      return { keys: [...keys] };
    },
    async allKeys(bucket) {
      const { keys, total } = await list(`${prefix(bucket)}*`);
      if (total > MAX_SORTED_KEYS)
        throw new QuotaExceeded(
          `the bucket has more than ${MAX_SORTED_KEYS} keys, which is the limit for a sorted listing`,
        );
      return keys.map((key) => fromToken(key.slice(prefix(bucket).length)));
    },
    inTurn(bucket, key, change) {
      const name = keyOf(bucket, key);
      const turn = (turns.get(name) ?? Promise.resolve()).then(change, change);
      const leave = (): boolean => turns.get(name) === turn && turns.delete(name);
      turns.set(name, turn);
      turn.then(leave, leave);
      return turn;
    },
  };
}
