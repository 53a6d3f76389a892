import { codeOf } from '../../../config/errors.ts';
import type { HttpError } from '../io/streams.ts';
import { DENIED } from '../network/reach.ts';

const TAGS: Record<string, HttpError['tag']> = {
  [DENIED]: 'HTTP-request-denied',
  EAI_AGAIN: 'DNS-timeout',
  ECONNREFUSED: 'connection-refused',
  ECONNRESET: 'connection-terminated',
  EPIPE: 'connection-terminated',
  ETIMEDOUT: 'connection-timeout',
  EHOSTUNREACH: 'destination-IP-unroutable',
  ENETUNREACH: 'destination-IP-unroutable',
  EMFILE: 'connection-limit-reached',
  UND_ERR_CONNECT_TIMEOUT: 'connection-timeout',
  UND_ERR_SOCKET: 'connection-terminated',
  UND_ERR_RES_CONTENT_LENGTH_MISMATCH: 'HTTP-response-incomplete',
  UND_ERR_REQ_CONTENT_LENGTH_MISMATCH: 'HTTP-request-body-size',
  UND_ERR_HEADERS_OVERFLOW: 'HTTP-response-header-section-size',
};

export function httpError(error: unknown): HttpError {
  const code = codeOf(error) ?? '';
  if (TAGS[code]) return { tag: TAGS[code] } as HttpError;
  if (code === 'ENOTFOUND' || code.startsWith('EAI_'))
    return { tag: 'DNS-error', val: { rcode: 'address not available' } };
  if (/CERT|UNABLE_TO_(VERIFY|GET)|INVALID_(CA|PURPOSE)|HOSTNAME_MISMATCH/.test(code))
    return { tag: 'TLS-certificate-error' };
  if (/^ERR_(SSL|TLS)|^EPROTO$/.test(code)) return { tag: 'TLS-protocol-error' };
  return { tag: 'HTTP-protocol-error' };
}
