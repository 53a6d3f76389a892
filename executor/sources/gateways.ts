import type { Msg, NatsConnection } from '@nats-io/nats-core';
import { isNoResponders } from '../../bus/connect.ts';
import type { CallFrame, LaneOffer, ToExecutor, ToGateway } from '../../bus/frames.ts';
import { Lane } from '../../bus/lane.ts';
import { Outbox } from '../../bus/outbox.ts';
import { SUBJECT } from '../../bus/subjects.ts';
import { decodeBatch } from '../../bus/wire.ts';
import { MAX_BATCH_FRAMES } from '../../config/limits.ts';
import { type Ledger, UNIT } from '../../ledger/ledger.ts';
import type { IncomingCall } from '../calls/incoming-call.ts';
import { GatewayCall } from './gateway-call.ts';
import { GatewayPeer } from './gateway-peer.ts';

const FORGET_GATEWAY_MS = 600_000;

export interface GatewaysOptions {
  /** This executor's. */
  id: string;
  connection: NatsConnection;
  ledger: Ledger;
  /** Never rejects. */
  serve(call: IncomingCall): Promise<void>;
  onRefused(domain: string, limit: 'queue' | 'capacity'): void;
}

/** The source of the calls that gateways send. It takes frames off the bus, and admits, refuses or passes on calls. */
export class Gateways {
  readonly outbox: Outbox<ToGateway>;
  readonly #options: GatewaysOptions;
  readonly #peers = new Map<string, GatewayPeer>();
  #unannounced: GatewayCall[] = [];

  constructor(options: GatewaysOptions) {
    const { id, connection } = options;
    this.#options = options;
    this.outbox = new Outbox({
      connection,
      sender: id,
      maxFrames: MAX_BATCH_FRAMES,
      replyTo: (subject) => `${SUBJECT.executor(id)}.${subject.slice(subject.lastIndexOf('.') + 1)}`,
      beforeFlush: () => this.#announce(),
    });
    for (const subject of [SUBJECT.executor(id), `${SUBJECT.executor(id)}.*`]) {
      connection.subscribe(subject, { callback: (error, message) => void (error || this.#onFrames(message)) });
    }
    setInterval(() => this.#forgetPeers(), FORGET_GATEWAY_MS).unref();
  }

  /** Whether no lane still holds bytes to send. */
  get lanesAreFlushed(): boolean {
    return this.#peers.values().every(({ lane }) => lane?.isFlushed ?? true);
  }

  /**
   * `domain` is the one that the subject names, if it names one. A call that `takes` refuses goes back to its gateway
   * unrun, for another executor.
   */
  onCalls(domain: string | undefined, message: Msg, takes: (domain: string) => boolean): void {
    const batch = decodeBatch<ToExecutor>(message.data);
    if (!batch) return;
    const gateway = this.#peer(batch.sender);
    const lateMs = gateway.delayOf(batch.sentAt);
    for (const frame of batch.frames) {
      if (frame.type !== 'call' || gateway.calls.get(frame.id)) continue;
      const owner = domain ?? frame.domain ?? '';
      if (takes(owner)) this.#admit(gateway, owner, frame, lateMs);
      else gateway.send({ type: 'failure', id: frame.id, code: 'elsewhere' });
    }
  }

  #admit(gateway: GatewayPeer, domain: string, frame: CallFrame, lateMs: number): void {
    const { ledger, serve, onRefused } = this.#options;
    const account = ledger.open(domain);
    const inlineBytes = frame.body instanceof Uint8Array ? frame.body.length : 0;
    const hasPlace = account.take(UNIT.calls);
    if (!hasPlace || !account.take(UNIT.bufferBytes, inlineBytes)) {
      account.close();
      onRefused(domain, hasPlace ? 'capacity' : 'queue');
      gateway.send({ type: 'failure', id: frame.id, code: 'overloaded' });
      return;
    }
    const call = new GatewayCall({ gateway, frame, account, lateMs, onFinished: this.#forget });
    gateway.calls.add(call);
    this.#unannounced.push(call);
    this.outbox.schedule();
    void serve(call).then(() => call.noteServed());
  }

  readonly #forget = (call: GatewayCall): void => {
    (call.gateway as GatewayPeer).calls.remove(call);
    call.account.close();
  };

  #onFrames(message: Msg): void {
    if (isNoResponders(message)) {
      const gone = this.#peers.get(message.subject.split('.').at(-1) as string);
      for (const call of gone?.calls.values() ?? []) call.responder.abandon();
      return;
    }
    const batch = decodeBatch<ToExecutor>(message.data);
    if (!batch) return;
    const gateway = this.#peer(batch.sender);
    for (const frame of batch.frames) this.#onFrame(gateway, frame);
  }

  #onFrame(gateway: GatewayPeer, frame: ToExecutor): void {
    if (frame.type === 'ping') {
      // The gateway takes a pong to mean that it has heard of every earlier call that came here.
      this.#announce();
      gateway.send({ type: 'pong', round: frame.round });
    } else if (frame.type === 'lane') this.#acceptLane(gateway, frame);
    else if (frame.type === 'abort') gateway.calls.get(frame.id)?.responder.abandon();
    else if (frame.type === 'credit') gateway.calls.get(frame.id)?.responder.credit(frame.limit);
    else if (frame.type !== 'call') gateway.calls.get(frame.id)?.receive(frame);
  }

  #acceptLane(gateway: GatewayPeer, offer: LaneOffer): void {
    Lane.accept(offer, {
      onOpen: (lane) => {
        gateway.lane?.close();
        gateway.lane = lane;
      },
      onFrame: (frame) => this.#onFrame(gateway, frame),
      onClose: (lane) => {
        if (gateway.lane === lane) gateway.lane = undefined;
        // NATS may notice only later that the gateway is gone, and these calls send it nothing more.
        for (const call of gateway.calls.values()) call.responder.checkLane();
        // If it has noticed, it answers this with no responder, which ends the other calls.
        gateway.send({ type: 'pong', round: -1 });
      },
    });
  }

  #peer(id: string): GatewayPeer {
    if (!this.#peers.has(id)) this.#peers.set(id, new GatewayPeer(id, this.outbox));
    return this.#peers.get(id) as GatewayPeer;
  }

  #announce(): void {
    for (const { wanted, gateway, id } of this.#unannounced) if (wanted) gateway.send({ type: 'accepted', id });
    this.#unannounced = [];
  }

  #forgetPeers(): void {
    for (const [id, { calls, heardAt, lane }] of this.#peers) {
      if (!lane && calls.size === 0 && performance.now() - heardAt > FORGET_GATEWAY_MS) this.#peers.delete(id);
    }
  }
}
