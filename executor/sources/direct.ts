import { ByteQueue } from '../../bus/byte-queue.ts';
import type { HeaderList } from '../../bus/headers.ts';
import { MAX_INVOKED_BODY_BYTES } from '../../config/limits.ts';
import type { GuestCall } from '../capabilities/guest-call.ts';
import type { RunnableComponent } from '../engine/engine.ts';
import { Failure } from '../sandbox/failure.ts';
import { WholeBody } from '../worlds/whole-body.ts';
import type { GuestRequest, Responder } from '../worlds/world.ts';

export interface WholeResponse {
  status: number;
  headers: HeaderList;
  body: Uint8Array;
}

/** Runs a component with no bus and no release, and gathers its response. Rejects with a `Failure`. */
export async function callDirectly(
  runnable: RunnableComponent,
  call: GuestCall,
  request: Omit<GuestRequest, 'body'>,
  body: Uint8Array,
): Promise<WholeResponse> {
  const queue = new ByteQueue();
  let head = { status: 0, headers: [] as HeaderList };
  let whole = false;
  const responder: Responder = {
    whole(status, headers, bytes) {
      [head, whole] = [{ status, headers }, true];
      if (bytes) queue.push(bytes);
    },
    stream(status, headers, outflow) {
      head = { status, headers };
      const gather = (): void => {
        queue.push(outflow.take(outflow.size));
        whole = outflow.state === 'finished';
        call.renewDeadline();
        if (queue.size > MAX_INVOKED_BODY_BYTES)
          call.stop(new Failure('memory', `its response has more than ${MAX_INVOKED_BODY_BYTES} bytes`));
      };
      outflow.attach(gather);
      gather();
    },
  };
  await runnable.world.run(runnable, call, { ...request, body: new WholeBody(body) }, responder).catch((failure) => {
    if (!whole) throw failure;
  });
  return { ...head, body: queue.take() };
}
