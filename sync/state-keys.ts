// The keys of the state bucket. Each part of one is an escaped token.
import { token } from '../bus/subjects.ts';

const KEY_FORMAT = 'v1';

/** A guest's key follows as `<bucket>.<key>`. */
export function statePrefix(domain: string): string {
  return `${KEY_FORMAT}.${token(domain)}.`;
}

/** Where executors keep count of what a domain stores. */
export function usageKey(domain: string): string {
  return `usage.${token(domain)}`;
}

/** What an entry may have besides its value. */
export interface EntryDetails {
  /** In seconds since 1970. */
  expiration?: number;
  /** JSON. */
  metadata?: string;
}

export function hasExpired({ details }: { details?: EntryDetails }): boolean {
  return (details?.expiration ?? Infinity) * 1_000 <= Date.now();
}
