import { MAX_HANDLES } from '../../config/limits.ts';

export type FailureKind = 'trap' | 'exit' | 'memory' | 'timeout' | 'busy' | 'aborted' | 'response' | 'internal';

/** Why a call ended without a result. A guest never sees one. */
export class Failure extends Error {
  override name = 'Failure';
  readonly kind: FailureKind;
  /** The wasm frames of a trap, innermost first. */
  frames: string[] = [];

  constructor(kind: FailureKind, message: string) {
    super(message);
    this.kind = kind;
  }
}

/** The call was never started, because it could not have finished in time. */
export class QueueRefusal extends Failure {
  constructor() {
    super('busy', 'more calls are waiting than can finish within its time limit');
  }
}

export function trap(message: string): Failure {
  return new Failure('trap', message);
}

export function tooManyHandles(): Failure {
  return trap(`more than ${MAX_HANDLES} handles are open`);
}

/** The `err` case of a host function's result, which the guest sees and may handle. Not an Error: it needs no stack. */
export class GuestError {
  readonly payload: unknown;

  constructor(payload?: unknown) {
    this.payload = payload;
  }
}

/** Reads whatever came out of a guest as a trap. */
export function asFailure(thrown: unknown): Failure {
  if (thrown instanceof Failure) return thrown;
  if (!(thrown instanceof Error)) return trap('uncaught exception');
  const failure = trap(thrown.message);
  const frames = (thrown.stack ?? '').split('\n').filter((line) => line.includes('wasm-function['));
  failure.frames = frames.map((line) => line.replace(/^\s*at /, '').replace(/wasm:\/\/wasm\/[^:]*:/, ''));
  return failure;
}

/** Reads an error from outside the guest as our own fault. */
export function ownFailure(thrown: unknown): Failure {
  return thrown instanceof Failure
    ? thrown
    : new Failure('internal', thrown instanceof Error ? thrown.message : String(thrown));
}

/** For the log. `starved` says whether the guest was refused memory before it failed. */
export function describeFailure(failure: Failure, starved: boolean, limitMb: number | undefined): string {
  const cause = failure.kind === 'trap' ? `it trapped: ${failure.message}` : failure.message;
  return starved ? `${cause}, after it was refused memory (its limit is ${limitMb} MB; see max_memory_mb)` : cause;
}
