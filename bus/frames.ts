import { Packr } from 'msgpackr';
import type { HeaderList } from './headers.ts';
import { isProcessId } from './subjects.ts';

/** Raised only for a change that older processes cannot ignore. New frame types and trailing fields are not one. */
const PROTOCOL = 1;

export const FRAME = {
  call: 0,
  response: 1,
  failure: 2,
  accepted: 3,
  data: 4,
  end: 5,
  credit: 6,
  abort: 7,
  ping: 8,
  pong: 9,
} as const;
type Type = typeof FRAME;

/** In place of a body: it follows in data frames, with this length, or `UNKNOWN_LENGTH`. */
export type BodyOrLength = Uint8Array | number | null;
export const UNKNOWN_LENGTH = -1;

/** The `component` of a call that asks for a file's transforms. Its target is then the file's path. */
export const TRANSFORMS = -1;

export type CallFrame = [
  type: Type['call'],
  id: number,
  release: string,
  /** The position of a function in the release's manifest, or `TRANSFORMS`. */
  component: number,
  method: string,
  target: string,
  headers: HeaderList,
  body: BodyOrLength,
  /** The context of the gateway's span, if it traces. */
  traceparent: string | null,
];

export const TRAIT = {
  /** The result depends only on the release, the node and the file. */
  cacheable: 1,
  /** No transform changed the file, so no body is sent. */
  unchanged: 2,
  /** The call was slow, so others like it are better spread over executors than batched. */
  slow: 4,
} as const;

export type ResponseFrame = [
  type: Type['response'],
  id: number,
  status: number,
  headers: HeaderList,
  body: BodyOrLength,
  traits: number,
];

/** `elsewhere` promises that the call has not run, and asks the gateway to offer it to any executor. */
export type CallFailureCode = 'guest_failed' | 'time_limit' | 'overloaded' | 'elsewhere';

/** Offsets make a lost frame noticed: NATS drops messages while a client reconnects. */
export type DataFrame = [type: Type['data'], id: number, offset: number, bytes: Uint8Array];
export type EndFrame = [type: Type['end'], id: number, length: number];
/** The sender may go on up to this offset. */
export type CreditFrame = [type: Type['credit'], id: number, limit: number];
export type StreamFrame = DataFrame | EndFrame | CreditFrame;

export type ToExecutor =
  CallFrame | StreamFrame | [type: Type['abort'], id: number] | [type: Type['ping'], round: number];
export type ToGateway =
  | ResponseFrame
  | StreamFrame
  | [type: Type['failure'], id: number, code: CallFailureCode]
  /** Tells which executor has a call that it did not answer at once. */
  | [type: Type['accepted'], id: number]
  | [type: Type['pong'], round: number];

export interface Batch<Frame> {
  sender: string;
  /** By the sender's monotonic clock, in milliseconds. */
  sentAt: number;
  frames: Frame[];
}

const packr = new Packr({ useRecords: false });

export function encodeBatch(sender: string, frames: unknown[]): Uint8Array {
  return packr.pack([PROTOCOL, sender, Math.round(performance.now()), frames]);
}

/** Undefined if the message is not a batch of this protocol. Bodies are views of `bytes`. */
export function decodeBatch<Frame>(bytes: Uint8Array): Batch<Frame> | undefined {
  try {
    const [protocol, sender, sentAt, frames] = packr.unpack(bytes);
    const valid =
      protocol === PROTOCOL && isProcessId(sender) && typeof sentAt === 'number' && frames.every(Array.isArray);
    return valid ? { sender, sentAt, frames } : undefined;
  } catch {
    return undefined;
  }
}

/** The id that clients and logs see. */
export function requestIdOf(gateway: string, id: number): string {
  return `${gateway}-${id.toString(36)}`;
}

/** An upper bound on the encoded size of a frame with these parts. */
export function frameBytes(headers: HeaderList, body: BodyOrLength, text = ''): number {
  let characters = text.length;
  for (const part of headers) characters += part.length + 2;
  return 256 + 3 * characters + (typeof body === 'object' ? (body?.length ?? 0) : 0);
}
