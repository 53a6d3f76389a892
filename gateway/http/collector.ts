import { ByteQueue } from '../../bus/byte-queue.ts';
import type { HeaderList } from '../../bus/headers.ts';
import type { ByteBudget } from '../traffic/buffers.ts';
import type { ResponseSink } from './exchange.ts';
import type { ErrorCode } from './failures.ts';

export interface Collected {
  status: number;
  headers: HeaderList;
  /** Its own memory, so that keeping it keeps nothing else. */
  body: Uint8Array;
}

/** A sink that gathers a response in memory, within a budget. `onDone` is called once. */
export class Collector implements ResponseSink {
  onDrain = (): void => {};
  readonly #account: ReturnType<ByteBudget['open']>;
  readonly #maxBytes: number;
  readonly #queue = new ByteQueue();
  #onDone: ((outcome: Collected | ErrorCode) => void) | undefined;
  #head = { status: 0, headers: [] as HeaderList };

  constructor(budget: ByteBudget, maxBytes: number, onDone: (outcome: Collected | ErrorCode) => void) {
    this.#account = budget.open();
    this.#maxBytes = maxBytes;
    this.#onDone = onDone;
  }

  respond(status: number, headers: HeaderList, body: Uint8Array | undefined): void {
    this.#finish({ status, headers, body: new Uint8Array(body ?? []) });
  }

  start(status: number, headers: HeaderList): void {
    this.#head = { status, headers };
  }

  write(bytes: Uint8Array): boolean {
    if (!this.#onDone) return true;
    if (this.#queue.size + bytes.length > this.#maxBytes || !this.#account.take(bytes.length)) this.fail('overloaded');
    else this.#queue.push(bytes);
    return true;
  }

  end(): void {
    this.respond(this.#head.status, this.#head.headers, this.#queue.take());
  }

  fail(code: ErrorCode): void {
    this.#queue.take();
    this.#finish(code);
  }

  #finish(outcome: Collected | ErrorCode): void {
    const onDone = this.#onDone;
    this.#onDone = undefined;
    this.#account.give();
    onDone?.(outcome);
  }
}
