// StarlingMonkey never drops a response, so a script could not free one that it has cancelled. Instead it names each
// request in a header, and cancels one with a request to a host that cannot exist. An import of ours would do the same,
// but then no script that fetches would run on other hosts.
import { type HeaderList, headerValue } from '../../../bus/headers.ts';
import type { Arriving } from './bodies.ts';

export const NAMING_HEADER = 'maki-fetch';
export const CANCELLING_HOST = 'cancel.maki.invalid';
const MAX_NAME_LENGTH = 16;

/** The open requests of one call that have a name. */
export class NamedRequests {
  readonly #open = new Map<string, Arriving>();

  add(headers: HeaderList, request: Arriving): void {
    const name = headerValue(headers, NAMING_HEADER);
    if (name === undefined || name.length > MAX_NAME_LENGTH) return;
    for (const [other, { inflow }] of this.#open) if (inflow.end) this.#open.delete(other);
    this.#open.set(name, request);
  }

  cancel(headers: HeaderList): void {
    this.#open.get(headerValue(headers, NAMING_HEADER) ?? '')?.cancel();
  }
}
