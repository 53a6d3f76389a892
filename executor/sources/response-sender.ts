import { ByteQueue } from '../../bus/byte-queue.ts';
import { type BodyOrLength, type CallFailureCode, type ToGateway, UNKNOWN_LENGTH } from '../../bus/frames.ts';
import type { HeaderList } from '../../bus/headers.ts';
import type { Lane } from '../../bus/lane.ts';
import { BodySender } from '../../bus/stream.ts';
import { frameBytes } from '../../bus/wire.ts';
import { CREDIT_WAIT_MS } from '../../config/limits.ts';
import { type Account, UNIT } from '../../ledger/ledger.ts';
import type { Outflow } from '../capabilities/http/outflow.ts';
import { Failure } from '../sandbox/failure.ts';
import type { Responder } from '../worlds/world.ts';

/** The way to one gateway. */
export interface GatewayLine {
  readonly id: string;
  readonly chunkBytes: number;
  /** The largest body that travels in its response's own frame. */
  readonly inlineBytes: number;
  readonly lane?: Lane;
  send(frame: ToGateway, bytes?: number): void;
}

export interface ResponseEvents {
  traits(): number;
  /** Body bytes have left. `waitMs` is how long the rest may have to wait for the client. */
  onProgress(waitMs: number): void;
  onDone(status: number | undefined): void;
}

/** The response to one call, on its way to the gateway. */
export class ResponseSender implements Responder {
  readonly #line: GatewayLine;
  readonly #id: number;
  readonly #account: Account;
  readonly #events: ResponseEvents;
  #head: { status: number; headers: HeaderList } | undefined;
  #body: Pick<Outflow, 'size' | 'take' | 'takePiece' | 'state' | 'length'> | undefined;
  #sender: BodySender | undefined;
  #heldBytes = 0;
  #pumping = false;
  #stall: NodeJS.Timeout | undefined;
  done = false;

  constructor(line: GatewayLine, id: number, account: Account, events: ResponseEvents) {
    this.#line = line;
    this.#id = id;
    this.#account = account;
    this.#events = events;
  }

  /** Throws, and sends nothing, if the executor has no room to hold a large body. */
  whole(status: number, headers: HeaderList, body: Uint8Array | undefined): void {
    if (this.done) return;
    if (!body || body.length <= this.#line.inlineBytes) {
      this.#sendHead(status, headers, body ?? null);
      this.#finish(status);
      return;
    }
    if (!this.#account.take(UNIT.bufferBytes, body.length))
      throw new Failure('busy', 'the executor has no room for the response');
    this.#heldBytes = body.length;
    const queue = new ByteQueue();
    queue.push(body);
    this.#head = { status, headers };
    this.#body = Object.assign(queue, { state: 'finished' as const, length: body.length });
    this.#pump();
  }

  /** Waits for the end of this turn, so that a body that the guest writes at once travels in one frame. */
  stream(status: number, headers: HeaderList, outflow: Outflow): void {
    this.#head = { status, headers };
    this.#body = outflow;
    const changed = (): void => {
      if (outflow.state === 'finished') this.#pump();
      else this.#pumpSoon();
    };
    outflow.attach(changed);
    changed();
  }

  credit(limit: number): void {
    this.#sender?.credit(limit);
    this.#pump();
  }

  /** A response whose body the guest has finished stands, whatever happens to the guest afterwards. */
  fail(code: CallFailureCode): void {
    if (this.done || this.#body?.state === 'finished') return;
    // Until the guest has written some of its body, the client can still be given a proper error.
    if (this.#body?.size) this.#sendBody(this.#body);
    this.#refuse(code);
  }

  /** Ends it if its body took a lane that has closed. */
  checkLane(): void {
    if (!this.done && this.#sender?.isCut) this.#refuse('guest_failed');
  }

  /** Nobody waits for it any more. */
  abandon(): void {
    if (!this.done) this.#finish(undefined);
  }

  #pumpSoon(): void {
    if (this.#pumping) return;
    this.#pumping = true;
    setImmediate(() => {
      this.#pumping = false;
      this.#pump();
    });
  }

  #pump(): void {
    const [head, body] = [this.#head, this.#body];
    if (this.done || !head || !body) return;
    if (body.state === 'broken') this.fail('guest_failed');
    else if (!this.#sender && body.state === 'finished' && body.size <= this.#line.inlineBytes) {
      this.whole(head.status, head.headers, body.take(body.size));
    } else if (this.#sendBody(body) && body.state === 'finished') {
      this.#sender?.end();
      this.#finish(head.status);
    } else if (body.state === 'finished' && this.#heldBytes === 0) {
      // What is left may outlive the guest's call, and with it the guest's account.
      if (this.#account.take(UNIT.bufferBytes, body.size)) this.#heldBytes = body.size;
      else this.#refuse('overloaded');
    }
  }

  #refuse(code: CallFailureCode): void {
    this.#line.send({ type: 'failure', id: this.#id, code });
    this.#finish(undefined);
  }

  #sendBody(body: Pick<Outflow, 'size' | 'takePiece' | 'state' | 'length'>): boolean {
    const sentBefore = this.#sender?.sent;
    const length = body.state === 'finished' ? body.size : body.length;
    if (!this.#sender && this.#head) this.#sendHead(this.#head.status, this.#head.headers, length ?? UNKNOWN_LENGTH);
    this.#sender ??= new BodySender(this.#line, this.#id);
    const empty = this.#sender.pump(body);
    if (this.#sender.sent !== sentBefore || (!empty && !this.#stall)) {
      clearTimeout(this.#stall);
      this.#stall = empty ? undefined : setTimeout(() => this.abandon(), CREDIT_WAIT_MS);
      this.#events.onProgress(empty ? 0 : CREDIT_WAIT_MS);
    }
    return empty;
  }

  #sendHead(status: number, headers: HeaderList, body: BodyOrLength): void {
    this.#line.send(
      { type: 'response', id: this.#id, status, headers, body, traits: this.#events.traits() },
      frameBytes(headers, body),
    );
  }

  #finish(status: number | undefined): void {
    this.done = true;
    if (this.#stall) clearTimeout(this.#stall);
    this.#account.give(UNIT.bufferBytes, this.#heldBytes);
    this.#events.onDone(status);
  }
}
