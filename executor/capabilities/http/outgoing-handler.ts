import type { Dispatcher } from 'undici';
import { withoutHeaders } from '../../../bus/headers.ts';
import { MAX_STREAM_MS, SOCKET_BUFFER_BYTES } from '../../../config/limits.ts';
import { canonicalHost } from '../../../config/network.ts';
import { GuestError } from '../../sandbox/failure.ts';
import { type GuestCall, Resource } from '../capability.ts';
import { Inflow } from '../io/inflow.ts';
import { Pollable } from '../io/poll.ts';
import { Dialer } from '../network/reach.ts';
import type { Arriving } from './bodies.ts';
import type { Connection } from './connections.ts';
import { httpError } from './errors.ts';
import { isForbidden } from './fields.ts';
import { IncomingResponse, methodName, type OutgoingRequest, type RequestOptions } from './messages.ts';
import type { HttpError, Outflow } from './outflow.ts';

type Controller = Dispatcher.DispatchController;
type HeaderMap = Record<string, string | string[] | undefined>;

function listOf(headers: HeaderMap): string[] {
  const entries = Object.entries(headers).filter(([name]) => !isForbidden(name));
  return entries.flatMap(([name, values]) => [values ?? []].flat().flatMap((value) => [name, value]));
}

async function* chunksOf(outflow: Outflow): AsyncGenerator<Uint8Array> {
  let changed = (): void => {};
  outflow.attach(() => changed());
  while (outflow.state !== 'broken') {
    if (outflow.size > 0) yield outflow.take(SOCKET_BUFFER_BYTES);
    else if (outflow.state === 'finished') return;
    else
      await new Promise<void>((resolve) => {
        changed = resolve;
      });
  }
  throw new Error('the guest did not finish the body');
}

/** One outbound request, from its name lookup to the end of its response. */
class OutboundRequest implements Dispatcher.DispatchHandler, Arriving {
  readonly inflow: Inflow;
  trailers: string[] | undefined;
  head: { status: number; headers: string[] } | undefined;
  error: HttpError | undefined;
  readonly #call: GuestCall;
  readonly #request: OutgoingRequest;
  readonly #options: RequestOptions | undefined;
  readonly #freePlace: () => void;
  #span: { end(status?: number): void } | undefined;
  #connection: Connection | undefined;
  #controller: Controller | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(call: GuestCall, request: OutgoingRequest, options: RequestOptions | undefined, freePlace: () => void) {
    this.#call = call;
    this.#request = request;
    this.#options = options;
    this.#freePlace = freePlace;
    this.inflow = new Inflow(call.wake);
    this.inflow.onRead = () => {
      if (this.inflow.size >= SOCKET_BUFFER_BYTES || this.inflow.end || !this.#controller?.paused) return;
      this.#expectBytes();
      this.#controller.resume();
    };
  }

  async send(url: URL, host: string): Promise<void> {
    const [call, request] = [this.#call, this.#request];
    const method = methodName(request.method());
    const span = call.traceOutbound?.(method, url.origin);
    this.#span = span;
    this.#limit(this.#options?.connectTimeout(), 'connection-timeout');
    const addresses = await call
      .state(Dialer)
      .resolve(host, Number(url.port) || (url.protocol === 'https:' ? 443 : 80));
    if (this.inflow.end) throw new Error('cancelled');
    const { outflow } = request;
    const body = outflow?.state === 'finished' ? outflow.take(outflow.size) : outflow && chunksOf(outflow);
    const headers = withoutHeaders(
      request.headerList,
      (name) => name === 'expect' || (name === 'traceparent' && !!span),
    );
    if (span) headers.push('traceparent', span.traceparent);
    const target = (request.pathWithQuery() ?? '').toWellFormed().replace(/[^\0-\x7f]+/g, encodeURIComponent);
    const path = target.startsWith('/') ? target : `/${target}`;
    this.#connection = call.grants.reach.network.connections.take(call.options.owner, url.origin, addresses);
    this.#connection.client.dispatch(
      { path, method, headers, body: body as Uint8Array | undefined, idempotent: false },
      this,
    );
  }

  onRequestStart(controller: Controller): void {
    this.#controller = controller;
    this.#limit(this.#options?.firstByteTimeout(), 'connection-read-timeout');
  }

  onResponseStart(_controller: Controller, status: number, headers: HeaderMap): void {
    if (status < 200) return;
    this.head = { status, headers: listOf(headers) };
    this.#expectBytes();
    this.#call.wake();
  }

  onResponseData(controller: Controller, bytes: Buffer): void {
    this.inflow.push(bytes);
    if (this.inflow.size < SOCKET_BUFFER_BYTES) this.#expectBytes();
    else {
      clearTimeout(this.#timer);
      controller.pause();
    }
  }

  onResponseEnd(_controller: Controller, trailers: HeaderMap): void {
    this.trailers = listOf(trailers);
    this.#finish(undefined);
  }

  onResponseError(_controller: Controller | undefined, error: unknown): void {
    const cause = httpError(error);
    this.#finish(this.head && cause.tag === 'connection-terminated' ? { tag: 'HTTP-response-incomplete' } : cause);
  }

  cancel(): void {
    this.#finish({ tag: 'connection-terminated' });
  }

  close(): void {
    this.cancel();
  }

  #expectBytes(): void {
    this.#limit(this.#options?.betweenBytesTimeout(), 'connection-read-timeout');
  }

  #limit(nanoseconds: bigint | undefined, tag: string): void {
    clearTimeout(this.#timer);
    if (nanoseconds === undefined || this.inflow.end) return;
    this.#timer = setTimeout(
      () => this.#finish({ tag }),
      Math.min(Math.ceil(Number(nanoseconds) / 1e6), MAX_STREAM_MS),
    );
  }

  #finish(error: HttpError | undefined): void {
    if (this.inflow.end) return;
    clearTimeout(this.#timer);
    this.error = error;
    this.#call.forget(this);
    this.#span?.end(error ? undefined : this.head?.status);
    this.inflow.finish(error ? { message: error.tag, http: error } : 'closed');
    this.#request.outflow?.break();
    this.#freePlace();
    // Not from within the client's own callbacks.
    queueMicrotask(() => (error ? this.#connection?.destroy() : this.#connection?.release()));
  }
}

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

  get(): unknown {
    const { head, error } = this.#outbound;
    if (!head && !error) return undefined;
    if (this.#taken) return { tag: 'err' };
    this.#taken = true;
    if (!head) return { tag: 'ok', val: { tag: 'err', val: error } };
    return {
      tag: 'ok',
      val: { tag: 'ok', val: new IncomingResponse(this.call, head.status, head.headers, this.#outbound) },
    };
  }

  override close(): void {
    if (!this.#taken) this.#outbound.cancel();
  }
}

export function handle(call: GuestCall, request: OutgoingRequest, options?: RequestOptions): FutureIncomingResponse {
  call.drop(request);
  if (options) call.drop(options);
  const named = request.scheme();
  const scheme = (named?.val ?? named?.tag ?? 'https').toLowerCase();
  if (scheme !== 'http' && scheme !== 'https') throw new GuestError({ tag: 'HTTP-protocol-error' });
  if (methodName(request.method()) === 'CONNECT') throw new GuestError({ tag: 'HTTP-request-method-invalid' });
  const url = URL.parse(`${scheme}://${request.authority() ?? ''}`);
  const host = url && !url.username && !url.password && canonicalHost(url.hostname);
  if (!url || !host) throw new GuestError({ tag: 'HTTP-request-URI-invalid' });
  const freePlace = call.state(Dialer).takeSocket();
  if (!freePlace) throw new GuestError({ tag: 'connection-limit-reached' });
  const outbound = new OutboundRequest(call, request, options, freePlace);
  outbound.send(url, host).catch((error) => outbound.onResponseError(undefined, error));
  call.hold(outbound);
  return new FutureIncomingResponse(call, outbound);
}
