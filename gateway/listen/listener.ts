import { codeOf, messageOf, UserError } from '../../config/errors.ts';
import { withPort } from '../../config/network.ts';
import type { Exchange, Observer } from '../http/exchange.ts';
import type { Addresses } from '../traffic/addresses.ts';

export interface ListenOptions {
  host: string;
  port: number;
  observer: Observer;
  /** Set if the connections of one address are capped. */
  addresses?: Addresses;
  handle(exchange: Exchange): void;
}

export interface Listener {
  kind: 'uWebSockets.js' | 'node:http';
  port: number;
  /** Accepts no more connections. Those that are open go on. */
  stop(): void;
}

export function listenError(error: unknown, host: string, port: number, flag: string): UserError {
  const reasons: Record<string, string> = {
    EADDRINUSE: `port ${port} is already in use. Stop what holds it, or choose another with ${flag}.`,
    EACCES: `this user may not open port ${port}. Choose one above 1023 with ${flag}, or grant CAP_NET_BIND_SERVICE.`,
    EADDRNOTAVAIL: 'this machine has no such address.',
  };
  return new UserError(`cannot listen on ${withPort(host, port)}: ${reasons[codeOf(error) ?? ''] ?? messageOf(error)}`);
}
