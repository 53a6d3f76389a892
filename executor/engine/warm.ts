import { GuestCall } from '../capabilities/guest-call.ts';
import type { Failure } from '../sandbox/failure.ts';
import type { RunnableComponent } from './engine.ts';

/** Makes an instance and runs its start functions, but no export. */
export function warm({ pool, terms }: RunnableComponent): Promise<{ call: GuestCall; failure?: Failure }> {
  const call = new GuestCall(terms, 'warm-up');
  return pool.run(call, undefined).then(
    () => ({ call }),
    (failure) => ({ call, failure }),
  );
}
