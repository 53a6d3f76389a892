import { hasExpired } from '../../sync/state-keys.ts';
import type { Store, StoredValue } from '../capabilities/keyvalue/store.ts';

/** Key-value state that lasts as long as this object, for guests that run with no cluster. */
export function memoryStore(): Store {
  const buckets = new Map<string, Map<string, StoredValue>>();
  let revision = 0;
  const read = (bucket: string, key: string): StoredValue | undefined => {
    const entry = buckets.get(bucket)?.get(key);
    return entry && hasExpired(entry) ? undefined : entry;
  };
  return {
    get: async (bucket, key) => read(bucket, key),
    async put(bucket, key, value, expected, details) {
      const entries = buckets.get(bucket) ?? new Map<string, StoredValue>();
      if (expected !== undefined && expected !== (read(bucket, key)?.revision ?? 0)) return false;
      entries.delete(key);
      buckets.set(bucket, entries.set(key, { value, revision: ++revision, details }));
      return true;
    },
    delete: async (bucket, key) => void buckets.get(bucket)?.delete(key),
    async keys(bucket, cursor, count) {
      const left = [...(buckets.get(bucket) ?? [])].filter(
        ([, entry]) => entry.revision >= cursor && !hasExpired(entry),
      );
      return { keys: left.slice(0, count).map(([key]) => key), cursor: left[count]?.[1].revision };
    },
    allKeys: async (bucket) => [...(buckets.get(bucket)?.keys() ?? [])],
    inTurn: (_bucket, _key, change) => change(),
  };
}
