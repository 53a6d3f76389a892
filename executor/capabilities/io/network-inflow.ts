import type { GuestCall } from '../guest-call.ts';
import { Inflow } from './inflow.ts';
import type { StreamEnd } from './streams.ts';

/** Bytes from a socket. They are on the call's account until the guest reads them, or no longer can. */
export class NetworkInflow extends Inflow {
  readonly #call: GuestCall;
  #hasStream = false;

  constructor(call: GuestCall) {
    super(call.wake);
    this.#call = call;
  }

  override push(bytes: Uint8Array): void {
    if (!this.end && this.#call.chargeArrival(bytes.length)) super.push(bytes);
  }

  override read(maxBytes: number): Uint8Array | StreamEnd {
    this.#call.refund(Math.min(maxBytes, this.size));
    return super.read(maxBytes);
  }

  open(): void {
    this.#hasStream = true;
  }

  close(): void {
    this.#hasStream = false;
    this.dropUnread();
  }

  /** Its socket is gone. A stream that is still open keeps what has arrived. */
  dropUnread(): void {
    if (!this.#hasStream && this.size > 0) this.read(this.size);
  }
}
