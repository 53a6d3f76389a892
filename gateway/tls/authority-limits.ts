import type { axios } from 'acme-client';

const ANSWER_TIMEOUT_MS = 30_000;
/** A pause up to this long is simply waited out. */
const SHORT_PAUSE_MS = 5_000;
const LONGEST_PAUSE_MS = 30 * 86_400_000;

/** The authority has asked us to come back later. */
export class RateLimited extends Error {
  readonly waitMs: number;

  constructor(message: string, waitMs: number) {
    super(message);
    this.waitMs = waitMs;
  }
}

/** Undefined unless the header is seconds or a date. */
export function retryAfterMs(header: unknown, now = Date.now()): number | undefined {
  const text = String(header).trim();
  const waitMs = /^\d+$/.test(text) ? 1_000 * Number(text) : /GMT$/.test(text) ? Date.parse(text) - now : Number.NaN;
  return Number.isNaN(waitMs) ? undefined : Math.min(Math.max(0, waitMs), LONGEST_PAUSE_MS);
}

function detailOf(body: unknown): string {
  try {
    return `: ${JSON.parse(String(body)).detail ?? body}`;
  } catch {
    return '';
  }
}

function refuseLongPauses(body: unknown, headers: Record<string, unknown>, status = 0): unknown {
  const waitMs = retryAfterMs(headers['retry-after']);
  const isLong = waitMs === undefined ? status === 429 : waitMs > SHORT_PAUSE_MS && (status === 429 || status >= 500);
  if (isLong) throw new RateLimited(`the authority answered ${status}${detailOf(body)}`, waitMs ?? 0);
  return body;
}

/**
 * acme-client waits for an answer without end, and sleeps through any `Retry-After`, which would hold up every other
 * name. A transform of the response runs before that sleep, so it can end the order.
 */
export function boundWaits({ defaults }: typeof axios): void {
  const others = [defaults.transformResponse ?? []].flat().filter((transform) => transform !== refuseLongPauses);
  defaults.timeout = ANSWER_TIMEOUT_MS;
  defaults.transformResponse = [refuseLongPauses, ...others];
}
