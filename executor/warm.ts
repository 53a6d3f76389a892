import { GuestCall } from './capabilities/capability.ts';
import type { Mounted } from './engine.ts';
import type { Failure } from './sandbox/failure.ts';

/** Makes an instance and runs its start functions, but no export. */
export function warm({ pool, grants }: Mounted): Promise<{ call: GuestCall; failure: Failure | undefined }> {
  return new Promise((resolve) => {
    const call = new GuestCall(grants, 'warm-up');
    call.onEnd = (failure) => resolve({ call, failure });
    pool.run(call, undefined);
  });
}
