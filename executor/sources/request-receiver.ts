import { toKeep } from '../../bus/byte-queue.ts';
import type { BodyFrame } from '../../bus/frames.ts';
import { BodyReceiver, type Channel } from '../../bus/stream.ts';
import { CLIENT_STALL_MS } from '../../config/limits.ts';
import { type Account, UNIT } from '../../ledger/ledger.ts';
import { Inflow } from '../capabilities/io/inflow.ts';
import { Failure } from '../sandbox/failure.ts';
import type { RequestBody } from '../worlds/world.ts';

/** A request body that follows its call in frames. What has arrived and is not read yet is on the account. */
export class RequestReceiver implements RequestBody {
  readonly #receiver: BodyReceiver;
  readonly #account: Account;
  readonly #length: number;
  readonly #inflow = new Inflow(() => this.#onChange());
  #onChange = (): void => {};
  #failure: Failure | undefined;
  #stall: NodeJS.Timeout | undefined;

  /** `length` is negative if it is unknown. */
  constructor(channel: Channel, id: number, length: number, account: Account) {
    this.#receiver = new BodyReceiver(channel, id);
    this.#length = length;
    this.#account = account;
  }

  /** Returns why the call cannot go on, if it cannot. */
  accept(frame: BodyFrame): Failure | undefined {
    if (this.#inflow.end) return undefined;
    if (!this.#receiver.accept(frame)) return new Failure('internal', 'a part of the request body was lost');
    this.#stall?.refresh();
    if (frame.type === 'end') this.#inflow.finish();
    else if (this.#account.take(UNIT.bufferBytes, frame.bytes.length)) this.#inflow.push(toKeep(frame.bytes));
    else return new Failure('busy', 'the executor has no room for the request body');
    return undefined;
  }

  /** No more of it is wanted. `collect` then rejects with `failure`. */
  cutOff(failure: Failure): void {
    if (this.#inflow.end) return;
    this.#failure = failure;
    this.#inflow.finish({ message: 'the response has ended', http: { tag: 'connection-terminated' } });
  }

  collect(): Promise<void> {
    return new Promise((resolve, reject) => {
      const stalled = (): void => this.cutOff(new Failure('internal', 'the request body stopped arriving'));
      this.#stall = setTimeout(stalled, CLIENT_STALL_MS);
      this.#onChange = () => {
        if (!this.#inflow.end) return;
        clearTimeout(this.#stall);
        this.#stall = undefined;
        if (this.#failure) reject(this.#failure);
        else resolve();
      };
      if (!this.#inflow.end) this.#receiver.allow(this.#length);
      this.#onChange();
    });
  }

  bytes(): Uint8Array | undefined {
    return this.#inflow.size > 0 ? this.#inflow.readAll() : undefined;
  }

  stream(wake: () => void): Inflow {
    this.#onChange = wake;
    this.#inflow.onRead = (bytes) => {
      this.#account.give(UNIT.bufferBytes, bytes);
      this.#receiver.consume(bytes);
    };
    return this.#inflow;
  }
}
