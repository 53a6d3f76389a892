import { GuestCall } from '../capabilities/capability.ts';
import type { Failure } from '../sandbox/failure.ts';
import type { RunnableComponent } from './engine.ts';

/** Makes an instance and runs its start functions, but no export. */
export function warm({ pool, grants }: RunnableComponent): Promise<{ call: GuestCall; failure: Failure | undefined }> {
  return new Promise((resolve) => {
    const call = new GuestCall(grants, 'warm-up');
    call.onEnd = (failure) => resolve({ call, failure });
    pool.run(call, undefined);
  });
}
