import { fromByteString, headerValue, toByteString, withoutHeaders } from '../../bus/headers.ts';
import type { GuestCall } from '../capabilities/capability.ts';
import type { Arriving } from '../capabilities/http/bodies.ts';
import { isForbidden } from '../capabilities/http/fields.ts';
import { IncomingRequest, type OutparamTarget, ResponseOutparam } from '../capabilities/http/messages.ts';
import type { Outflow } from '../capabilities/http/outflow.ts';
import { Failure } from '../sandbox/failure.ts';
import type { Pool } from '../sandbox/pool.ts';
import { checkHead, type GuestRequest, type Responder } from './world.ts';

/** Runs a `wasi:http/incoming-handler`. The guest may go on after its response; `onEnd` says when it has stopped. */
export function runWasiHttp(
  pool: Pool,
  call: GuestCall,
  request: GuestRequest,
  body: Arriving,
  reply: Responder,
  onEnd: () => void,
): void {
  let answered = false;
  let outflow: Outflow | undefined;
  const responder: OutparamTarget = {
    respond(status, fields, written) {
      const headers = fields.map(fromByteString);
      const invalid = checkHead(status, headers);
      if (invalid) throw invalid;
      answered = true;
      outflow = written;
      if (written) reply.stream(status, headers, written);
      else reply.whole(status, headers, undefined);
    },
    refuse(code) {
      throw new Failure('response', `it answered with the error ${code}`);
    },
  };
  call.onEnd = (failure) => {
    if (failure) reply.fail(failure);
    else if (!answered) reply.fail(new Failure('response', 'it returned without setting a response'));
    else if (outflow?.state === 'broken') reply.fail(new Failure('response', 'it did not finish its response body'));
    onEnd();
  };
  const head = {
    method: request.method,
    target: request.target,
    secure: headerValue(request.headers, 'x-forwarded-proto') === 'https',
    authority: headerValue(request.headers, 'host'),
    headers: withoutHeaders(request.headers, isForbidden).map(toByteString),
  };
  pool.run(call, [new IncomingRequest(call, head, body), new ResponseOutparam(call, responder)]);
}
