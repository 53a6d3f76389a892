import {
  type BodyFrame,
  type CallFailureCode,
  type CallFrame,
  requestIdOf,
  TRAIT,
  TRANSFORMS,
} from '../../bus/frames.ts';
import { withoutEventHeaders } from '../../events/envelope.ts';
import type { Account } from '../../ledger/ledger.ts';
import type { IncomingCall } from '../calls/incoming-call.ts';
import type { GuestCall } from '../capabilities/guest-call.ts';
import { Failure, type FailureKind } from '../sandbox/failure.ts';
import { WholeBody } from '../worlds/whole-body.ts';
import type { GuestRequest } from '../worlds/world.ts';
import { RequestReceiver } from './request-receiver.ts';
import { type GatewayLine, type ResponseEvents, ResponseSender } from './response-sender.ts';

/** A call that keeps an executor for longer than this gains nothing from sharing a message with others. */
const SLOW_MS = 1;
const CODES: Partial<Record<FailureKind, CallFailureCode>> = {
  timeout: 'time_limit',
  busy: 'overloaded',
  internal: 'overloaded',
};
const UNWANTED = new Failure('aborted', 'its response is no longer wanted');

export interface GatewayCallOptions {
  gateway: GatewayLine;
  frame: CallFrame;
  account: Account;
  /** How much longer it took to arrive than calls from its gateway usually do. */
  lateMs: number;
  /** Called once, when the response has left and the guest has stopped. */
  onFinished(call: GatewayCall): void;
}

/** A call from a gateway: it joins the frames of its request and its response to the guest that runs for it. */
export class GatewayCall implements IncomingCall, ResponseEvents {
  readonly gateway: GatewayLine;
  readonly id: number;
  readonly domain: string;
  readonly release: string;
  readonly function: number | undefined;
  readonly request: GuestRequest;
  readonly responder: ResponseSender;
  readonly requestId: string;
  readonly traceparent: string | undefined;
  readonly lateMs: number;
  readonly account: Account;
  readonly #upload: RequestReceiver | undefined;
  readonly #onFinished: (call: GatewayCall) => void;
  #onAnswered: ((status: number | undefined) => void) | undefined;
  #guest: GuestCall | undefined;
  /** Why its guest is to stop. */
  #failure: Failure | undefined;
  #traits = 0;
  #served = false;

  constructor({ gateway, frame, account, lateMs, onFinished }: GatewayCallOptions) {
    const { id, method, target, body } = frame;
    const headers = frame.vouched ? frame.headers : withoutEventHeaders(frame.headers);
    this.gateway = gateway;
    this.id = id;
    this.domain = account.domain;
    this.release = frame.release;
    this.function = frame.component === TRANSFORMS ? undefined : frame.component;
    this.requestId = requestIdOf(gateway.id, id);
    this.traceparent = frame.traceparent ?? undefined;
    this.lateMs = lateMs;
    this.account = account;
    this.#onFinished = onFinished;
    this.#upload = typeof body === 'number' ? new RequestReceiver(gateway, id, body, account) : undefined;
    const inline = typeof body === 'number' ? undefined : (body ?? undefined);
    this.request = { method, target, headers, body: this.#upload ?? new WholeBody(inline) };
    this.responder = new ResponseSender(gateway, id, account, this);
  }

  get wanted(): boolean {
    return !this.responder.done;
  }

  follow(call: GuestCall): void {
    this.#guest = call;
    if (this.#failure) call.end(this.#failure);
  }

  describeTransformed({ cacheable, unchanged }: { cacheable: boolean; unchanged: boolean }): void {
    this.#traits = (cacheable ? TRAIT.cacheable : 0) | (unchanged ? TRAIT.unchanged : 0);
  }

  fail(failure: Failure): void {
    this.responder.fail(CODES[failure.kind] ?? 'guest_failed');
  }

  onAnswered(listener: (status: number | undefined) => void): void {
    if (this.wanted) this.#onAnswered = listener;
    else listener(undefined);
  }

  receive(frame: BodyFrame): void {
    const failure = this.#upload?.accept(frame);
    if (failure) this.#stop(failure);
    else this.#guest?.renewDeadline();
  }

  /** Says that nothing runs for it any more. */
  noteServed(): void {
    this.#served = true;
    if (!this.wanted) this.#onFinished(this);
  }

  traits(): number {
    return this.#traits | (this.#guest && this.#guest.busyMs > SLOW_MS ? TRAIT.slow : 0);
  }

  onProgress(waitMs: number): void {
    this.#guest?.renewDeadline(waitMs);
  }

  onDone(status: number | undefined): void {
    this.#onAnswered?.(status);
    if (status === undefined) this.#stop(UNWANTED);
    else this.#upload?.cutOff(UNWANTED);
    if (this.#served) this.#onFinished(this);
  }

  #stop(failure: Failure): void {
    this.#failure ??= failure;
    this.#guest?.end(failure);
    this.#upload?.cutOff(failure);
  }
}
