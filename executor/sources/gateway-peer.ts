import type { ToGateway } from '../../bus/frames.ts';
import { IdTable } from '../../bus/id-table.ts';
import type { Lane } from '../../bus/lane.ts';
import type { Outbox } from '../../bus/outbox.ts';
import { SUBJECT } from '../../bus/subjects.ts';
import { MAX_INLINE_BYTES_BESIDE_LANE } from '../../config/limits.ts';
import type { GatewayCall } from './gateway-call.ts';
import type { GatewayLine } from './response-sender.ts';

/** The most by which two monotonic clocks are taken to drift apart. */
const CLOCK_DRIFT = 0.001;

/** One gateway, as an executor knows it. */
export class GatewayPeer implements GatewayLine {
  readonly id: string;
  readonly calls = new IdTable<GatewayCall>();
  readonly #outbox: Outbox<ToGateway>;
  readonly #subject: string;
  /** Our clock minus the gateway's, for the quickest message so far. */
  #offset = Infinity;
  heardAt = 0;
  lane: Lane | undefined;

  constructor(id: string, outbox: Outbox<ToGateway>) {
    this.id = id;
    this.#outbox = outbox;
    this.#subject = SUBJECT.gateway(id);
  }

  get chunkBytes(): number {
    return this.#outbox.chunkBytes;
  }

  get inlineBytes(): number {
    return this.lane ? Math.min(this.chunkBytes, MAX_INLINE_BYTES_BESIDE_LANE) : this.chunkBytes;
  }

  send(frame: ToGateway, bytes?: number): void {
    this.#outbox.send(this.#subject, frame, bytes);
  }

  /** How much longer than the quickest a message took. It needs no agreement between the clocks. */
  delayOf(sentAt: number): number {
    const now = performance.now();
    this.#offset = Math.min(now - sentAt, this.#offset + (now - this.heardAt) * CLOCK_DRIFT);
    this.heardAt = now;
    return now - sentAt - this.#offset;
  }
}
