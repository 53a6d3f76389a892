import type { LaneOffer, StreamFrame } from '../../bus/frames.ts';
import { Lane } from '../../bus/lane.ts';

/** An executor that did not take an offer up may have missed it. */
const OFFER_AGAIN_MS = 30_000;

/** A gateway's lanes to the executors of its machine. */
export class Lanes {
  readonly #open = new Map<string, Lane>();
  readonly #offered = new Set<string>();
  readonly #send: (executor: string, offer: LaneOffer) => void;
  readonly #onFrame: (executor: string, frame: StreamFrame) => void;

  constructor(
    send: (executor: string, offer: LaneOffer) => void,
    onFrame: (executor: string, frame: StreamFrame) => void,
  ) {
    this.#send = send;
    this.#onFrame = onFrame;
  }

  get size(): number {
    return this.#open.size;
  }

  to(executor: string): Lane | undefined {
    return this.#open.get(executor);
  }

  /** Does nothing if the executor has a lane, or a recent offer. */
  offer(executor: string): void {
    if (this.#open.has(executor) || this.#offered.has(executor)) return;
    this.#offered.add(executor);
    setTimeout(() => this.#offered.delete(executor), OFFER_AGAIN_MS).unref();
    const offer = Lane.offer({
      onOpen: (lane) => this.#open.set(executor, lane),
      onFrame: (frame) => this.#onFrame(executor, frame),
      onClose: () => this.#open.delete(executor),
    });
    this.#send(executor, offer);
  }
}
