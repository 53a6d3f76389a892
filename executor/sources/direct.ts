import { ByteQueue } from '../../bus/byte-queue.ts';
import type { HeaderList } from '../../bus/headers.ts';
import { MAX_INVOKED_BODY_BYTES } from '../../config/limits.ts';
import type { NodeContext } from '../../config/settings.ts';
import type { GuestCall } from '../capabilities/capability.ts';
import { Inflow } from '../capabilities/io/inflow.ts';
import type { RunnableComponent } from '../engine/engine.ts';
import { Failure } from '../sandbox/failure.ts';
import { runHandler } from '../worlds/handler.ts';
import { runWasiHttp } from '../worlds/wasi-http.ts';
import type { GuestRequest, Responder } from '../worlds/world.ts';

export interface WholeResponse {
  status: number;
  headers: HeaderList;
  body: Uint8Array;
}

/** Runs a function with no bus, and gathers its response. Rejects with a `Failure`. */
export function callDirectly(
  { pool, world }: RunnableComponent,
  call: GuestCall,
  node: NodeContext,
  request: GuestRequest,
  body: Uint8Array,
): Promise<WholeResponse> {
  return new Promise((resolve, reject) => {
    const queue = new ByteQueue();
    let head = { status: 0, headers: [] as HeaderList };
    let whole = false;
    const finish = (): void => resolve({ ...head, body: queue.take() });
    const reply: Responder = {
      whole(status, headers, bytes) {
        [head, whole] = [{ status, headers }, true];
        if (bytes) queue.push(bytes);
        if (world === 'handler') finish();
      },
      stream(status, headers, outflow) {
        head = { status, headers };
        const gather = (): void => {
          queue.push(outflow.take(outflow.size));
          whole = outflow.state === 'finished';
          call.renewDeadline();
          if (queue.size > MAX_INVOKED_BODY_BYTES)
            call.end(new Failure('memory', `its response has more than ${MAX_INVOKED_BODY_BYTES} bytes`));
        };
        outflow.attach(gather);
        gather();
      },
      fail: (failure) => whole || reject(failure),
    };
    if (world === 'handler') return runHandler(pool, call, node, request, body, reply);
    const inflow = new Inflow(call.wake);
    inflow.push(body);
    inflow.finish();
    return runWasiHttp(pool, call, request, { inflow, cancel() {} }, reply, finish);
  });
}
