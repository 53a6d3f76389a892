import type { SendHandle } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { codeOf, messageOf, UserError } from '../../config/errors.ts';
import { withPort } from '../../config/network.ts';
import type { Exchange, Observer } from '../http/exchange.ts';
import type { Addresses } from '../traffic/addresses.ts';
import type { Upgrades } from './upgrades.ts';

export interface ListenOptions {
  host: string;
  port: number;
  /** The flag that chooses the port, for messages. */
  flag: string;
  /** Whether the node's other gateways listen on it too. The kernel then deals connections out among them. */
  shared?: boolean;
  /** The listening socket of the gateway that this one replaces. */
  descriptor?: number;
  observer: Observer;
  /** Set if the connections of one address are capped. */
  addresses?: Addresses;
  handle(exchange: Exchange): void;
  upgrades?: Upgrades;
}

export interface Listener {
  kind: 'uWebSockets.js' | 'node:http';
  port: number;
  /** Its socket, where Node holds that, for a successor. */
  handle?: SendHandle;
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

/** Throws unless nothing at all listens there, which a shared listener would not notice. Returns the port, also for 0. */
export async function checkPortIsFree({
  host,
  port,
  flag,
}: Pick<ListenOptions, 'host' | 'port' | 'flag'>): Promise<number> {
  const probe = createServer((socket) => socket.destroy()).listen(port, host);
  await once(probe, 'listening').catch((error) => {
    throw listenError(error, host, port, flag);
  });
  const found = (probe.address() as AddressInfo).port;
  await once(probe.close(), 'close');
  return found;
}

export function peerOf(socket: Socket): string {
  return socket.remoteAddress?.replace(/^::ffff:(?=\d+\.)/, '') ?? '0.0.0.0';
}
