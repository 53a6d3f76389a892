import { messageOf } from '../../../config/errors.ts';
import { Failure, GuestError } from '../../sandbox/failure.ts';
import type { GuestCall } from '../guest-call.ts';
import { refusal } from '../logging/guest-log.ts';

/** Work that is refused for its size. */
export class TooMuchWork extends Error {}

export function atMost(what: string, size: unknown, limit: number): void {
  if (!(Number(size) <= limit)) throw new TooMuchWork(`${what} is ${size}, but the limit is ${limit}`);
}

/** Turns what an operation threw into the exception that the guest will throw. */
export function thrown(call: GuestCall, error: unknown): unknown {
  if (error instanceof Failure) return error;
  const message = messageOf(error);
  if (error instanceof TooMuchWork) return refusal(call, message, { name: 'NotSupportedError', message });
  return new GuestError({ name: error instanceof Error ? error.name : 'Error', message });
}
