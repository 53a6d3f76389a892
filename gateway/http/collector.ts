import { ByteQueue, toKeep } from '../../bus/byte-queue.ts';
import type { HeaderList } from '../../bus/headers.ts';
import type { BodyBuffer, Buffers } from '../traffic/buffers.ts';
import type { ResponseSink } from './exchange.ts';
import type { ErrorCode } from './failures.ts';

export interface Collected {
  status: number;
  headers: HeaderList;
  /** Its own memory, so that keeping it keeps nothing else. */
  body: Uint8Array;
}

/** A sink that gathers a response in memory, as far as there is room. `onDone` is called once. */
export class Collector implements ResponseSink {
  onDrain = (): void => {};
  readonly #buffer: BodyBuffer;
  readonly #maxBytes: number;
  readonly #queue = new ByteQueue();
  #onDone: ((outcome: Collected | ErrorCode) => void) | undefined;
  #head = { status: 0, headers: [] as HeaderList };

  constructor(buffers: Buffers, domain: string, maxBytes: number, onDone: (outcome: Collected | ErrorCode) => void) {
    this.#buffer = buffers.open(domain, () => this.fail('overloaded'));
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
    if (this.#queue.size + bytes.length > this.#maxBytes || !this.#buffer.take(bytes.length)) this.fail('overloaded');
    else this.#queue.push(toKeep(bytes));
    return true;
  }

  end(): void {
    this.respond(this.#head.status, this.#head.headers, this.#queue.take());
  }

  fail(code: ErrorCode): void {
    this.#queue.clear();
    this.#finish(code);
  }

  #finish(outcome: Collected | ErrorCode): void {
    const onDone = this.#onDone;
    this.#onDone = undefined;
    this.#buffer.close();
    onDone?.(outcome);
  }
}
