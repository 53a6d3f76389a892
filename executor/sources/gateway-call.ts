import {
  type CallFailureCode,
  type CallFrame,
  type DataFrame,
  type EndFrame,
  FRAME,
  requestIdOf,
  TRAIT,
  TRANSFORMS,
} from '../../bus/frames.ts';
import { type HeaderList, headerValue } from '../../bus/headers.ts';
import { BodyReceiver } from '../../bus/stream.ts';
import { CLIENT_STALL_MS, WINDOW_BYTES } from '../../config/limits.ts';
import type { Span, Tracer } from '../../telemetry/tracing.ts';
import { runChain } from '../calls/transform-chain.ts';
import { GuestCall } from '../capabilities/capability.ts';
import type { Outflow } from '../capabilities/http/outflow.ts';
import { Inflow } from '../capabilities/io/inflow.ts';
import type { RunnableComponent } from '../engine/engine.ts';
import type { DeployedComponent, Services } from '../releases/deployed-component.ts';
import type { Deployment } from '../releases/deployment.ts';
import type { Deployments } from '../releases/deployments.ts';
import { Failure, type FailureKind, ownFailure } from '../sandbox/failure.ts';
import { runHandler } from '../worlds/handler.ts';
import { runWasiHttp } from '../worlds/wasi-http.ts';
import type { Responder } from '../worlds/world.ts';
import { type AnswerEvents, type Line, ResponseSender } from './response-sender.ts';

/** A call that keeps an executor for longer than this gains nothing from sharing a message with others. */
const SLOW_MS = 1;
const CODES: Partial<Record<FailureKind, CallFailureCode>> = {
  timeout: 'time_limit',
  busy: 'overloaded',
  internal: 'overloaded',
};

export interface JobContext {
  services: Services;
  deployments: Deployments;
  tracer: Tracer | undefined;
  /** Called once, when the answer has left and the guest has stopped. */
  onDone(job: Job): void;
}

export interface Caller extends Line {
  readonly id: string;
}

/** One call from a gateway, from its arrival to the last byte of its answer. */
export class Job implements Responder, AnswerEvents {
  readonly caller: Caller;
  readonly domain: string;
  readonly id: number;
  readonly answer: ResponseSender;
  readonly #context: JobContext;
  readonly #frame: CallFrame;
  readonly #lateMs: number;
  #deployment: Deployment | undefined;
  #program: DeployedComponent | undefined;
  #call: GuestCall | undefined;
  #span: Span | undefined;
  #traits = 0;
  #running = false;
  #finished = false;
  #upload: { receiver: BodyReceiver; inflow: Inflow; heldBytes: number; timer?: NodeJS.Timeout } | undefined;
  #onUploaded: (() => void) | undefined;

  /** The call took `lateMs` longer to arrive than calls from its gateway usually do. */
  constructor(context: JobContext, caller: Caller, domain: string, frame: CallFrame, lateMs: number) {
    this.#context = context;
    this.caller = caller;
    this.domain = domain;
    this.#frame = frame;
    this.#lateMs = lateMs;
    this.id = frame[1];
    this.answer = new ResponseSender(caller, this.id, context.services.engine.buffers, this);
  }

  get #requestId(): string {
    return requestIdOf(this.caller.id, this.id);
  }

  start(): void {
    const [, id, release, , , , , body] = this.#frame;
    if (typeof body === 'number') {
      const inflow = new Inflow(() => this.#call?.wake());
      this.#upload = { receiver: new BodyReceiver(this.caller, id), inflow, heldBytes: 0 };
    }
    const deployment = this.#context.deployments.peek(release);
    if (deployment) this.#route(deployment);
    else this.#after(this.#context.deployments.load(release), (loaded) => this.#route(loaded));
  }

  receive(frame: DataFrame | EndFrame): void {
    const upload = this.#upload;
    if (!upload) return;
    if (!upload.receiver.accept(frame)) {
      this.#stop(new Failure('internal', 'a part of the request body was lost'));
      return;
    }
    upload.timer?.refresh();
    this.#call?.renewDeadline();
    if (frame[0] === FRAME.data) upload.inflow.push(frame[3]);
    else {
      upload.inflow.finish();
      this.#onUploaded?.();
    }
  }

  abort(): void {
    this.answer.abandon();
  }

  whole(status: number, headers: HeaderList, body: Uint8Array | undefined): void {
    if (!this.answer.whole(status, headers, body))
      this.fail(new Failure('busy', 'the executor has no room for the response'));
  }

  stream(status: number, headers: HeaderList, body: Outflow): void {
    this.answer.stream(status, headers, body);
  }

  fail(failure: Failure): void {
    if (this.#program) this.#program.report(this.#requestId, failure, this.#call);
    else if (failure.kind === 'internal') {
      const tags = { domain: this.domain, component: '', requestId: this.#requestId };
      this.#context.services.log.write(tags, { level: 'error', source: 'host', text: failure.message });
    }
    this.answer.fail(CODES[failure.kind] ?? 'guest_failed');
  }

  traits(): number {
    return this.#traits | (this.#call && this.#call.busyMs > SLOW_MS ? TRAIT.slow : 0);
  }

  onProgress(waitMs: number): void {
    this.#call?.renewDeadline(waitMs);
  }

  onDone(status: number | undefined): void {
    this.#span?.end(status);
    if (status === undefined) this.#call?.end(new Failure('aborted', 'its answer is no longer wanted'));
    else this.#upload?.inflow.finish({ message: 'the response has ended', http: { tag: 'connection-terminated' } });
    this.#finishIfIdle();
  }

  #finishIfIdle(): void {
    if (this.#finished || this.#running || !this.answer.done) return;
    this.#finished = true;
    if (this.#upload) {
      clearTimeout(this.#upload.timer);
      this.#context.services.engine.buffers.give(this.#upload.heldBytes);
    }
    if (this.#deployment) this.#deployment.jobs--;
    this.#context.onDone(this);
  }

  #stop(failure: Failure): void {
    if (this.#call && !this.#call.ended) this.#call.end(failure);
    else this.fail(failure);
  }

  #after<T>(work: Promise<T>, next: (value: T) => void): void {
    work.then((value) => this.answer.done || next(value)).catch((error) => this.fail(ownFailure(error)));
  }

  #route(deployment: Deployment): void {
    const [, , , component, , target, , , traceparent] = this.#frame;
    const program = deployment.functions[component];
    const known = component === TRANSFORMS ? deployment.release.files.has(target) : program !== undefined;
    if (!known || deployment.release.manifest.domain !== this.domain) {
      this.fail(new Failure('internal', 'a gateway asked for something that its release does not hold'));
      return;
    }
    this.#deployment = deployment;
    this.#program = program;
    deployment.jobs++;
    if (this.#context.tracer) {
      const attributes = { 'maki.domain': this.domain, 'maki.request_id': this.#requestId };
      this.#span = this.#context.tracer.start(
        program?.path ?? 'transforms',
        'internal',
        traceparent ?? undefined,
        attributes,
      );
    }
    if (!program) this.#transform(deployment);
    else if (program.mounted) this.#awaitBody(program.mounted);
    else this.#after(program.load(), (mounted) => this.#awaitBody(mounted));
  }

  #transform(deployment: Deployment): void {
    const [, , , , , path, headers] = this.#frame;
    const mimeType = headerValue(headers, 'content-type') ?? '';
    const onCall = (call: GuestCall): void => {
      this.#adopt(call);
      if (this.answer.done) call.end(new Failure('aborted', 'its answer is no longer wanted'));
    };
    runChain(this.#context.services, deployment, { path, mimeType, requestId: this.#requestId, onCall }).then(
      ({ content, cacheable }) => {
        this.#traits = (cacheable ? TRAIT.cacheable : 0) | (content ? 0 : TRAIT.unchanged);
        this.whole(200, content ? ['content-type', content.mimeType, ...content.headers] : [], content?.bytes);
      },
      () => this.answer.fail('guest_failed'),
    );
  }

  /** A handler takes its body whole, and collecting it does not count against the time limit. Others hold a window. */
  #awaitBody(mounted: RunnableComponent): void {
    const [upload, length] = [this.#upload, this.#frame[7] as number];
    const collects = mounted.world === 'handler';
    const bytes = collects ? length : WINDOW_BYTES;
    if (upload && (bytes < 0 || !this.#context.services.engine.buffers.take(bytes))) {
      this.fail(new Failure('busy', 'the executor has no room for the request body'));
      return;
    }
    if (upload) upload.heldBytes = bytes;
    if (!upload || !collects || upload.inflow.end) {
      this.#enqueue(mounted);
      return;
    }
    upload.timer = setTimeout(
      () => this.fail(new Failure('internal', 'the request body stopped arriving')),
      CLIENT_STALL_MS,
    );
    upload.receiver.allow(length);
    this.#onUploaded = () => {
      clearTimeout(upload.timer);
      this.#enqueue(mounted);
    };
  }

  #enqueue(mounted: RunnableComponent): void {
    const call = new GuestCall(mounted.grants, this.#requestId, this.#lateMs);
    this.#adopt(call);
    this.#running = true;
    mounted.grants.scheduler.add(this.domain, () => this.#run(mounted, call));
  }

  #adopt(call: GuestCall): void {
    const [tracer, parent] = [this.#context.tracer, this.#span];
    this.#call = call;
    if (this.#deployment) this.#deployment.lastUsed = call.startedAt;
    if (!tracer || !parent) return;
    call.traceOutbound = (method, origin) =>
      tracer.start(method, 'client', parent.traceparent, { 'http.request.method': method, 'url.full': origin });
  }

  #run({ pool, world }: RunnableComponent, call: GuestCall): void {
    const [, , , , method, target, headers, given] = this.#frame;
    const [request, upload] = [{ method, target, headers }, this.#upload];
    const inline = typeof given === 'number' ? undefined : (given ?? undefined);
    const stopped = (): void => {
      this.#running = false;
      this.#finishIfIdle();
    };
    if (call.ended) {
      this.answer.fail('overloaded');
      stopped();
    } else if (world === 'handler') {
      // A handler's answer comes only when it has stopped.
      this.#running = false;
      const collected = upload?.inflow.read(upload.inflow.size);
      runHandler(
        pool,
        call,
        this.#context.services.engine.node,
        request,
        collected instanceof Uint8Array ? collected : inline,
        this,
      );
    } else {
      const inflow = upload?.inflow ?? new Inflow(call.wake);
      if (upload) inflow.onRead = (bytes) => upload.receiver.consume(bytes);
      else {
        if (inline) inflow.push(inline);
        inflow.finish();
      }
      runWasiHttp(pool, call, request, { inflow, cancel() {} }, this, stopped);
    }
  }
}
