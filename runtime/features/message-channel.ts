import { defineClasses } from '../define.ts';

class MessageEvent extends Event {
  readonly data: unknown;
  readonly ports = [];

  constructor(type: string, init?: { data?: unknown }) {
    super(type);
    this.data = init?.data;
  }
}

class MessagePort extends EventTarget {
  #other: MessagePort | undefined;
  #onmessage: ((event: MessageEvent) => void) | null = null;
  /** Messages wait here until the port is started. */
  #waiting: unknown[] | undefined = [];

  static join(a: MessagePort, b: MessagePort): void {
    a.#other = b;
    b.#other = a;
  }

  get onmessage(): ((event: MessageEvent) => void) | null {
    return this.#onmessage;
  }

  set onmessage(listener: ((event: MessageEvent) => void) | null) {
    this.#onmessage = listener;
    this.start();
  }

  postMessage(message: unknown): void {
    if (this.#other) this.#other.#receive(structuredClone(message));
  }

  start(): void {
    const waiting = this.#waiting ?? [];
    this.#waiting = undefined;
    for (const data of waiting) this.#receive(data);
  }

  close(): void {
    if (this.#other) this.#other.#other = undefined;
    this.#other = undefined;
  }

  #receive(data: unknown): void {
    if (this.#waiting) this.#waiting.push(data);
    else setTimeout(() => this.#deliver(new MessageEvent('message', { data })), 0);
  }

  #deliver(event: MessageEvent): void {
    this.#onmessage?.(event);
    this.dispatchEvent(event);
  }
}

class MessageChannel {
  readonly port1 = new MessagePort();
  readonly port2 = new MessagePort();

  constructor() {
    MessagePort.join(this.port1, this.port2);
  }
}

defineClasses(globalThis, { MessageChannel, MessagePort, MessageEvent });
