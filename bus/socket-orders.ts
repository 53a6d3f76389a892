// What executors ask of the gateways that hold WebSockets, and what those answer.
import { randomBytes } from 'node:crypto';
import { Packr } from 'msgpackr';

/** Raised only for a change that older gateways cannot ignore. */
const PROTOCOL = 1;

export interface SocketMessage {
  bytes: Uint8Array;
  isText: boolean;
}

export type SocketOrder =
  | ({ do: 'send'; socket: string } & SocketMessage)
  | { do: 'close'; socket: string; code: number; reason: string }
  | { do: 'join' | 'leave'; socket: string; topic: string }
  | ({ do: 'broadcast'; topic: string; except?: string } & SocketMessage);

/** With `full`, the socket has as many topics as it may. */
export type SocketAnswer = 'done' | 'closed' | 'full';

const packr = new Packr({ useRecords: false });

export const encodeOrder = (order: SocketOrder): Uint8Array => packr.pack([PROTOCOL, order]);

export function decodeOrder(bytes: Uint8Array): SocketOrder | undefined {
  try {
    const [protocol, order] = packr.unpack(bytes);
    return protocol === PROTOCOL ? order : undefined;
  } catch {
    return undefined;
  }
}

/** It names its gateway, and cannot be guessed from another. */
export const newSocketId = (gateway: string): string => gateway + randomBytes(10).toString('hex');

export const gatewayOfSocket = (id: string): string | undefined => /^([\da-f]{12})[\da-f]{20}$/.exec(id)?.[1];
