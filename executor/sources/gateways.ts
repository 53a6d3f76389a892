import type { Msg } from '@nats-io/nats-core';
import { isNoResponders } from '../../bus/connect.ts';
import { type CallFrame, decodeBatch, FRAME, type ToExecutor, type ToGateway } from '../../bus/frames.ts';
import { IdTable } from '../../bus/id-table.ts';
import { Outbox } from '../../bus/outbox.ts';
import { SUBJECT } from '../../bus/subjects.ts';
import { MAX_BATCH_FRAMES, MAX_CALLS, MAX_CALLS_PER_DOMAIN } from '../../config/limits.ts';
import { type Caller, Job, type JobContext } from './gateway-call.ts';

/** The most by which two monotonic clocks are taken to drift apart. */
const CLOCK_DRIFT = 0.001;
const FORGET_GATEWAY_MS = 600_000;

class GatewayPeer implements Caller {
  readonly id: string;
  readonly jobs = new IdTable<Job>();
  readonly #outbox: Outbox<ToGateway>;
  readonly #subject: string;
  /** Our clock minus the gateway's, for the quickest message so far. */
  #offset = Infinity;
  heardAt = 0;

  constructor(id: string, outbox: Outbox<ToGateway>) {
    this.id = id;
    this.#outbox = outbox;
    this.#subject = SUBJECT.gateway(id);
  }

  get chunkBytes(): number {
    return this.#outbox.chunkBytes;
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

/** Takes frames off the bus, and admits, refuses or passes on the calls in them. */
export class Dispatcher {
  readonly outbox: Outbox<ToGateway>;
  readonly #context: JobContext;
  readonly #gateways = new Map<string, GatewayPeer>();
  readonly #perDomain = new Map<string, number>();
  #unannounced: Job[] = [];
  calls = 0;

  constructor(id: string, context: Omit<JobContext, 'onDone'>) {
    this.#context = { ...context, onDone: (job) => this.#remove(job) };
    this.outbox = new Outbox({
      connection: context.services.connection,
      sender: id,
      maxFrames: MAX_BATCH_FRAMES,
      replyTo: (subject) => `${SUBJECT.executor(id)}.${subject.slice(subject.lastIndexOf('.') + 1)}`,
      beforeFlush: () => this.#announce(),
    });
    setInterval(() => this.#forgetGateways(), FORGET_GATEWAY_MS).unref();
  }

  /** With `passOn`, the calls go back to their gateway unrun, for another executor. */
  onCalls(domain: string, message: Msg, passOn: boolean): void {
    const batch = decodeBatch<ToExecutor>(message.data);
    if (!batch) return;
    const gateway = this.#gateway(batch.sender);
    const lateMs = gateway.delayOf(batch.sentAt);
    for (const frame of batch.frames) {
      if (frame[0] !== FRAME.call || gateway.jobs.get(frame[1])) continue;
      if (passOn) gateway.send([FRAME.failure, frame[1], 'elsewhere']);
      else this.#admit(gateway, domain, frame, lateMs);
    }
  }

  onFrames(message: Msg): void {
    if (isNoResponders(message)) {
      for (const job of this.#gateways.get(message.subject.split('.').at(-1) as string)?.jobs.values() ?? [])
        job.abort();
      return;
    }
    const batch = decodeBatch<ToExecutor>(message.data);
    if (!batch) return;
    const gateway = this.#gateway(batch.sender);
    for (const frame of batch.frames) {
      const job = gateway.jobs.get(frame[1]);
      if (frame[0] === FRAME.ping) {
        // The gateway takes a pong to mean that it has heard of every earlier call that came here.
        this.#announce();
        gateway.send([FRAME.pong, frame[1]]);
      } else if (frame[0] === FRAME.abort) job?.abort();
      else if (frame[0] === FRAME.credit) job?.answer.credit(frame[2]);
      else if (frame[0] === FRAME.data || frame[0] === FRAME.end) job?.receive(frame);
    }
  }

  #gateway(id: string): GatewayPeer {
    if (!this.#gateways.has(id)) this.#gateways.set(id, new GatewayPeer(id, this.outbox));
    return this.#gateways.get(id) as GatewayPeer;
  }

  #admit(gateway: GatewayPeer, domain: string, frame: CallFrame, lateMs: number): void {
    const count = this.#perDomain.get(domain) ?? 0;
    if (this.calls >= MAX_CALLS || count >= MAX_CALLS_PER_DOMAIN) {
      this.#context.services.limitHits({ domain, function: '', limit: 'queue' }).value++;
      gateway.send([FRAME.failure, frame[1], 'overloaded']);
      return;
    }
    const job = new Job(this.#context, gateway, domain, frame, lateMs);
    this.calls++;
    this.#perDomain.set(domain, count + 1);
    gateway.jobs.add(job);
    this.#unannounced.push(job);
    this.outbox.schedule();
    job.start();
  }

  #remove(job: Job): void {
    const count = (this.#perDomain.get(job.domain) ?? 1) - 1;
    if (count > 0) this.#perDomain.set(job.domain, count);
    else this.#perDomain.delete(job.domain);
    (job.caller as GatewayPeer).jobs.remove(job);
    this.calls--;
  }

  #announce(): void {
    for (const job of this.#unannounced) if (!job.answer.done) job.caller.send([FRAME.accepted, job.id]);
    this.#unannounced = [];
  }

  #forgetGateways(): void {
    for (const [id, { jobs, heardAt }] of this.#gateways) {
      if (jobs.size === 0 && performance.now() - heardAt > FORGET_GATEWAY_MS) this.#gateways.delete(id);
    }
  }
}
