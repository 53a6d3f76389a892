import type { Msg } from '@nats-io/nats-core';
import { type Bus, isNoResponders } from '../../bus/connect.ts';
import { type ExecutorSign, subscribeJson } from '../../bus/control.ts';
import { type CallFrame, decodeBatch, FRAME, frameBytes, type ToExecutor, type ToGateway } from '../../bus/frames.ts';
import { IdTable } from '../../bus/id-table.ts';
import { Outbox } from '../../bus/outbox.ts';
import { isProcessId, SUBJECT } from '../../bus/subjects.ts';
import { MAX_BATCH_FRAMES, MAX_PENDING_CALLS } from '../../config/limits.ts';
import type { ResponseSink } from '../http/exchange.ts';
import { type CallLine, PendingCall, type Target, type Upload } from './pending-call.ts';
import { Watchdog } from './watchdog.ts';

const SWEEP_MS = 100;
/** After finding no executor on this node, calls go straight to any for this long. */
const NO_LOCAL_MS = 1_000;
/** No domain may hold more than this part of the pending calls. */
const DOMAIN_SHARE = 0.5;
const SMALLEST_CHUNK_BYTES = 16 * 1024;

interface Lane {
  local: string;
  any: string;
  noLocalUntil: number;
  pending: number;
}

/** The gateway's end of the bus: it sends calls to executors and routes their frames back. */
export class Switchboard implements CallLine {
  readonly #id: string;
  readonly #node: string;
  readonly #pending = new IdTable<PendingCall>();
  readonly #lanes = new Map<string, Lane>();
  readonly #watchdog = new Watchdog(this.#pending, (executor, round) => this.toExecutor(executor, [FRAME.ping, round]));
  #link: { bus: Bus; outbox: Outbox<ToExecutor> } | undefined;

  constructor(id: string, node: string) {
    this.#id = id;
    this.#node = node;
  }

  get size(): number {
    return this.#pending.size;
  }

  get chunkBytes(): number {
    return this.#link?.outbox.chunkBytes ?? SMALLEST_CHUNK_BYTES;
  }

  connect(bus: Bus): void {
    const { connection } = bus;
    const inbox = SUBJECT.gateway(this.#id);
    const outbox = new Outbox<ToExecutor>({
      connection,
      sender: this.#id,
      maxFrames: MAX_BATCH_FRAMES,
      replyTo: (subject, frames) => {
        if (frames[0][0] !== FRAME.call) return `${inbox}.executor.${subject.slice(subject.lastIndexOf('.') + 1)}`;
        const first = this.#pending.get(frames[0][1]);
        if (first) first.batch = frames;
        return `${inbox}.call.${frames[0][1]}`;
      },
      onUnsent: (frames) => {
        for (const [type, id] of frames) if (type !== FRAME.ping) this.#pending.get(id)?.fail('no_executor', false);
      },
    });
    this.#link = { bus, outbox };
    connection.subscribe(inbox, { callback: (error, message) => void (error || this.#onFrames(message)) });
    connection.subscribe(`${inbox}.*.*`, { callback: (error, message) => void (error || this.#onBounce(message)) });
    subscribeJson<ExecutorSign>(connection, SUBJECT.alive, ({ id }) => isProcessId(id) && this.#watchdog.heard(id));
    // Frames that were on their way are lost with the connection.
    bus.onChange((up) => {
      if (!up) for (const call of this.#pending.values()) call.fail('executor_lost', false);
    });
    // Through setImmediate, so that after a pause of our own the answers that wait on the socket are read first.
    setInterval(() => setImmediate((now) => this.#watchdog.sweep(now), performance.now()), SWEEP_MS).unref();
  }

  /** Returns undefined if it has refused the call through `sink`. */
  place(
    target: Target,
    frame: CallFrame,
    timeoutMs: number,
    sink: ResponseSink,
    upload?: Upload,
  ): PendingCall | undefined {
    const lane = this.#lane(target.domain);
    if (!this.#link?.bus.up) return void sink.fail('no_executor');
    if (this.size >= MAX_PENDING_CALLS || lane.pending >= MAX_PENDING_CALLS * DOMAIN_SHARE)
      return void sink.fail('overloaded');
    const call = new PendingCall(this, target, frame, timeoutMs, sink, upload);
    this.#pending.add(call);
    lane.pending++;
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
    this.#lane(call.target.domain).pending--;
  }

  #lane(domain: string): Lane {
    let lane = this.#lanes.get(domain);
    if (!lane) {
      lane = {
        local: SUBJECT.nodeCalls(domain, this.#node),
        any: SUBJECT.anyCalls(domain),
        noLocalUntil: 0,
        pending: 0,
      };
      this.#lanes.set(domain, lane);
    }
    return lane;
  }

  #offer(call: PendingCall, preferLocal: boolean): void {
    const { frame, target } = call;
    const lane = this.#lane(target.domain);
    call.sentAt = performance.now();
    call.local = preferLocal && call.sentAt > lane.noLocalUntil;
    this.#link?.outbox.send(
      call.local ? lane.local : lane.any,
      frame,
      frameBytes(frame[6], frame[7], frame[5]),
      target.slow,
    );
  }

  #onFrames(message: Msg): void {
    const batch = decodeBatch<ToGateway>(message.data);
    if (!batch) return;
    this.#watchdog.heard(batch.sender);
    for (const frame of batch.frames) {
      if (frame[0] === FRAME.pong) this.#watchdog.onPong(batch.sender, frame[1]);
      else if (this.#pending.get(frame[1])) this.#pending.get(frame[1])?.receive(batch.sender, frame);
      // We have given up on it, so its executor should too.
      else if (frame[0] === FRAME.accepted || frame[0] === FRAME.data)
        this.toExecutor(batch.sender, [FRAME.abort, frame[1]]);
    }
  }

  /** NATS found no subscriber, so nothing in that message has run. */
  #onBounce(message: Msg): void {
    if (!isNoResponders(message)) return;
    const [kind, name] = message.subject.split('.').slice(-2);
    if (kind === 'executor') this.#watchdog.onGone(name);
    for (const [, id] of (kind === 'call' && this.#pending.get(Number(name))?.batch) || []) {
      const call = this.#pending.get(id);
      if (!call?.local) call?.fail('no_executor');
      else {
        this.#lane(call.target.domain).noLocalUntil = performance.now() + NO_LOCAL_MS;
        this.offerToAny(call);
      }
    }
  }
}
