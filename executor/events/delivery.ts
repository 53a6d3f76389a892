import { type Msg, millis, nanos } from '@nats-io/nats-core';
import { factsOf, type MessageFacts, queueIn } from '../../events/layout.ts';

const ACK = Buffer.from('+ACK');
/** In JetStream's subject for answers: the count of deliveries, the place in the stream, and when it was stored. */
const NUMBERS = /\.(\d+)\.(\d+)\.\d+\.(\d{19})\.\d+(?:\.[^.]+)?$/;

export type Answer = (subject: string, word: string | Uint8Array) => void;

/** A message that this executor holds. It goes to another unless it is settled, or the executor lives. */
export class Delivery {
  readonly queue: string;
  readonly body: Uint8Array;
  readonly facts: MessageFacts;
  /** How often it has been handed out from where it is stored, this time included. */
  readonly count: number;
  saidAliveAt = performance.now();
  readonly #reply: string;
  readonly #answer: Answer;

  constructor({ reply = '', subject, data, headers }: Msg, answer: Answer) {
    const numbers = NUMBERS.exec(reply) ?? ['', '1', '0', '0'];
    this.#reply = reply;
    this.#answer = answer;
    this.queue = queueIn(subject);
    // A view would keep all of the network read that brought it.
    this.body = Buffer.from(data);
    this.facts = factsOf(headers) ?? { id: numbers[2], time: millis(Number(numbers[3])) };
    this.count = Number(numbers[1]);
  }

  /** Names it among all that are stored. */
  get place(): string {
    return NUMBERS.exec(this.#reply)?.slice(2).join('@') ?? this.#reply;
  }

  acknowledge(): void {
    this.#answer(this.#reply, ACK);
  }

  /** It keeps its place, and counts as running meanwhile. */
  putBack(delayMs: number): void {
    this.#answer(this.#reply, `-NAK {"delay":${nanos(Math.ceil(delayMs))}}`);
  }

  sayAlive(): void {
    this.saidAliveAt = performance.now();
    this.#answer(this.#reply, '+WPI');
  }
}
