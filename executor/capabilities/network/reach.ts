import { MAX_NAME_LOOKUPS, MAX_SOCKETS } from '../../../config/limits.ts';
import { type HostRule, hostMatches, withPort } from '../../../config/network.ts';
import type { GuestCall } from '../capability.ts';
import { GuestLog } from '../logging/guest-log.ts';
import type { Network } from './network.ts';
import { allows, ruleFor } from './policy.ts';

export interface Reach {
  network: Network;
  /** The component's `allowed_hosts`. Without them, the operator's policy alone decides. */
  hosts: HostRule[] | undefined;
}

export const DENIED = 'MAKI_DENIED';

function coded(code: string): Error {
  return Object.assign(new Error(code), { code });
}

/** One call's use of the network. Every address that a guest dials has passed through here. */
export class Dialer {
  readonly #call: GuestCall;
  readonly #reach: Reach;
  /** For each address that a lookup gave the guest, the names that it asked for. */
  readonly #namesOf = new Map<string, Set<string>>();
  #lookups = 0;
  #sockets = 0;

  constructor(call: GuestCall) {
    this.#call = call;
    this.#reach = call.grants.reach;
  }

  /** Takes a place for a socket or an outbound request. Returns the function that frees it, or undefined if full. */
  takeSocket(): (() => void) | undefined {
    const { sockets } = this.#reach.network;
    if (this.#sockets >= MAX_SOCKETS || !sockets.take()) return undefined;
    this.#sockets++;
    let held = true;
    return () => {
      if (!held) return;
      held = false;
      this.#sockets--;
      sockets.give();
    };
  }

  /** The addresses of `name` that the guest may dial, on `port` if given. Rejects with a system code or `DENIED`. */
  async resolve(name: string, port?: number): Promise<string[]> {
    if (!this.#listed([name], port)) throw coded(DENIED);
    if (this.#lookups >= MAX_NAME_LOOKUPS) throw coded('EAI_AGAIN');
    this.#lookups++;
    const found = await this.#reach.network.resolve(name).finally(() => this.#lookups--);
    const open = found.filter((ip) => allows(this.#reach.network.policy, ip, port));
    if (open.length === 0) {
      this.#denyAddress(found[0], port, name);
      throw coded(DENIED);
    }
    if (this.#reach.hosts) for (const ip of open) this.#namesOf.set(ip, (this.#namesOf.get(ip) ?? new Set()).add(name));
    return open;
  }

  mayDial(ip: string, port: number): boolean {
    if (!this.#listed([...(this.#namesOf.get(ip) ?? []), ip], port)) return false;
    if (allows(this.#reach.network.policy, ip, port)) return true;
    this.#denyAddress(ip, port, ip);
    return false;
  }

  #listed(names: string[], port: number | undefined): boolean {
    const { hosts } = this.#reach;
    if (!hosts || hosts.some((rule) => names.some((name) => hostMatches(rule, name, port)))) return true;
    const wanted = withPort(names[0], port);
    this.#log(`denied ${wanted}. To allow it, add ${JSON.stringify(wanted)} to allowed_hosts in makiatto.toml.`);
    return false;
  }

  #denyAddress(ip: string, port: number | undefined, name: string): void {
    const wanted = withPort(name, port);
    this.#log(
      `denied ${wanted}: ${ip} is not public. To allow it, start the node with --allow-net ${ruleFor(ip, port)}`,
    );
  }

  #log(text: string): void {
    this.#call.state(GuestLog).add({ level: 'warn', source: 'host', text });
  }
}
