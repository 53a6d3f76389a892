import type { SocketMessage } from '../../bus/socket-orders.ts';

/** An open WebSocket, whichever listener holds it. Nothing may be called once it has closed. */
export interface Wire {
  /** Returns how many bytes are now waiting for the client to read. */
  send(messages: SocketMessage[]): number;
  unsentBytes(): number;
  close(code: number, reason: string): void;
  /** Ends the connection with no close frame. */
  cut(): void;
}

export interface WireEvents {
  /** It may keep the bytes. */
  onMessage(message: SocketMessage): void;
  onClose(code: number, reason: string): void;
}

export const CLOSE = {
  goingAway: 1001,
  noCode: 1005,
  abnormal: 1006,
  policy: 1008,
  tooLarge: 1009,
  tryLater: 1013,
} as const;

/** Whether the request's headers are those of a handshake by RFC 6455. */
export function isHandshake(header: (name: string) => string | undefined): boolean {
  return (
    header('upgrade')?.toLowerCase() === 'websocket' &&
    /\bupgrade\b/i.test(header('connection') ?? '') &&
    header('sec-websocket-version') === '13' &&
    /^[\dA-Za-z+/]{22}==$/.test(header('sec-websocket-key') ?? '')
  );
}
