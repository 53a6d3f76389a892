import { MAX_METADATA_BYTES, MAX_SORTED_KEYS_PER_PAGE } from '../../../config/limits.ts';
import type { EntryDetails } from '../../../sync/state-keys.ts';
import { GuestError } from '../../sandbox/failure.ts';
import type { GuestCall } from '../guest-call.ts';
import { GuestBucket, within } from '../keyvalue/bucket.ts';
import type { SortedPage } from '../keyvalue/store.ts';

/** Opens the bucket for one operation, and gives its errors as text. */
async function withBucket<T>(call: GuestCall, name: string, use: (bucket: GuestBucket) => Promise<T>): Promise<T> {
  let bucket: GuestBucket | undefined;
  try {
    bucket = new GuestBucket(call, name, () => undefined as never);
    return await use(bucket);
  } catch (error) {
    if (!(error instanceof GuestError)) throw error;
    throw new GuestError((error.payload as { val?: string }).val ?? 'there is no key-value store here');
  } finally {
    if (bucket) call.drop(bucket);
  }
}

export const kv = {
  get: (call: GuestCall, name: string, key: string): Promise<[Uint8Array, EntryDetails] | undefined> =>
    withBucket(call, name, async (bucket) => {
      const entry = await bucket.entry(key);
      return entry && [entry.value, entry.details ?? {}];
    }),
  put: (call: GuestCall, name: string, key: string, value: Uint8Array, details: EntryDetails): Promise<unknown> =>
    withBucket(call, name, (bucket) => {
      within(call, 'metadata', Buffer.byteLength(details.metadata ?? ''), MAX_METADATA_BYTES);
      const isPlain = details.metadata === undefined && details.expiration === undefined;
      return bucket.put(key, value, undefined, isPlain ? undefined : details);
    }),
  delete: (call: GuestCall, name: string, key: string): Promise<void> =>
    withBucket(call, name, (bucket) => bucket.delete(key)),
  keys: (
    call: GuestCall,
    name: string,
    prefix: string,
    after: string | undefined,
    limit: number,
  ): Promise<SortedPage> =>
    withBucket(call, name, (bucket) => {
      within(call, 'page', limit, MAX_SORTED_KEYS_PER_PAGE, 'keys');
      return bucket.sortedPage(prefix, after, Math.max(1, limit));
    }),
};
