import { type HeaderList, headerValue } from '../../bus/headers.ts';
import { acknowledges, type Envelope, eventHeaders, eventTarget } from '../../events/envelope.ts';
import type { Account } from '../../ledger/ledger.ts';
import type { Release } from '../../sync/release.ts';
import type { IncomingCall } from '../calls/incoming-call.ts';
import type { GuestCall } from '../capabilities/guest-call.ts';
import type { Outflow } from '../capabilities/http/outflow.ts';
import type { Failure } from '../sandbox/failure.ts';
import { WholeBody } from '../worlds/whole-body.ts';
import type { GuestRequest, Responder } from '../worlds/world.ts';

export interface StoredEvent {
  release: Release;
  /** The function's `path`. */
  component: string;
  envelope: Envelope;
  body?: Uint8Array;
  traceparent?: string;
}

/** One attempt at a tick or a message. Of its response, only the head counts. */
export class EventCall implements IncomingCall, Responder {
  readonly domain: string;
  readonly release: string;
  readonly function: number;
  readonly request: GuestRequest;
  readonly responder: Responder = this;
  readonly requestId: string;
  readonly traceparent: string | undefined;
  readonly lateMs = 0;
  readonly isBackground = true;
  readonly account: Account;
  /** Set once the response is complete. */
  status: number | undefined;
  failure: Failure | undefined;
  guest: GuestCall | undefined;
  #headers: HeaderList = [];
  #onAnswered: ((status: number | undefined) => void) | undefined;

  constructor({ release, component, envelope, body, traceparent }: StoredEvent, requestId: string, account: Account) {
    this.domain = account.domain;
    this.release = release.id;
    this.function = release.manifest.functions.findIndex(({ path }) => path === component);
    const target = eventTarget(component);
    this.request = { method: 'POST', target, headers: eventHeaders(envelope), body: new WholeBody(body) };
    this.requestId = requestId;
    this.traceparent = traceparent;
    this.account = account;
  }

  get wanted(): boolean {
    return this.status === undefined && !this.failure;
  }

  get isAcknowledged(): boolean {
    return acknowledges(this.status);
  }

  /** Why it was not acknowledged. What the guest said of that is in the log, where env values are masked. */
  get reason(): string {
    if (this.status !== undefined) return `status ${this.status}`;
    const known = { timeout: 'time limit', memory: 'memory limit', response: 'invalid response' };
    return known[this.failure?.kind as keyof typeof known] ?? this.failure?.kind ?? 'invalid response';
  }

  /** The pause that the response asks for before the next attempt. */
  get retryAfterMs(): number | undefined {
    const text = headerValue(this.#headers, 'retry-after') ?? '';
    const ms = /^\d+$/.test(text)
      ? 1_000 * Number(text)
      : / GMT$/.test(text)
        ? Date.parse(text) - Date.now()
        : Number.NaN;
    return Number.isNaN(ms) ? undefined : Math.max(0, ms);
  }

  follow(call: GuestCall): void {
    this.guest = call;
    if (this.failure) call.end(this.failure);
  }

  describeTransformed(): void {}

  fail(failure: Failure): void {
    this.failure ??= failure;
  }

  /** Ends the guest. */
  abort(failure: Failure): void {
    this.fail(failure);
    this.guest?.end(failure);
  }

  onAnswered(listener: (status: number | undefined) => void): void {
    this.#onAnswered = listener;
  }

  /** Says that nothing runs for it any more. */
  noteServed(): void {
    this.#onAnswered?.(this.status);
  }

  whole(status: number, headers: HeaderList): void {
    this.status = status;
    this.#headers = headers;
  }

  stream(status: number, headers: HeaderList, body: Outflow): void {
    const discard = (): void => {
      if (body.size > 0) body.take(body.size);
      if (body.state === 'finished') this.whole(status, headers);
    };
    body.attach(discard);
    discard();
  }
}
