import ipaddr from 'ipaddr.js';
import type { NetRule } from '../../../config/network.ts';

type Address = ipaddr.IPv4 | ipaddr.IPv6;

/** The operator's rules. The same for HTTP, TCP and UDP. */
export interface Policy {
  rules: NetRule[];
  /** The node's NATS and admin ports, which only a rule that names them opens. */
  ownPorts: ReadonlySet<number>;
}

const GLOBAL_UNICAST = ipaddr.IPv6.parseCIDR('2000::/3');
const NAT64 = ipaddr.IPv6.parseCIDR('64:ff9b::/96');
const SIX_TO_FOUR = ipaddr.IPv6.parseCIDR('2002::/16');

/** The IPv4 address that packets to `address` end up at, if it wraps one. */
function unwrap(address: Address): Address {
  if (!(address instanceof ipaddr.IPv6)) return address;
  const bytes = address.toByteArray();
  if (address.isIPv4MappedAddress() || address.match(NAT64)) return ipaddr.fromByteArray(bytes.slice(12));
  return address.match(SIX_TO_FOUR) ? ipaddr.fromByteArray(bytes.slice(2, 6)) : address;
}

function isPublic(address: Address): boolean {
  return address.range() === 'unicast' && (address instanceof ipaddr.IPv4 || address.match(GLOBAL_UNICAST));
}

/** With no `port`, says whether any port of the address is open. */
export function allows({ rules, ownPorts }: Policy, ip: string, port?: number): boolean {
  const given = ipaddr.parse(ip);
  const target = unwrap(given);
  if (port === 0) return false;
  if (isPublic(target)) return true;
  return rules.some((rule) => {
    const base = ipaddr.parse(rule.address);
    const inRange = [given, target].some((it) => it.kind() === base.kind() && it.match(base, rule.bits));
    return inRange && (port === undefined || (rule.port === undefined ? !ownPorts.has(port) : rule.port === port));
  });
}

/** The value of `--allow-net` that opens exactly this address. */
export function ruleFor(ip: string, port?: number): string {
  const range = `${ip}/${ip.includes(':') ? 128 : 32}`;
  return port === undefined ? range : `${range}:${port}`;
}
