import { MAX_STREAM_MS } from '../../../config/limits.ts';
import type { Capability } from '../capability.ts';
import type { GuestCall } from '../guest-call.ts';
import { Pollable } from '../io/poll.ts';

const now = (): bigint => process.hrtime.bigint();

class Alarm extends Pollable {
  readonly #when: bigint;
  #timer: NodeJS.Timeout | undefined;

  constructor(call: GuestCall, when: bigint) {
    super(call, () => now() >= when);
    this.#when = when;
  }

  override ready(): boolean {
    if (super.ready()) return true;
    // A timer may fire a little early; the wake then asks again, and sets the next one.
    this.#timer ??= setTimeout(
      () => {
        this.#timer = undefined;
        this.call.wake();
      },
      Math.max(1, Math.min(Math.ceil(Number(this.#when - now()) / 1e6), MAX_STREAM_MS)),
    );
    return false;
  }

  override close(): void {
    clearTimeout(this.#timer);
  }
}

/** The component model lets an allocator call nothing, but Go's may start its collector, which reads the clocks. */
const READING = ['now'];

export const clocks = {
  interfaces: {
    'wasi:clocks/monotonic-clock@0.2': {
      varies: true,
      forAllocators: READING,
      functions: {
        now,
        resolution: () => 1n,
        subscribeInstant: (call, when): Pollable => new Alarm(call, when),
        subscribeDuration: (call, duration): Pollable => new Alarm(call, now() + duration),
      },
    },
    'wasi:clocks/wall-clock@0.2': {
      varies: true,
      forAllocators: READING,
      functions: {
        now() {
          const ms = Date.now();
          return { seconds: BigInt(Math.floor(ms / 1000)), nanoseconds: (ms % 1000) * 1e6 };
        },
        resolution: () => ({ seconds: 0n, nanoseconds: 1e6 }),
      },
    },
  },
} satisfies Capability;
