import type { Msg } from '@nats-io/nats-core';
import { type Bus, isNoResponders } from '../../bus/connect.ts';
import { type ExecutorSign, subscribeJson } from '../../bus/control.ts';
import type { CallFrame, ToExecutor, ToGateway } from '../../bus/frames.ts';
import { IdTable } from '../../bus/id-table.ts';
import { Outbox } from '../../bus/outbox.ts';
import { isProcessId, SUBJECT } from '../../bus/subjects.ts';
import { decodeBatch, frameBytes } from '../../bus/wire.ts';
import { MAX_BATCH_FRAMES, MAX_INLINE_BYTES_BESIDE_LANE } from '../../config/limits.ts';
import { type Ledger, UNIT } from '../../ledger/ledger.ts';
import { Addressing } from './addressing.ts';
import { Lanes } from './lanes.ts';
import { type CallLine, PendingCall, type Placement } from './pending-call.ts';
import { Watchdog } from './watchdog.ts';

const SWEEP_MS = 100;
const SMALLEST_CHUNK_BYTES = 16 * 1024;

/** The gateway's end of the bus: it sends calls to executors and routes their frames back. */
export class Switchboard implements CallLine {
  readonly #id: string;
  readonly #node: string;
  readonly #ledger: Ledger;
  readonly #pending = new IdTable<PendingCall>();
  readonly #addressing: Addressing;
  readonly #watchdog = new Watchdog(this.#pending, (executor, round) =>
    this.toExecutor(executor, { type: 'ping', round }),
  );
  /** Undefined if all bodies take the bus. */
  readonly lanes: Lanes | undefined;
  #link: { bus: Bus; outbox: Outbox<ToExecutor> } | undefined;

  constructor(id: string, node: string, ledger: Ledger, useLanes: boolean) {
    const offer = (executor: string, frame: ToExecutor): void => this.toExecutor(executor, frame);
    this.lanes = useLanes ? new Lanes(offer, (executor, frame) => this.#onFrame(executor, frame, true)) : undefined;
    this.#ledger = ledger;
    this.#id = id;
    this.#node = node;
    this.#addressing = new Addressing(node);
  }

  get size(): number {
    return this.#pending.size;
  }

  get chunkBytes(): number {
    return this.#link?.outbox.chunkBytes ?? SMALLEST_CHUNK_BYTES;
  }

  /** The largest body that travels in its call's own frame. */
  get inlineBytes(): number {
    return this.lanes?.size ? Math.min(this.chunkBytes, MAX_INLINE_BYTES_BESIDE_LANE) : this.chunkBytes;
  }

  connect(bus: Bus): void {
    const { connection } = bus;
    const inbox = SUBJECT.gateway(this.#id);
    const outbox = new Outbox<ToExecutor>({
      connection,
      sender: this.#id,
      maxFrames: MAX_BATCH_FRAMES,
      replyTo: (subject, frames) => {
        const [frame] = frames;
        if (frame.type !== 'call') return `${inbox}.executor.${subject.slice(subject.lastIndexOf('.') + 1)}`;
        const first = this.#pending.get(frame.id);
        if (first) first.batch = frames as CallFrame[];
        return `${inbox}.call.${frame.id}`;
      },
      beforeFlush: () => this.#addressing.endTurn(),
      onUnsent: (frames) => {
        for (const frame of frames) if ('id' in frame) this.#pending.get(frame.id)?.fail('no_executor', false);
      },
    });
    this.#link = { bus, outbox };
    connection.subscribe(inbox, { callback: (error, message) => void (error || this.#onFrames(message)) });
    connection.subscribe(`${inbox}.*.*`, { callback: (error, message) => void (error || this.#onBounce(message)) });
    subscribeJson<ExecutorSign>(connection, SUBJECT.alive, (sign) => {
      const { id, node, lane } = sign;
      if (!isProcessId(id)) return;
      this.#watchdog.heard(id);
      this.#addressing.hear(sign);
      if (lane && node === this.#node) this.lanes?.offer(id);
    });
    // Frames that were on their way are lost with the connection.
    bus.onChange((up) => {
      if (!up) for (const call of this.#pending.values()) call.fail('executor_lost', false);
    });
    // Through setImmediate, so that after a pause of our own the answers that wait on the socket are read first.
    setInterval(() => setImmediate((now) => this.#watchdog.sweep(now), performance.now()), SWEEP_MS).unref();
  }

  /** Returns undefined if it has refused the call through its sink. */
  place(placement: Placement): PendingCall | undefined {
    const { target, sink } = placement;
    if (!this.#link?.bus.up) return void sink.fail('no_executor');
    const account = this.#ledger.open(target.domain);
    if (!account.take(UNIT.calls)) {
      account.close();
      return void sink.fail('overloaded');
    }
    const call = new PendingCall(this, account, placement);
    this.#pending.add(call);
    this.#offer(call, true);
    return call;
  }

  offerToAny(call: PendingCall): void {
    this.#offer(call, false);
  }

  toExecutor(executor: string, frame: ToExecutor, bytes?: number): void {
    this.#link?.outbox.send(SUBJECT.executor(executor), frame, bytes);
  }

  forget(call: PendingCall): void {
    this.#pending.remove(call);
    call.account.close();
  }

  #offer(call: PendingCall, preferLocal: boolean): void {
    const { frame, target } = call;
    call.sentAt = performance.now();
    this.#link?.outbox.send(
      this.#addressing.subjectFor(call, preferLocal),
      frame,
      frameBytes(frame.headers, frame.body, frame.target) + target.domain.length,
      target.slow,
    );
  }

  #onFrames(message: Msg): void {
    const batch = decodeBatch<ToGateway>(message.data);
    if (!batch) return;
    this.#watchdog.heard(batch.sender);
    for (const frame of batch.frames) this.#onFrame(batch.sender, frame, false);
  }

  #onFrame(executor: string, frame: ToGateway, byLane: boolean): void {
    if (frame.type === 'pong') {
      this.#watchdog.onPong(executor, frame.round);
      return;
    }
    const call = this.#pending.get(frame.id);
    if (call) call.receive(executor, frame, byLane);
    // We have given up on it, so its executor should too.
    else if (frame.type === 'accepted' || frame.type === 'data')
      this.toExecutor(executor, { type: 'abort', id: frame.id });
  }

  /** NATS found no subscriber, so nothing in that message has run. */
  #onBounce(message: Msg): void {
    if (!isNoResponders(message)) return;
    const [kind, name] = message.subject.split('.').slice(-2);
    if (kind === 'executor') this.#watchdog.onGone(name);
    for (const { id } of (kind === 'call' && this.#pending.get(Number(name))?.batch) || []) {
      const call = this.#pending.get(id);
      if (!call?.local) call?.fail('no_executor');
      else {
        this.#addressing.noteNoneLocal(call.target.domain);
        this.offerToAny(call);
      }
    }
  }
}
