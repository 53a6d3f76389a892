import ipaddr from 'ipaddr.js';
import type { GatewaySettings } from '../../config/settings.ts';
import { type Account, type Ledger, UNIT, type Unit } from '../../ledger/ledger.ts';
import { isTrusted } from '../routing/client.ts';

/** A client usually has all of an IPv6 network to itself: the first four of an address's eight parts. */
const IPV6_NETWORK_PARTS = 4;

/** The name under which the ledger counts an address. No domain has a space in it. */
export function clientKey(address: string): string {
  const parsed = ipaddr.process(address);
  return `client ${parsed instanceof ipaddr.IPv6 ? parsed.parts.slice(0, IPV6_NETWORK_PARTS).join(':') : parsed}`;
}

/** Caps what one client address has open. Each method returns the account to close, or undefined at the cap. */
export class Addresses {
  readonly #ledger: Ledger;
  readonly #settings: GatewaySettings;

  constructor(ledger: Ledger, settings: GatewaySettings) {
    this.#ledger = ledger;
    this.#settings = settings;
  }

  admitRequest(address: string): Account | undefined {
    return this.#admit(address, UNIT.requests, 1);
  }

  /** A trusted proxy's connections carry many clients, and are not counted. */
  admitConnection(peer: string): Account | undefined {
    return this.#admit(peer, UNIT.connections, isTrusted(peer, this.#settings.trustedProxies) ? 0 : 1);
  }

  #admit(address: string, unit: Unit, amount: number): Account | undefined {
    const account = this.#ledger.open(clientKey(address));
    return account.take(unit, amount) ? account : void account.close();
  }
}
