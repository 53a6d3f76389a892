import type { EntryDetails } from '../../../sync/state-keys.ts';

export interface StoredValue {
  value: Uint8Array;
  revision: number;
  details?: EntryDetails;
}

export interface SortedPage {
  keys: [string, EntryDetails][];
  last?: string;
}

/** One domain's stored state. Names and keys are any strings within the limits. Expired entries are absent. */
export interface Store {
  get(bucket: string, key: string): Promise<StoredValue | undefined>;
  /** With `revision` (0 for an absent key), stores only if the key is still at it, and says whether it was. */
  put(bucket: string, key: string, value: Uint8Array, revision?: number, details?: EntryDetails): Promise<boolean>;
  delete(bucket: string, key: string): Promise<void>;
  /** Up to `count` keys, in the order of their last change, from `cursor` on. */
  keys(bucket: string, cursor: number, count: number): Promise<{ keys: string[]; cursor?: number }>;
  /** In any order. It may name expired ones. */
  allKeys(bucket: string): Promise<string[]>;
  /** Runs changes to one key one after another, so that those of one executor do not compete. */
  inTurn<T>(bucket: string, key: string, change: () => Promise<T>): Promise<T>;
}

/** An operation was refused because the domain holds too much. The message is for the guest. */
export class QuotaExceeded extends Error {}

/** A component with no store finds no bucket. */
export function provideStore() {
  return ({ store }: { store: Store | undefined }): Store | undefined => store;
}
