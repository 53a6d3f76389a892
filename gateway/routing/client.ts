import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import { type HeaderList, joinedValue, withoutHeaders, withoutHopByHop } from '../../bus/headers.ts';
import type { NetRule } from '../../config/network.ts';
import { isEventHeader } from '../../events/envelope.ts';

export interface Client {
  address: string;
  secure: boolean;
}

export function isTrusted(address: string, proxies: NetRule[]): boolean {
  const parsed = ipaddr.process(address);
  return proxies.some(({ address: base, bits }) => {
    const range = ipaddr.parse(base);
    return range.kind() === parsed.kind() && parsed.match(range, bits);
  });
}

/** Who is asking. What a request says about that counts only as far as trusted proxies vouch for it. */
export function identify(peer: string, secure: boolean, headers: HeaderList, proxies: NetRule[]): Client {
  if (proxies.length === 0 || !isTrusted(peer, proxies)) return { address: peer, secure };
  let address = peer;
  for (const entry of joinedValue(headers, 'x-forwarded-for')?.split(',').reverse() ?? []) {
    const hop = entry.trim().replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2');
    if (!isIP(hop) || !ipaddr.isValid(hop)) break;
    address = ipaddr.process(hop).toString();
    if (!isTrusted(address, proxies)) break;
  }
  const scheme = joinedValue(headers, 'x-forwarded-proto')?.split(',').at(-1)?.trim().toLowerCase();
  return { address, secure: scheme === 'https' || (scheme !== 'http' && secure) };
}

function isOursToSet(name: string): boolean {
  if (isEventHeader(name)) return true;
  return name.startsWith('x-forwarded-') || name === 'forwarded' || name === 'x-real-ip' || name === 'expect';
}

/** The headers that a guest gets. */
export function headersForGuest(headers: HeaderList, client: Client): HeaderList {
  const kept = withoutHeaders(withoutHopByHop(headers), isOursToSet);
  kept.push('x-forwarded-for', client.address, 'x-forwarded-proto', client.secure ? 'https' : 'http');
  return kept;
}

/** The length of a request's body: undefined if it is chunked, and NaN if two parsers could disagree about it. */
export function bodyLength(headers: HeaderList): number | undefined {
  let length: number | undefined = 0;
  let stated = false;
  for (let at = 0; at < headers.length; at += 2) {
    if (headers[at] !== 'content-length' && headers[at] !== 'transfer-encoding') continue;
    const valid = headers[at] === 'content-length' ? /^\d+$/ : /^chunked$/i;
    if (stated || !valid.test(headers[at + 1])) return Number.NaN;
    stated = true;
    length = headers[at] === 'content-length' ? Number(headers[at + 1]) : undefined;
  }
  return length;
}
