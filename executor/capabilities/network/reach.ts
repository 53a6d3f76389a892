import { MAX_EXECUTOR_SOCKETS, MAX_NAME_LOOKUPS, MAX_SOCKETS } from '../../../config/limits.ts';
import { type HostRule, hostMatches, parseHostRule, withPort } from '../../../config/network.ts';
import { type Ledger, UNIT } from '../../../ledger/ledger.ts';
import type { GuestCall } from '../guest-call.ts';
import { GuestLog } from '../logging/guest-log.ts';
import { Names, TooManyLookups } from './names.ts';
import { allows, type Policy, ruleFor } from './policy.ts';

interface Reach {
  policy: Policy;
  names: Names;
  /** The component's `allowed_hosts`. Without them, the operator's policy alone decides. */
  hosts: HostRule[] | undefined;
}

export function provideReach({ policy, ledger }: { policy: Policy; ledger: Ledger }) {
  const names = new Names(ledger);
  return ({ settings }: { settings: { allowedHosts?: string[] } }): Reach => ({
    policy,
    names,
    hosts: settings.allowedHosts?.flatMap((text) => parseHostRule(text) ?? []),
  });
}

export const DENIED = 'MAKI_DENIED';
const TOO_MANY_SOCKETS = `refused a connection: a call may have ${MAX_SOCKETS} sockets and outbound requests open. Read or drop the earlier ones`;
const NO_SOCKETS_LEFT = `refused a connection: the domain has used its share of the executor's ${MAX_EXECUTOR_SOCKETS} sockets`;

function coded(code: string): Error {
  return Object.assign(new Error(code), { code });
}

/** One call's use of the network. Every address that a guest dials has passed through here. */
export class Dialer {
  readonly #call: GuestCall;
  readonly #reach: Reach;
  /** For each address that a lookup gave the guest, the names that it asked for. */
  readonly #namesOf = new Map<string, Set<string>>();

  constructor(call: GuestCall) {
    this.#call = call;
    this.#reach = call.granted(provideReach);
  }

  /** Takes a place for a socket or an outbound request. Returns the function that frees it, or undefined if full. */
  takeSocket(): (() => void) | undefined {
    const { account } = this.#call;
    if (!account.take(UNIT.sockets)) {
      const isOwnLimit = account.shortageOf(UNIT.sockets, 1) === 'account';
      this.#call.state(GuestLog).warnOnce(isOwnLimit ? TOO_MANY_SOCKETS : NO_SOCKETS_LEFT);
      return undefined;
    }
    let held = true;
    return () => {
      if (!held) return;
      held = false;
      account.give(UNIT.sockets);
    };
  }

  /** The addresses of `name` that the guest may dial, on `port` if given. Rejects with a system code or `DENIED`. */
  async resolve(name: string, port?: number): Promise<string[]> {
    if (!this.#listed([name], port)) throw coded(DENIED);
    const { account } = this.#call;
    if (!account.take(UNIT.lookups)) {
      this.#call.state(GuestLog).warnOnce(`refused a name lookup: a call may wait for ${MAX_NAME_LOOKUPS} at once`);
      throw coded('EAI_AGAIN');
    }
    const found = await this.#reach.names
      .resolve(account.domain, name)
      .catch((error) => {
        if (error instanceof TooManyLookups)
          this.#call.state(GuestLog).warnOnce(`refused a name lookup: ${error.message}`);
        throw error;
      })
      .finally(() => account.give(UNIT.lookups));
    const open = found.filter((ip) => allows(this.#reach.policy, ip, port));
    if (open.length === 0) {
      this.#denyAddress(found[0], port, name);
      throw coded(DENIED);
    }
    if (this.#reach.hosts) for (const ip of open) this.#namesOf.set(ip, (this.#namesOf.get(ip) ?? new Set()).add(name));
    return open;
  }

  mayDial(ip: string, port: number): boolean {
    if (!this.#listed([...(this.#namesOf.get(ip) ?? []), ip], port)) return false;
    if (allows(this.#reach.policy, ip, port)) return true;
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
