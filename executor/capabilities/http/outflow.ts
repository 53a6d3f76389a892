import { ByteQueue } from '../../../bus/byte-queue.ts';
import { STREAM_BUFFER_BYTES, UNSENT_BODY_BYTES } from '../../../config/limits.ts';
import type { GuestCall } from '../guest-call.ts';
import type { ByteSink, HttpError, StreamEnd } from '../io/streams.ts';
import { GuestLog } from '../logging/guest-log.ts';

/** A body that a guest writes, queued for whoever sends it on. */
export class Outflow implements ByteSink {
  readonly #call: GuestCall;
  readonly #queue = new ByteQueue();
  readonly #kind: 'request' | 'response';
  /** The length that the guest's `content-length` promises. */
  readonly length: number | undefined;
  #onChange: (() => void) | undefined;
  #written = 0;
  /** `broken` means that what was written must not pass for the whole body. */
  state: 'open' | 'finished' | 'broken' = 'open';
  /** Whether the length describes a body that is not sent, as in an answer to HEAD. */
  mayStayEmpty: (() => boolean) | undefined;

  constructor(call: GuestCall, length: number | undefined, kind: 'request' | 'response') {
    this.#call = call;
    this.length = length;
    this.#kind = kind;
  }

  get size(): number {
    return this.#queue.size;
  }

  /** Sets the reader, which is told of new bytes and of the end. */
  attach(onChange: () => void): void {
    this.#onChange = onChange;
  }

  take(maxBytes: number): Uint8Array {
    return this.#taken(this.#queue.take(maxBytes));
  }

  takePiece(maxBytes: number): Uint8Array {
    return this.#taken(this.#queue.takePiece(maxBytes));
  }

  capacity(): number | StreamEnd {
    if (this.state !== 'open') return 'closed';
    if (this.#onChange) return Math.max(0, STREAM_BUFFER_BYTES - this.size);
    if (this.size < UNSENT_BODY_BYTES) return UNSENT_BODY_BYTES - this.size;
    this.#warn(
      `it has written ${UNSENT_BODY_BYTES} bytes of a ${this.#kind} body, which is the limit until it sends the ${this.#kind}. Send it first, then write`,
    );
    return 0;
  }

  write(bytes: Uint8Array): StreamEnd | undefined {
    if (this.state !== 'open') return 'closed';
    this.#written += bytes.length;
    if (this.length !== undefined && this.#written > this.length) {
      return { message: 'the body is longer than its content-length', http: this.finish() };
    }
    this.#call.charge(bytes.length);
    this.#queue.push(bytes);
    this.#onChange?.();
    return undefined;
  }

  /** Returns an error if the body's length is not the promised one. */
  finish(): HttpError | undefined {
    const isWhole =
      this.length === undefined || this.length === this.#written || (this.#written === 0 && this.mayStayEmpty?.());
    if (!isWhole && this.state === 'open')
      this.#warn(`its ${this.#kind} has content-length ${this.length}, but it wrote ${this.#written} bytes`);
    this.#end(isWhole ? 'finished' : 'broken');
    return isWhole ? undefined : { tag: `HTTP-${this.#kind}-body-size`, val: BigInt(this.#written) };
  }

  break(): void {
    this.#end('broken');
  }

  #taken(bytes: Uint8Array): Uint8Array {
    this.#call.refund(bytes.length);
    this.#call.wake();
    return bytes;
  }

  #warn(text: string): void {
    this.#call.state(GuestLog).warnOnce(text);
  }

  #end(state: 'finished' | 'broken'): void {
    if (this.state !== 'open') return;
    this.state = state;
    this.#onChange?.();
    this.#call.wake();
  }
}
