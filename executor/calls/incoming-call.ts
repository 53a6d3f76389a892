import type { Account } from '../../ledger/ledger.ts';
import type { GuestCall } from '../capabilities/guest-call.ts';
import type { Failure } from '../sandbox/failure.ts';
import type { GuestRequest, Responder } from '../worlds/world.ts';

/** A call as its source hands it over. Nothing that runs it knows where it came from, or where its response goes. */
export interface IncomingCall {
  readonly domain: string;
  readonly release: string;
  /** The position of a function in the release's manifest. Without one, the file at the target is to be transformed. */
  readonly function: number | undefined;
  readonly request: GuestRequest;
  readonly responder: Responder;
  readonly requestId: string;
  readonly traceparent: string | undefined;
  /** How much of the time limit was spent before it arrived. */
  readonly lateMs: number;
  /** Whether no client waits for it, so that it may wait for the thread. */
  readonly isBackground?: boolean;
  /** For what is held on its behalf outside any guest. The source closes it. */
  readonly account: Account;
  /** False once its response is complete, or nobody waits for it any more. */
  readonly wanted: boolean;
  /** Names the guest that now runs for it. The source may end that, or extend its time while a body flows. */
  follow(call: GuestCall): void;
  /** Says what to make of the transformed file that follows. */
  describeTransformed(result: { cacheable: boolean; unchanged: boolean }): void;
  /** Refuses the call, or breaks its response off. A response that is complete stands. */
  fail(failure: Failure): void;
  /** Sets the listener that gets the response's status when it has left, or undefined if it never will. */
  onAnswered(listener: (status: number | undefined) => void): void;
}
