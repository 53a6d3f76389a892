import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { token } from '../bus/subjects.ts';
import { messageOf, UserError } from '../config/errors.ts';
import { FORMAT } from './formats.ts';

/** A certificate chain with its key, stored once under each name that it covers. */
export interface StoredCertificate {
  format: typeof FORMAT;
  name: string;
  source: 'added' | 'acme';
  chain: string;
  key: string;
}

export const certificateKey = (name: string): string => `certificate.${token(name)}`;

/** Checks a chain and its key, both in PEM, and returns a record for each name that they cover. */
export function certificateRecords(
  chain: string,
  key: string,
  source: StoredCertificate['source'],
): StoredCertificate[] {
  const attempt = <T>(what: string, read: () => T): T => {
    try {
      return read();
    } catch (error) {
      throw new UserError(`${what}: ${messageOf(error)}`);
    }
  };
  const leaf = attempt('the certificate is not in PEM form', () => new X509Certificate(chain));
  const privateKey: KeyObject = attempt('the key is not an unencrypted private key in PEM form', () =>
    createPrivateKey(key),
  );
  if (!leaf.checkPrivateKey(privateKey))
    throw new UserError('the key does not belong to the first certificate in the file.');
  if (leaf.validToDate < new Date())
    throw new UserError(`the certificate expired on ${leaf.validToDate.toISOString()}.`);
  attempt('TLS cannot use the certificate', () => createSecureContext({ cert: chain, key }));
  const names = [...(leaf.subjectAltName ?? '').matchAll(/(?:^|, )DNS:((?:\*\.)?[\w.-]+)(?=,|$)/g)].map(([, name]) =>
    name.toLowerCase(),
  );
  if (names.length === 0) throw new UserError('the certificate has no DNS name among its subject alternative names.');
  return [...new Set(names)].map((name) => ({ format: FORMAT, name, source, chain, key }));
}

export function validityOf({ chain }: StoredCertificate): { from: Date; to: Date } {
  const leaf = new X509Certificate(chain);
  return { from: leaf.validFromDate, to: leaf.validToDate };
}
