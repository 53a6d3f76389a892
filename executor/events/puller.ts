import { createInbox, type Msg, nanos, type Subscription } from '@nats-io/nats-core';
import type { Bus } from '../../bus/connect.ts';
import { LOST_MESSAGE_MS, MAX_HELD_MESSAGES, MAX_HELD_MESSAGES_PER_DOMAIN } from '../../config/limits.ts';
import { type Account, type Ledger, UNIT } from '../../ledger/ledger.ts';
import { type Answer, Delivery } from './delivery.ts';

/** A request for messages lasts this long. So does the pause in a queue whose leader dies unnoticed. */
const PULL_MS = 3_000;
const TICK_MS = 500;
const PROGRESS_MS = LOST_MESSAGE_MS / 4;
/** How many messages it holds at first, and at most. */
const [LEAST_WINDOW, MOST_WINDOW] = [16, 512];
/** Calls that get through the window this often in a tick gain nothing from a larger one, which the collector pays for. */
const [QUICK_ROUNDS, QUICK_WINDOW] = [32, 96];
const EXPIRED = 408;

export interface PullerOptions {
  bus: Bus;
  ledger: Ledger;
  domain: string;
  stream: string;
  consumer: string;
  /** For how long calls have been waiting for this executor's thread. */
  backlogMs(): number;
  /** The most messages to hold. */
  most(): number;
  /** Settles the delivery, and never rejects. */
  handle(delivery: Delivery): Promise<void>;
}

/** Pulls from one consumer. Unlike the NATS client's loops, it asks only for as many messages as there is room for. */
export class Puller {
  readonly #options: PullerOptions;
  readonly #inbox = createInbox('_INBOX.maki-executor');
  readonly #subscription: Subscription;
  readonly #account: Account;
  readonly #held = new Set<Delivery>();
  readonly #timer: NodeJS.Timeout;
  #window = LEAST_WINDOW;
  #settledInTick = 0;
  #wasWindowFull = false;
  #asked = 0;
  #askedAt = 0;
  readonly #answers: Parameters<Answer>[] = [];
  #stopped: PromiseWithResolvers<void> | undefined;
  #isListening = true;

  constructor(options: PullerOptions) {
    this.#options = options;
    this.#account = options.ledger.open(options.domain);
    this.#subscription = options.bus.connection.subscribe(this.#inbox, {
      callback: (error, message) => void (error || this.#receive(message)),
    });
    this.#timer = setInterval(() => this.#tick(), TICK_MS).unref();
    this.#pull();
  }

  /** Asks for no more. Resolves once all that it holds is settled. */
  stop(): Promise<void> {
    if (!this.#stopped) {
      this.#stopped = Promise.withResolvers();
      const end = (): void => {
        this.#isListening = false;
        this.#endIfIdle();
      };
      this.#subscription.drain().then(end, end);
    }
    return this.#stopped.promise;
  }

  #tick(): void {
    const now = performance.now();
    const { up } = this.#options.bus;
    if (!up || now - this.#askedAt > PULL_MS + TICK_MS) this.#asked = 0;
    if (up) for (const delivery of this.#held) if (now - delivery.saidAliveAt > PROGRESS_MS) delivery.sayAlive();
    this.#fitWindow();
    this.#pull();
  }

  /** A busy executor holds what it gets through in a moment, and leaves the rest to others and to later releases. */
  #fitWindow(): void {
    const most = this.#settledInTick > QUICK_ROUNDS * Math.min(this.#window, QUICK_WINDOW) ? QUICK_WINDOW : MOST_WINDOW;
    if (this.#options.backlogMs() > TICK_MS) this.#window = this.#settledInTick;
    else if (this.#wasWindowFull) this.#window *= 4;
    else if (this.#settledInTick + this.#held.size === 0) this.#window = LEAST_WINDOW;
    this.#window = Math.max(LEAST_WINDOW, Math.min(this.#window, most));
    [this.#settledInTick, this.#wasWindowFull] = [0, false];
  }

  #receive(message: Msg): void {
    if (!message.reply) {
      // A request has ended. If something is wrong, the next one waits for the timer.
      const unused = Number(message.headers?.get('Nats-Pending-Messages')) || this.#asked;
      this.#asked = Math.max(0, this.#asked - unused);
      if (message.headers?.code === EXPIRED) this.#pull();
      return;
    }
    const delivery = new Delivery(message, this.#answer);
    this.#asked = Math.max(0, this.#asked - 1);
    if (this.#held.add(delivery).size > this.#window / 2) this.#wasWindowFull = true;
    this.#account.take(UNIT.messages);
    void this.#options.handle(delivery).then(() => {
      this.#held.delete(delivery);
      this.#settledInTick++;
      this.#account.give(UNIT.messages);
    });
  }

  /** The client would make a system call of each. So answers go together, and with the next request. */
  readonly #answer: Answer = (subject, word) => {
    const count = this.#answers.push([subject, word]);
    if (count === 1) setImmediate(() => this.#sendAnswers());
    // NATS then makes the next ones ready while the other half runs.
    else if (count === Math.min(this.#options.most(), this.#window) >> 1) queueMicrotask(() => this.#sendAnswers());
  };

  #sendAnswers(): void {
    const { connection } = this.#options.bus;
    // Without an answer, JetStream hands a message out again.
    for (const [subject, word] of this.#answers.splice(0))
      if (!connection.isClosed()) connection.publish(subject, word);
    this.#pull();
    this.#endIfIdle();
  }

  #pull(): void {
    const { bus, ledger, domain, stream, consumer, most } = this.#options;
    if (this.#stopped || !bus.up || bus.connection.isClosed()) return;
    const room = Math.min(
      // The consumer's own limit may keep to the window, and then one request can be for many rounds.
      most() <= LEAST_WINDOW ? MOST_WINDOW : Math.min(most(), this.#window) - this.#held.size,
      // One is always allowed, so that no queue is stopped by the others.
      Math.max(this.#held.size === 0 ? 1 : 0, roomIn(ledger, domain)),
    );
    const batch = room - this.#asked;
    if (batch <= 0 || batch < this.#asked) return;
    this.#asked += batch;
    this.#askedAt = performance.now();
    const request = JSON.stringify({ batch, expires: nanos(PULL_MS) });
    bus.connection.publish(`$JS.API.CONSUMER.MSG.NEXT.${stream}.${consumer}`, request, { reply: this.#inbox });
  }

  #endIfIdle(): void {
    if (this.#isListening || this.#held.size + this.#answers.length > 0) return;
    clearInterval(this.#timer);
    this.#account.close();
    this.#stopped?.resolve();
  }
}

function roomIn(ledger: Ledger, domain: string): number {
  return Math.min(
    MAX_HELD_MESSAGES - ledger.held(UNIT.messages),
    MAX_HELD_MESSAGES_PER_DOMAIN - ledger.held(UNIT.messages, domain),
  );
}
