import { fromToken, token } from '../../bus/subjects.ts';
import { type Bucket, type BucketEntry, persistently } from '../../sync/bucket.ts';
import { statePrefix } from '../../sync/state-keys.ts';
import type { Store } from '../capabilities/keyvalue/store.ts';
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
  const read = (key: string): Promise<BucketEntry | undefined> => persistently(() => state.get(key), READ_RETRY_MS);

  /** Pays before it writes, and is paid back only for a write that is known to have failed or shrunk the value. */
  const write = async (
    key: string,
    value: Uint8Array,
    revision: number | undefined,
    replacedBytes?: number,
  ): Promise<boolean> => {
    const growth = storedBytes({ key, value }) - (replacedBytes ?? 0);
    await usage.reserve(Math.max(0, growth), replacedBytes !== undefined);
    const stored = (await state.put(key, value, revision)) !== undefined;
    usage.release(stored ? Math.max(0, -growth) : Math.max(0, growth));
    return stored;
  };

  return {
    get: (bucket, key) => read(keyOf(bucket, key)),
    async put(bucket, name, value, revision) {
      const key = keyOf(bucket, name);
      for (let attempt = 0; attempt < EXACT_ATTEMPTS && (await usage.isTight(storedBytes({ key, value }))); attempt++) {
        const old = await read(key);
        const present = old?.revision ?? 0;
        if (revision !== undefined && revision !== present) return false;
        if (await write(key, value, present, old ? storedBytes(old) : 0)) return true;
      }
      return write(key, value, revision);
    },
    async delete(bucket, name) {
      const old = await read(keyOf(bucket, name));
      if (old && (await state.erase(old.key, old.revision)) > 0) usage.release(storedBytes(old));
    },
    async keys(bucket, cursor, count) {
      const keys = new Set<string>();
      for await (const { key, revision } of state.entries(`${prefix(bucket)}*`, Math.max(1, cursor))) {
        if (keys.size === count) return { keys: [...keys], cursor: revision };
        keys.add(fromToken(key.slice(prefix(bucket).length)));
      }
      return { keys: [...keys] };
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
