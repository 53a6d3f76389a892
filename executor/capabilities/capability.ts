import { MAX_HOST_BUFFER_BYTES } from '../../config/limits.ts';
import { Failure } from '../sandbox/failure.ts';
import type { HostInterface } from '../sandbox/host.ts';
import { type CallOptions, MeteredCall } from '../sandbox/metered-call.ts';
import type { FileView } from './filesystem/view.ts';
import type { Store } from './keyvalue/store.ts';
import type { GuestLine } from './logging/guest-log.ts';
import type { Reach } from './network/reach.ts';
import type { Quota } from './quota.ts';

/** Host interfaces, by family. */
export type Capability = Record<string, HostInterface<GuestCall>>;

/** What all calls of one function or transform may use. */
export interface Grants extends CallOptions {
  /** The component's own env, which `wasi:config` shows. */
  settings: [string, string][];
  /** Its environment variables: the same, and perhaps the node's context. */
  env: [string, string][];
  files: FileView;
  reach: Reach;
  store: Store | undefined;
  /** The executor's bytes for what the host holds on behalf of guests. */
  buffers: Quota;
  log(call: GuestCall, line: GuestLine): void;
}

/** Notes an outbound request in a trace. */
export type OutboundTracer = (method: string, origin: string) => { traceparent: string; end(status?: number): void };

export class GuestCall extends MeteredCall {
  readonly grants: Grants;
  readonly requestId: string;
  traceOutbound: OutboundTracer | undefined;
  #bufferedBytes = 0;
  #waiter: (() => void) | undefined;
  #waking = false;
  #states: Map<unknown, unknown> | undefined;

  constructor(grants: Grants, requestId: string, lateMs = 0) {
    super(grants, lateMs);
    this.grants = grants;
    this.requestId = requestId;
  }

  /** A capability's own state for this call, made at first use. */
  state<T>(type: new (call: GuestCall) => T): T {
    this.#states ??= new Map();
    if (!this.#states.has(type)) this.#states.set(type, new type(this));
    return this.#states.get(type) as T;
  }

  /** Gives what `attempt` returns, once that is not undefined. It is tried now, and again at every `wake`. */
  until<T>(attempt: () => T | undefined): T | Promise<T> {
    return (
      attempt() ??
      new Promise<T>((resolve, reject) => {
        this.#waiter = () => {
          try {
            const value = attempt();
            if (value === undefined) return;
            resolve(value);
          } catch (error) {
            reject(error);
          }
          this.#waiter = undefined;
        };
      })
    );
  }

  /** Says that something the guest may be waiting for has happened. */
  readonly wake = (): void => {
    const waiter = this.#waiter;
    if (!waiter || this.#waking || this.ended) return;
    this.#waking = true;
    waiter();
    this.#waking = false;
  };

  /** Accounts for bytes that the host keeps for the guest. Negative `bytes` give them back. */
  buffer(bytes: number): void {
    if (this.ended) return;
    if (bytes > 0 && this.#bufferedBytes + bytes > MAX_HOST_BUFFER_BYTES) {
      throw new Failure('memory', `it made the host hold more than ${MAX_HOST_BUFFER_BYTES} bytes`);
    }
    if (!this.grants.buffers.take(bytes)) throw new Failure('busy', 'the executor has no room for more buffers');
    this.#bufferedBytes += bytes;
  }

  override end(failure: Failure | undefined, result?: unknown): void {
    this.grants.buffers.give(this.#bufferedBytes);
    this.#bufferedBytes = 0;
    super.end(failure, result);
  }
}

/** Something a guest holds a handle to. It lives until the guest drops it or the call ends. */
export abstract class Resource {
  protected readonly call: GuestCall;

  constructor(call: GuestCall) {
    this.call = call;
    call.hold(this);
  }

  /** Frees what it holds. Called at most once. */
  close(): void {}
}
