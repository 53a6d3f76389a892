import { MAX_HOST_BUFFER_BYTES, MAX_NAME_LOOKUPS, MAX_SOCKETS } from '../../config/limits.ts';
import { type Account, type AccountLimits, type Ledger, UNIT } from '../../ledger/ledger.ts';
import { Failure } from '../sandbox/failure.ts';
import { MeteredCall } from '../sandbox/metered-call.ts';

const CALL_LIMITS: AccountLimits = {
  [UNIT.bufferBytes]: MAX_HOST_BUFFER_BYTES,
  [UNIT.sockets]: MAX_SOCKETS,
  [UNIT.lookups]: MAX_NAME_LOOKUPS,
};

/**
 * How a capability gets its state and config. It is called once for each process, with what it says it needs of that;
 * its result once for each component; and what that returns, each call of the component finds with `granted`.
 */
export type Provider<Grant = unknown> = (process: never) => (component: never) => Grant;

/** What all calls of one function or transform have in common. */
export interface CallTerms {
  domain: string;
  timeoutMs: number;
  ledger: Ledger;
  grants: ReadonlyMap<Provider, unknown>;
}

/** A call as capabilities see it. */
export class GuestCall extends MeteredCall {
  readonly requestId: string;
  readonly #terms: CallTerms;
  #account: Account | undefined;
  #waiter: (() => void) | undefined;
  #waking = false;
  #states: Map<unknown, unknown> | undefined;

  constructor(terms: CallTerms, requestId: string, lateMs = 0) {
    super(terms.timeoutMs, lateMs);
    this.#terms = terms;
    this.requestId = requestId;
  }

  /** What the host holds for the guest. It closes when the call ends. */
  get account(): Account {
    this.#account ??= this.#terms.ledger.open(this.#terms.domain, CALL_LIMITS);
    if (this.ended) this.#account.close();
    return this.#account;
  }

  granted<Grant>(provider: Provider<Grant>): Grant {
    return this.#terms.grants.get(provider) as Grant;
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

  /** Puts bytes that the host keeps for the guest on the account, or throws the `Failure` that says why not. */
  charge(bytes: number): void {
    if (bytes === 0 || this.ended || this.account.take(UNIT.bufferBytes, bytes)) return;
    throw this.account.shortageOf(UNIT.bufferBytes, bytes) === 'account'
      ? new Failure('memory', `it made the host hold more than ${MAX_HOST_BUFFER_BYTES} bytes`)
      : new Failure('busy', 'the executor has no room for more buffers');
  }

  /** The same for bytes that arrive while the guest is not running. If they do not fit, it ends the call. */
  chargeArrival(bytes: number): boolean {
    try {
      this.charge(bytes);
    } catch (failure) {
      this.end(failure as Failure);
    }
    return !this.ended;
  }

  refund(bytes: number): void {
    this.#account?.give(UNIT.bufferBytes, bytes);
  }

  override end(failure: Failure | undefined, result?: unknown): void {
    this.#account?.close();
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
