import { GuestError } from '../../sandbox/failure.ts';
import { type GuestCall, Resource } from '../guest-call.ts';
import type { Inflow } from '../io/inflow.ts';
import { Pollable } from '../io/poll.ts';
import { type HttpError, InputStream, OutputStream } from '../io/streams.ts';
import { Fields } from './fields.ts';
import type { Outflow } from './outflow.ts';

/** What a future gives: nothing yet, then its outcome, and an error when it is asked again. */
export type FutureResult<T> =
  | undefined
  | { tag: 'ok'; val: { tag: 'ok'; val: T } | { tag: 'err'; val: HttpError } }
  | { tag: 'err'; val: undefined };

/** A body that arrives, from the client or from an upstream. */
export interface Arriving {
  inflow: Inflow;
  trailers?: string[];
  /** Called when nothing more will be read. */
  cancel(): void;
}

/** Holds an arriving body until it passes it on, and cancels it if it never does. */
export abstract class BodyHolder extends Resource {
  #body: Arriving | undefined;

  constructor(call: GuestCall, body: Arriving) {
    super(call);
    this.#body = body;
  }

  protected takeBody(): Arriving {
    const body = this.#body;
    this.#body = undefined;
    if (!body) throw new GuestError();
    return body;
  }

  override close(): void {
    this.#body?.cancel();
  }
}

export class IncomingBody extends BodyHolder {
  #inflow: Inflow | undefined;

  constructor(call: GuestCall, body: Arriving) {
    super(call, body);
    this.#inflow = body.inflow;
  }

  static finish(call: GuestCall, body: IncomingBody): FutureTrailers {
    call.forget(body);
    return new FutureTrailers(call, body.takeBody());
  }

  stream(): InputStream {
    const inflow = this.#inflow;
    this.#inflow = undefined;
    if (!inflow) throw new GuestError();
    return new InputStream(this.call, inflow);
  }
}

export class FutureTrailers extends BodyHolder {
  readonly #body: Arriving;
  #taken = false;

  constructor(call: GuestCall, body: Arriving) {
    super(call, body);
    this.#body = body;
  }

  subscribe(): Pollable {
    return new Pollable(this.call, () => this.#skipToEnd());
  }

  get(): FutureResult<Fields | undefined> {
    if (!this.#skipToEnd()) return undefined;
    if (this.#taken) return { tag: 'err', val: undefined };
    this.#taken = true;
    const { inflow, trailers } = this.#body;
    if (typeof inflow.end === 'object')
      return {
        tag: 'ok',
        val: { tag: 'err', val: inflow.end.http ?? { tag: 'internal-error', val: inflow.end.message } },
      };
    return {
      tag: 'ok',
      val: { tag: 'ok', val: trailers?.length ? new Fields(this.call, trailers, false) : undefined },
    };
  }

  #skipToEnd(): boolean {
    const { inflow } = this.#body;
    while (inflow.size > 0) inflow.read(inflow.size);
    return inflow.end !== undefined;
  }
}

export class OutgoingBody extends Resource {
  readonly #outflow: Outflow;
  #writing = false;

  constructor(call: GuestCall, outflow: Outflow) {
    super(call);
    this.#outflow = outflow;
  }

  /** Trailers are accepted and not sent. */
  static finish(call: GuestCall, body: OutgoingBody, trailers: Fields | undefined): void {
    if (trailers) call.drop(trailers);
    const error = body.#outflow.finish();
    call.drop(body);
    if (error) throw new GuestError(error);
  }

  write(): OutputStream {
    if (this.#writing) throw new GuestError();
    this.#writing = true;
    return new OutputStream(this.call, this.#outflow);
  }

  override close(): void {
    this.#outflow.break();
  }
}
