import type { HeaderList } from './headers.ts';

/** In place of a body: it follows in data frames, with this length, or `UNKNOWN_LENGTH`. */
export type BodyOrLength = Uint8Array | number | null;
export const UNKNOWN_LENGTH = -1;

/** The `component` of a call that asks for a file's transforms. Its target is then the file's path. */
export const TRANSFORMS = -1;

export interface CallFrame {
  type: 'call';
  id: number;
  release: string;
  /** The position of a function in the release's manifest, or `TRANSFORMS`. */
  component: number;
  method: string;
  target: string;
  headers: HeaderList;
  body: BodyOrLength;
  /** The context of the gateway's span, if it traces. */
  traceparent: string | null;
  /** Only on a subject that names no domain. */
  domain?: string;
  /** Whether the gateway has set the headers of an event. Older ones pass a client's on. */
  vouched?: boolean;
}

export const TRAIT = {
  /** The result depends only on the release, the node and the file. */
  cacheable: 1,
  /** No transform changed the file, so no body is sent. */
  unchanged: 2,
  /** The call was slow, so others like it are better spread over executors than batched. */
  slow: 4,
} as const;

export interface ResponseFrame {
  type: 'response';
  id: number;
  status: number;
  headers: HeaderList;
  body: BodyOrLength;
  traits: number;
}

/** `elsewhere` promises that the call has not run, and asks the gateway to offer it to any executor. */
export type CallFailureCode = 'guest_failed' | 'time_limit' | 'overloaded' | 'elsewhere';

/** Offsets make a lost frame noticed: NATS drops messages while a client reconnects. */
export type BodyFrame =
  { type: 'data'; id: number; offset: number; bytes: Uint8Array } | { type: 'end'; id: number; offset: number };

/** A credit lets the sender go on up to the offset `limit`. */
export type StreamFrame = BodyFrame | { type: 'credit'; id: number; limit: number };

/** Where a gateway listens for an executor's lane. Each end sends its secret first. */
export interface LaneOffer {
  type: 'lane';
  version: number;
  name: string;
  gatewaySecret: Uint8Array;
  executorSecret: Uint8Array;
}

export type ToExecutor =
  CallFrame | StreamFrame | LaneOffer | { type: 'abort'; id: number } | { type: 'ping'; round: number };

export type ToGateway =
  | ResponseFrame
  | StreamFrame
  | { type: 'failure'; id: number; code: CallFailureCode }
  /** Tells which executor has a call that it did not answer at once. */
  | { type: 'accepted'; id: number }
  | { type: 'pong'; round: number };

export type Frame = ToExecutor | ToGateway;

/** The id that clients and logs see. */
export function requestIdOf(gateway: string, id: number): string {
  return `${gateway}-${id.toString(36)}`;
}
