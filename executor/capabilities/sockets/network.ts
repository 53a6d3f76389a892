import ipaddr from 'ipaddr.js';
import { codeOf } from '../../../config/errors.ts';
import { GuestError } from '../../sandbox/failure.ts';
import type * as wit from '../generated/interfaces/wasi-sockets-network.js';
import { type GuestCall, Resource } from '../guest-call.ts';
import { DENIED, Dialer } from '../network/reach.ts';

export type AddressFamily = wit.IpAddressFamily;
export type IpAddress = wit.IpAddress;
export type SocketAddress = wit.IpSocketAddress;

/** A getter and a setter for each option. */
type Accessors<Options> = { [Name in keyof Options]: () => Options[Name] } & {
  [Name in keyof Options & string as `set${Capitalize<Name>}`]: (value: Options[Name]) => void;
};

export class NetworkHandle extends Resource {}

const ERROR_CODES: Record<string, string> = {
  [DENIED]: 'access-denied',
  EACCES: 'access-denied',
  EPERM: 'access-denied',
  EAFNOSUPPORT: 'not-supported',
  EADDRINUSE: 'address-in-use',
  EADDRNOTAVAIL: 'address-not-bindable',
  ETIMEDOUT: 'timeout',
  EMFILE: 'new-socket-limit',
  ENFILE: 'new-socket-limit',
  EHOSTUNREACH: 'remote-unreachable',
  ENETUNREACH: 'remote-unreachable',
  ECONNREFUSED: 'connection-refused',
  ECONNRESET: 'connection-reset',
  ECONNABORTED: 'connection-aborted',
  EMSGSIZE: 'datagram-too-large',
  ENOTFOUND: 'name-unresolvable',
  EAI_AGAIN: 'temporary-resolver-failure',
  EAI_FAIL: 'permanent-resolver-failure',
};

export function socketError(error: unknown): GuestError {
  return new GuestError(ERROR_CODES[codeOf(error) ?? ''] ?? 'unknown');
}

export function toIpAddress(ip: string): IpAddress {
  const parsed = ipaddr.parse(ip);
  return parsed instanceof ipaddr.IPv4
    ? { tag: 'ipv4', val: parsed.octets as wit.Ipv4Address }
    : { tag: 'ipv6', val: parsed.parts as wit.Ipv6Address };
}

export function toSocketAddress(ip: string, port: number): SocketAddress {
  const { tag, val } = toIpAddress(ip);
  return { tag, val: { port, address: val, flowInfo: 0, scopeId: 0 } } as SocketAddress;
}

export function ipOf({ tag, val }: SocketAddress): string {
  return tag === 'ipv4' ? val.address.join('.') : new ipaddr.IPv6([...val.address]).toRFC5952String();
}

const isUnspecified = ({ val }: SocketAddress): boolean => val.address.every((part) => part === 0);

/** What TCP and UDP sockets have in common. Options are kept and read back, but the system's defaults apply. */
export abstract class Socket extends Resource {
  protected readonly family: AddressFamily;
  readonly #freePlace: (() => void) | undefined;
  readonly #options = new Map<string, unknown>();

  constructor(call: GuestCall, family: AddressFamily) {
    super(call);
    this.family = family;
    this.#freePlace = call.state(Dialer).takeSocket();
    if (this.#freePlace) return;
    call.forget(this);
    throw new GuestError('new-socket-limit');
  }

  override close(): void {
    this.#freePlace?.();
  }

  /** A base class whose sockets have these options, given with their defaults. */
  static withOptions<Options extends object>(
    defaults: Options,
  ): new (
    call: GuestCall,
    family: AddressFamily,
  ) => Socket & Accessors<Options> {
    class WithOptions extends Socket {}
    for (const [name, initial] of Object.entries(defaults)) {
      Object.assign(WithOptions.prototype, {
        [name](this: Socket): unknown {
          return this.#options.get(name) ?? initial;
        },
        [`set${name[0].toUpperCase()}${name.slice(1)}`](this: Socket, value: unknown): void {
          if (value === 0 || value === 0n) throw new GuestError('invalid-argument');
          this.#options.set(name, value);
        },
      });
    }
    return WithOptions as never;
  }

  addressFamily(): AddressFamily {
    return this.family;
  }

  /** Returns the address and port to dial, if the guest may. */
  checkRemote(remote: SocketAddress): [ip: string, port: number] {
    if (remote.tag !== this.family || remote.val.port === 0 || isUnspecified(remote)) {
      throw new GuestError('invalid-argument');
    }
    const ip = ipOf(remote);
    if (!this.call.state(Dialer).mayDial(ip, remote.val.port)) throw new GuestError('access-denied');
    return [ip, remote.val.port];
  }

  /** A guest cannot choose where it is reached: only "any address, any port" is accepted. */
  protected checkLocal(local: SocketAddress): void {
    if (local.tag !== this.family) throw new GuestError('invalid-argument');
    if (local.val.port !== 0 || !isUnspecified(local)) throw new GuestError('access-denied');
  }
}
