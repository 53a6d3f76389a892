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
