import { fromByteString, type HeaderList, headerValue, toByteString, withoutHeaders } from '../../bus/headers.ts';
import { WORLD_FACTS } from '../../config/worlds.ts';
import { isForbidden } from '../capabilities/http/fields.ts';
import {
  IncomingRequest,
  type OutparamTarget,
  type RequestHead,
  ResponseOutparam,
} from '../capabilities/http/messages.ts';
import type { Outflow } from '../capabilities/http/outflow.ts';
import { GuestLog } from '../capabilities/logging/guest-log.ts';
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

function discard(outflow: Outflow): void {
  const drain = (): unknown => outflow.size > 0 && outflow.take(outflow.size);
  outflow.attach(drain);
  drain();
}

const promisedLength = (headers: HeaderList): number => Number(headerValue(headers, 'content-length') ?? 0);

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
        if (written?.length !== undefined && written.mayStayEmpty?.()) discard(written);
        else outflow = written;
        if (outflow) responder.stream(status, headers, outflow);
        else responder.whole(status, headers, undefined);
        const promised = written || status === 304 || request.method === 'HEAD' ? 0 : promisedLength(headers);
        if (promised > 0) call.state(GuestLog).warnOnce(`its response has content-length ${promised}, but no body`);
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
