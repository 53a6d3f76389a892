import { ByteQueue } from '../../bus/byte-queue.ts';
import {
  type BodyFrame,
  type CallFrame,
  type ResponseFrame,
  type StreamFrame,
  type ToExecutor,
  type ToGateway,
  TRAIT,
  UNKNOWN_LENGTH,
} from '../../bus/frames.ts';
import { headerValue, withoutHeaders, withoutHopByHop } from '../../bus/headers.ts';
import type { Lane } from '../../bus/lane.ts';
import { BodyReceiver, BodySender, type Channel } from '../../bus/stream.ts';
import { TIME_LIMIT_GRACE_MS } from '../../config/limits.ts';
import type { Account } from '../../ledger/ledger.ts';
import type { ResponseSink } from '../http/exchange.ts';
import type { ErrorCode } from '../http/failures.ts';
import type { Lanes } from './lanes.ts';

/** What a call is sent to: a function, or a domain's transforms. */
export interface Target {
  readonly domain: string;
  /** Whether its last call kept an executor busy for long. */
  slow: boolean;
}

export interface CallLine {
  readonly chunkBytes: number;
  readonly lanes: Lanes | undefined;
  toExecutor(executor: string, frame: ToExecutor, bytes?: number): void;
  offerToAny(call: PendingCall): void;
  forget(call: PendingCall): void;
}

/** A call, and where its response goes. */
export interface Placement {
  target: Target;
  frame: CallFrame;
  timeoutMs: number;
  sink: ResponseSink;
  upload?: Upload;
}

/** A request's body. What is not in the call's own frame follows it in others. */
export class Upload extends ByteQueue {
  ended = false;
  /** Called when bytes have left. */
  onSent: (bytes: number) => void = () => {};
}

const isFraming = (name: string): boolean => name === 'content-length' || name === 'date' || name === 'trailer';

/** One call, from the gateway's side. */
export class PendingCall implements Channel {
  readonly frame: CallFrame;
  readonly target: Target;
  readonly account: Account;
  /** Undefined until an executor has said that it has the call. */
  executor: string | undefined;
  /** Whether it was last offered to this node's executors alone. */
  local = true;
  sentAt = 0;
  /** On the first call of a message: all the calls in it. */
  batch: CallFrame[] | undefined;
  traits = 0;
  readonly #board: CallLine;
  readonly #sink: ResponseSink;
  readonly #timeoutMs: number;
  #upload: Upload | undefined;
  #sender: BodySender | undefined;
  #receiver: BodyReceiver | undefined;
  /** Frames that came by the lane, ahead of the response's head. The window bounds them. */
  #early: BodyFrame[] | undefined;
  #length = UNKNOWN_LENGTH;
  #activeAt = 0;
  #blocked = false;
  #cancelled = false;
  #done = false;

  constructor(board: CallLine, account: Account, { target, frame, timeoutMs, sink, upload }: Placement) {
    this.account = account;
    this.#board = board;
    this.target = target;
    this.frame = frame;
    this.#timeoutMs = timeoutMs;
    this.#sink = sink;
    this.#upload = upload;
  }

  get id(): number {
    return this.frame.id;
  }

  get chunkBytes(): number {
    return this.#board.chunkBytes;
  }

  get lane(): Lane | undefined {
    return this.#board.lanes?.to(this.executor as string);
  }

  send(frame: StreamFrame, bytes?: number): void {
    this.#board.toExecutor(this.executor as string, frame, bytes);
  }

  isOverdue(now: number): boolean {
    return !this.#blocked && now > Math.max(this.sentAt, this.#activeAt) + this.#timeoutMs + TIME_LIMIT_GRACE_MS;
  }

  /** The client has left. A call that no executor has claimed yet stays known, so that its executor can be told. */
  cancel(): void {
    this.#cancelled = true;
    if (this.executor) this.#finish(true);
  }

  fail(code: ErrorCode, tellExecutor = true): void {
    if (this.#finish(tellExecutor) && !this.#cancelled) this.#sink.fail(code);
  }

  /** Sends what the upload holds, as far as there is credit. */
  pumpUpload(): void {
    const upload = this.#upload;
    if (!upload || !this.executor || this.#done || this.#cancelled) return;
    const { body } = this.frame;
    if (body instanceof Uint8Array) {
      // It was kept in case the call had to be offered again.
      this.frame.body = null;
      this.#upload = undefined;
      upload.onSent(body.length);
      return;
    }
    this.#sender ??= new BodySender(this, this.id);
    const before = this.#sender.sent;
    const empty = this.#sender.pump(upload);
    this.#activeAt = performance.now();
    if (empty && upload.ended) {
      this.#upload = undefined;
      this.#sender.end();
    }
    upload.onSent(this.#sender.sent - before);
  }

  receive(executor: string, frame: ToGateway, byLane: boolean): void {
    if (frame.type === 'failure') {
      if (frame.code !== 'elsewhere') this.fail(frame.code, false);
      else if (this.#cancelled) this.#finish(false);
      else this.#board.offerToAny(this);
      return;
    }
    this.executor = executor;
    if (this.#cancelled) this.#finish(frame.type !== 'response' || typeof frame.body === 'number');
    else if (frame.type === 'response') this.#onResponse(frame);
    else if (frame.type === 'data' || frame.type === 'end') {
      if (this.#receiver || !byLane) this.#onBody(frame);
      else if (this.#early) this.#early.push(frame);
      else this.#early = [frame];
    } else if (frame.type === 'credit') {
      this.#sender ??= new BodySender(this, this.id);
      this.#sender.credit(frame.limit);
    }
    this.pumpUpload();
  }

  #onResponse({ status, headers: given, body, traits }: ResponseFrame): void {
    const headers = withoutHeaders(withoutHopByHop(given), isFraming);
    this.traits = traits;
    this.target.slow = (traits & TRAIT.slow) !== 0;
    if (typeof body !== 'number') {
      const announced =
        this.frame.method === 'HEAD' && !body?.length ? headerValue(given, 'content-length') : undefined;
      this.#finish(false);
      this.#sink.respond(
        status,
        headers,
        body ?? undefined,
        /^\d{1,15}$/.test(announced ?? '') ? Number(announced) : body?.length,
      );
      return;
    }
    const receiver = new BodyReceiver(this, this.id);
    this.#receiver = receiver;
    this.#length = body;
    this.#activeAt = performance.now();
    this.#sink.onDrain = () => {
      this.#blocked = false;
      this.#activeAt = performance.now();
      if (!this.#done) receiver.consume();
    };
    this.#sink.start(status, headers, body === UNKNOWN_LENGTH ? undefined : body);
    for (const frame of this.#early?.splice(0) ?? []) if (!this.#done) this.#onBody(frame);
  }

  #onBody(frame: BodyFrame): void {
    const receiver = this.#receiver;
    const ends = frame.type === 'end';
    const fits = (received: number): boolean =>
      this.#length === UNKNOWN_LENGTH || (ends ? received === this.#length : received <= this.#length);
    if (!receiver?.accept(frame) || !fits(receiver.received)) {
      this.fail('executor_lost');
      return;
    }
    this.#activeAt = performance.now();
    // With its last byte a response is whole. The guest may then go on, whether or not the client stays.
    const whole = ends || receiver.received === this.#length;
    if (whole) this.#finish(false);
    if (frame.type === 'data') this.#blocked = !this.#sink.write(frame.bytes);
    if (whole) this.#sink.end();
    else if (!this.#blocked && !this.#done) receiver.consume();
  }

  #finish(tellExecutor: boolean): boolean {
    if (this.#done) return false;
    this.#done = true;
    this.#board.forget(this);
    if (tellExecutor && this.executor) this.#board.toExecutor(this.executor, { type: 'abort', id: this.id });
    return true;
  }
}
