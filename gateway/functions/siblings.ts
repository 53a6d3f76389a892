export interface CacheNews {
  domain: string;
  /** What is stored for this address is out of date. Without it: a response of the domain was stored. */
  address?: string;
}

/** Tells the node's other gateways what keeps their response caches as fresh as one would be. */
export class Siblings {
  readonly #send: (news: CacheNews[]) => void;
  readonly #untold = new Map<string, CacheNews>();

  constructor(send: (news: CacheNews[]) => void) {
    this.#send = send;
  }

  /** The news of one event-loop turn leave together. */
  tell(news: CacheNews): void {
    if (this.#untold.size === 0)
      setImmediate(() => {
        this.#send([...this.#untold.values()]);
        this.#untold.clear();
      });
    this.#untold.set(JSON.stringify(news), news);
  }
}
