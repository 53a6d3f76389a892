import { SendRefusal } from '../../../events/refusal.ts';
import type { GuestCall } from '../guest-call.ts';
import { refusal } from '../logging/guest-log.ts';
import { type Outlets, provideOutlets } from './outlets.ts';

/** Charges the bytes while `work` runs, and turns its refusal into the guest's error. */
export async function sending<T>(call: GuestCall, bytes: number, work: (outlets: Outlets) => Promise<T>): Promise<T> {
  const outlets = call.granted(provideOutlets);
  call.charge(bytes);
  try {
    if (!outlets) throw new SendRefusal('unavailable', 'nothing can be sent from here');
    return await work(outlets);
  } catch (error) {
    throw error instanceof SendRefusal
      ? refusal(call, error.message, { kind: error.kind, message: error.message })
      : error;
  } finally {
    call.refund(bytes);
  }
}
