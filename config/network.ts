import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import ipaddr from 'ipaddr.js';
import { UserError } from './errors.ts';

/** An address range, as `--allow-net` and `--trusted-proxy` give it. */
export interface NetRule {
  address: string;
  bits: number;
  port?: number;
}

/** An entry of `allowed_hosts`. `host` is canonical, or `*`, or `*.` and a canonical name. */
export interface HostRule {
  host: string;
  port?: number;
}

/** A name in lower-case ASCII with no trailing dot, or an address in its shortest form. Undefined if it is neither. */
export function canonicalHost(text: string): string | undefined {
  const bare = text.replace(/^\[(.*)\]$/, '$1');
  if (isIP(bare) === 6) return bare.includes('%') ? undefined : ipaddr.IPv6.parse(bare).toRFC5952String();
  if (/[\s/\\?#%@:]/.test(text)) return undefined;
  const name = domainToASCII(text).replace(/\.$/, '');
  return name.length <= 253 && name.split('.').every((label) => /^[a-z\d_-]{1,63}$/.test(label)) ? name : undefined;
}

/** The host that a `Host` header names. Undefined if the header is malformed. */
export function hostOfHeader(header: string): string | undefined {
  const host = /^(\[[^\]]*\]|[^:]*)(?::\d*)?$/.exec(header)?.[1];
  return host ? canonicalHost(host) : undefined;
}

export function withPort(host: string, port: number | undefined): string {
  if (port === undefined) return host;
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

function isPort(port: number | undefined): boolean {
  return port === undefined || (port >= 1 && port <= 65_535);
}

export function parseNetRule(text: string): NetRule {
  const [, address = '', bits, port] = /^\[?([^/\]]+)\]?\/(\d+)\]?(?::(\d+))?$/.exec(text) ??
    /^(?:\[?((?<=\[)[^\]]+|[\d.]+)\]?)()(?::(\d+))?$/.exec(text) ?? [text, text];
  const width = isIP(address) === 4 ? 32 : 128;
  const rule = { address, bits: bits ? Number(bits) : width, port: port ? Number(port) : undefined };
  if (!isIP(address) || address.includes('%') || rule.bits > width || !isPort(rule.port)) {
    throw new UserError(`${JSON.stringify(text)} is not an address range such as 10.0.0.0/8 or 10.0.0.5/32:5432.`);
  }
  return rule;
}

export function parseHostRule(text: string): HostRule | undefined {
  const [, given, digits] = isIP(text) ? [text, text] : (/^(\[[^\]]*\]|[^:]+)(?::(\d+))?$/.exec(text) ?? []);
  const port = digits ? Number(digits) : undefined;
  const wildcard = given?.startsWith('*.') ? '*.' : '';
  const host = given === '*' ? given : given && canonicalHost(given.slice(wildcard.length));
  if (!host || !isPort(port) || (wildcard && isIP(host))) return undefined;
  return { host: wildcard + host, port };
}

/** With no `port`, says whether the rule admits the host on any port. */
export function hostMatches(rule: HostRule, host: string, port: number | undefined): boolean {
  if (port !== undefined && rule.port !== undefined && rule.port !== port) return false;
  return rule.host.startsWith('*') ? host.endsWith(rule.host.slice(1)) : host === rule.host;
}
