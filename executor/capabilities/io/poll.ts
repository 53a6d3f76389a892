import { trap } from '../../sandbox/failure.ts';
import { type GuestCall, Resource } from '../guest-call.ts';

/** Whoever makes `isReady` true must wake the call. */
export class Pollable extends Resource {
  readonly #isReady: () => boolean;

  constructor(call: GuestCall, isReady: () => boolean) {
    super(call);
    this.#isReady = isReady;
  }

  ready(): boolean {
    return this.#isReady();
  }

  block(): unknown {
    return this.call.until(() => this.ready() || undefined);
  }
}

export function poll(call: GuestCall, pollables: Pollable[]): Uint32Array | Promise<Uint32Array> {
  if (pollables.length === 0) throw trap('it polled an empty list');
  return call.until(() => {
    const ready = pollables.flatMap((pollable, index) => (pollable.ready() ? [index] : []));
    return ready.length > 0 ? Uint32Array.from(ready) : undefined;
  });
}
