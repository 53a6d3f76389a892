import { canonicalHost } from '../../../config/network.ts';
import { GuestError } from '../../sandbox/failure.ts';
import { type GuestCall, Resource } from '../guest-call.ts';
import { Pollable } from '../io/poll.ts';
import { Dialer } from '../network/reach.ts';
import { type IpAddress, socketError, toIpAddress } from './network.ts';

export class ResolveAddressStream extends Resource {
  #answer: IpAddress[] | GuestError | undefined;

  constructor(call: GuestCall, host: string) {
    super(call);
    const settle = (answer: IpAddress[] | GuestError): void => {
      this.#answer = answer;
      call.wake();
    };
    call
      .state(Dialer)
      .resolve(host)
      .then((found) => found.map(toIpAddress))
      .then(settle, (error) => settle(socketError(error)));
  }

  resolveNextAddress(): IpAddress | undefined {
    if (Array.isArray(this.#answer)) return this.#answer.shift();
    throw this.#answer ?? new GuestError('would-block');
  }

  subscribe(): Pollable {
    return new Pollable(this.call, () => this.#answer !== undefined);
  }
}

export function resolveAddresses(call: GuestCall, _network: unknown, name: string): ResolveAddressStream {
  const host = canonicalHost(name);
  if (!host) throw new GuestError('invalid-argument');
  return new ResolveAddressStream(call, host);
}
