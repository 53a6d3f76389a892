import { createPrivateKey, randomBytes, webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';
import { CORE_NAME } from './member.ts';

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const DAY_MS = 86_400_000;
/** Nothing renews them, and an edge may be out of reach for long. */
const LIFE_MS = 30 * 365 * DAY_MS;

export interface KeyedCertificate {
  cert: string;
  key: string;
}

const crypto = webcrypto as Crypto;

async function certify(
  subject: string,
  extensions: x509.Extension[],
  issuer?: KeyedCertificate,
): Promise<KeyedCertificate> {
  const keys = await crypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);
  const der = issuer && new Uint8Array(createPrivateKey(issuer.key).export({ format: 'der', type: 'pkcs8' }));
  const made = await x509.X509CertificateGenerator.create(
    {
      subject: `CN=${subject}`,
      issuer: issuer ? new x509.X509Certificate(issuer.cert).subject : `CN=${subject}`,
      serialNumber: `01${randomBytes(15).toString('hex')}`,
      // A machine without a battery may start with a clock that is far behind.
      notBefore: new Date(0),
      notAfter: new Date(Date.now() + LIFE_MS),
      publicKey: keys.publicKey,
      signingKey: der ? await crypto.subtle.importKey('pkcs8', der, ALGORITHM, false, ['sign']) : keys.privateKey,
      signingAlgorithm: ALGORITHM,
      extensions,
    },
    crypto,
  );
  const exported = Buffer.from(await crypto.subtle.exportKey('pkcs8', keys.privateKey));
  const key = createPrivateKey({ key: exported, format: 'der', type: 'pkcs8' }).export({
    format: 'pem',
    type: 'pkcs8',
  });
  return { cert: made.toString('pem'), key: String(key) };
}

export function createCertificateAuthority(cluster: string): Promise<KeyedCertificate> {
  return certify(cluster, [
    new x509.BasicConstraintsExtension(true, 0, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
  ]);
}

/** A core shows it to clients and edges, and both ways to other cores. */
export function certifyCore(name: string, host: string, authority: KeyedCertificate): Promise<KeyedCertificate> {
  const names = [host, CORE_NAME].map((value) => ({ type: isIP(value) ? ('ip' as const) : ('dns' as const), value }));
  const uses = [x509.ExtendedKeyUsage.serverAuth, x509.ExtendedKeyUsage.clientAuth];
  const extensions = [
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
    new x509.ExtendedKeyUsageExtension(uses),
    new x509.SubjectAlternativeNameExtension(names),
  ];
  return certify(name, extensions, authority);
}
