import { canonicalHost } from '../../../config/network.ts';
import { GuestError } from '../../sandbox/failure.ts';
import { type GuestCall, Resource } from '../guest-call.ts';
import { Pollable } from '../io/poll.ts';
import type { HttpError } from '../io/streams.ts';
import { Dialer } from '../network/reach.ts';
import type { FutureResult } from './bodies.ts';
import { CANCELLING_HOST, NamedRequests } from './cancelling.ts';
import { IncomingResponse, methodName, type OutgoingRequest, type RequestOptions } from './messages.ts';
import { OutboundRequest } from './outbound-request.ts';

export class FutureIncomingResponse extends Resource {
  readonly #outbound: OutboundRequest;
  #taken = false;

  constructor(call: GuestCall, outbound: OutboundRequest) {
    super(call);
    this.#outbound = outbound;
  }

  subscribe(): Pollable {
    return new Pollable(this.call, () => (this.#outbound.head ?? this.#outbound.error) !== undefined);
  }

  get(): FutureResult<IncomingResponse> {
    const { head, error } = this.#outbound;
    if (!head && !error) return undefined;
    if (this.#taken) return { tag: 'err', val: undefined };
    this.#taken = true;
    if (!head) return { tag: 'ok', val: { tag: 'err', val: error as HttpError } };
    return {
      tag: 'ok',
      val: { tag: 'ok', val: new IncomingResponse(this.call, head.status, head.headers, this.#outbound) },
    };
  }

  override close(): void {
    if (!this.#taken || !this.#outbound.head) this.#outbound.cancel();
  }
}

export function handle(call: GuestCall, request: OutgoingRequest, options?: RequestOptions): FutureIncomingResponse {
  call.drop(request);
  if (options) call.drop(options);
  const named = request.scheme();
  const scheme = (named?.tag === 'other' ? named.val : (named?.tag ?? 'https')).toLowerCase();
  if (scheme !== 'http' && scheme !== 'https') throw new GuestError({ tag: 'HTTP-protocol-error' });
  if (methodName(request.method()) === 'CONNECT') throw new GuestError({ tag: 'HTTP-request-method-invalid' });
  const url = URL.parse(`${scheme}://${request.authority() ?? ''}`);
  const host = url && !url.username && !url.password && canonicalHost(url.hostname);
  if (!url || !host) throw new GuestError({ tag: 'HTTP-request-URI-invalid' });
  if (host === CANCELLING_HOST) {
    call.state(NamedRequests).cancel(request.headerList);
    throw new GuestError({ tag: 'destination-not-found' });
  }
  const freePlace = call.state(Dialer).takeSocket();
  if (!freePlace) throw new GuestError({ tag: 'connection-limit-reached' });
  const outbound = new OutboundRequest(call, request, options, freePlace);
  outbound.send(url, host).catch((error) => outbound.onResponseError(undefined, error));
  call.hold(outbound);
  call.state(NamedRequests).add(request.headerList, outbound);
  return new FutureIncomingResponse(call, outbound);
}
