import { fromByteString, headerValue, toByteString, withoutHeaders } from '../../bus/headers.ts';
import { WORLD_FACTS } from '../../config/worlds.ts';
import { isForbidden } from '../capabilities/http/fields.ts';
import {
  IncomingRequest,
  type OutparamTarget,
  type RequestHead,
  ResponseOutparam,
} from '../capabilities/http/messages.ts';
import type { Outflow } from '../capabilities/http/outflow.ts';
import { Failure } from '../sandbox/failure.ts';
import { checkHead } from './head.ts';
import type { GuestRequest, World } from './world.ts';

function headOf({ method, target, headers }: GuestRequest): RequestHead {
  return {
    method,
    target,
    secure: headerValue(headers, 'x-forwarded-proto') === 'https',
    authority: headerValue(headers, 'host'),
    headers: withoutHeaders(headers, isForbidden).map(toByteString),
  };
}

/** `wasi:http/incoming-handler`: both bodies stream, and the guest may go on after its response. */
export const wasiHttp: World = {
  ...WORLD_FACTS['wasi-http'],
  async run({ pool }, call, request, responder) {
    let answered = false;
    let outflow: Outflow | undefined;
    const target: OutparamTarget = {
      respond(status, fields, written) {
        const headers = fields.map(fromByteString);
        checkHead(status, headers);
        answered = true;
        outflow = written;
        if (written) responder.stream(status, headers, written);
        else responder.whole(status, headers, undefined);
      },
      refuse(code) {
        throw new Failure('response', `it answered with the error ${code}`);
      },
    };
    const body = { inflow: request.body.stream(call.wake), cancel() {} };
    await pool.run(call, [new IncomingRequest(call, headOf(request), body), new ResponseOutparam(call, target)]);
    if (!answered) throw new Failure('response', 'it returned without setting a response');
    if (outflow?.state === 'broken') throw new Failure('response', 'it did not finish its response body');
  },
};
