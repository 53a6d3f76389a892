import type { Dispatcher } from 'undici';
import { withoutHeaders, withoutHopByHop } from '../../../bus/headers.ts';
import { MAX_STREAM_MS, SOCKET_BUFFER_BYTES } from '../../../config/limits.ts';
import type { GuestCall } from '../guest-call.ts';
import { NetworkInflow } from '../io/network-inflow.ts';
import type { HttpError } from '../io/streams.ts';
import { Dialer } from '../network/reach.ts';
import type { Arriving } from './bodies.ts';
import { NAMING_HEADER } from './cancelling.ts';
import { type Connection, provideConnections } from './connections.ts';
import { httpError } from './errors.ts';
import { fieldsBytes, isForbidden } from './fields.ts';
import { methodName, type OutgoingRequest, type RequestOptions } from './messages.ts';
import { OutboundTrace } from './outbound-trace.ts';
import type { Outflow } from './outflow.ts';

type Controller = Dispatcher.DispatchController;
type HeaderMap = Record<string, string | string[] | undefined>;

function listOf(headers: HeaderMap): string[] {
  const list: string[] = [];
  for (const name in headers) {
    const values = headers[name] ?? [];
    if (typeof values === 'string') list.push(name, values);
    else for (const value of values) list.push(name, value);
  }
  return withoutHeaders(withoutHopByHop(list), isForbidden);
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
export class OutboundRequest implements Dispatcher.DispatchHandler, Arriving {
  readonly inflow: NetworkInflow;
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
  #fieldsBytes = 0;
  /** What the upstream's `content-length` still promises. */
  #bytesToCome = Number.NaN;

  constructor(call: GuestCall, request: OutgoingRequest, options: RequestOptions | undefined, freePlace: () => void) {
    this.#call = call;
    this.#request = request;
    this.#options = options;
    this.#freePlace = freePlace;
    this.inflow = new NetworkInflow(call);
    this.inflow.onRead = () => {
      if (this.inflow.size >= SOCKET_BUFFER_BYTES || this.inflow.end || !this.#controller?.paused) return;
      this.#expectBytes();
      this.#controller.resume();
    };
  }

  async send(url: URL, host: string): Promise<void> {
    const [call, request] = [this.#call, this.#request];
    const method = methodName(request.method());
    const span = call.state(OutboundTrace).start?.(method, url.origin);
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
      (name) => name === 'expect' || name === NAMING_HEADER || (name === 'traceparent' && !!span),
    );
    if (span) headers.push('traceparent', span.traceparent);
    const target = (request.pathWithQuery() ?? '').toWellFormed().replace(/[^\0-\x7f]+/g, encodeURIComponent);
    const path = target.startsWith('/') ? target : `/${target}`;
    this.#connection = call.granted(provideConnections).take(call.account.domain, url.origin, addresses);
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
    this.#bytesToCome = Number(headers['content-length']);
    this.head = { status, headers: this.#keep(headers) };
    this.#expectBytes();
    this.#call.wake();
  }

  onResponseData(controller: Controller, bytes: Buffer): void {
    this.inflow.push(bytes);
    this.#bytesToCome -= bytes.length;
    // Paused at its last byte, undici has not seen the response end, and would take a close for an error.
    if (this.inflow.size < SOCKET_BUFFER_BYTES || this.#bytesToCome === 0) this.#expectBytes();
    else {
      clearTimeout(this.#timer);
      controller.pause();
    }
  }

  onResponseEnd(_controller: Controller, trailers: HeaderMap): void {
    this.trailers = this.#keep(trailers);
    this.#finish(undefined);
  }

  onResponseError(_controller: Controller | undefined, error: unknown): void {
    const cause = httpError(error);
    this.#finish(this.head && cause.tag === 'connection-terminated' ? { tag: 'HTTP-response-incomplete' } : cause);
  }

  cancel(): void {
    this.#finish({ tag: 'connection-terminated' });
    this.inflow.dropUnread();
    this.#call.refund(this.#fieldsBytes);
    this.#fieldsBytes = 0;
  }

  close(): void {
    this.cancel();
  }

  #keep(fields: HeaderMap): string[] {
    const list = listOf(fields);
    const bytes = fieldsBytes(list);
    if (this.#call.chargeArrival(bytes)) this.#fieldsBytes += bytes;
    return list;
  }

  #expectBytes(): void {
    this.#limit(this.#options?.betweenBytesTimeout(), 'connection-read-timeout');
  }

  #limit(nanoseconds: bigint | undefined, tag: 'connection-timeout' | 'connection-read-timeout'): void {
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
