import { createPrivateKey, webcrypto } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as x509 from '@peculiar/x509';
import { scratch } from './processes.ts';

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };

/** A self-signed certificate, in memory and in files. */
export async function certificateFor(names, { days = 90 } = {}) {
  const keys = await webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);
  const alternatives = names.map((value) => ({ type: /^[\d.]+$/.test(value) ? 'ip' : 'dns', value }));
  const made = await x509.X509CertificateGenerator.createSelfSigned(
    {
      ...{ name: `CN=${names[0]} ${Math.random()}`, keys, signingAlgorithm: ALGORITHM },
      ...{ notBefore: new Date(Date.now() - 864e7), notAfter: new Date(Date.now() + days * 864e5) },
      extensions: [new x509.SubjectAlternativeNameExtension(alternatives), new x509.BasicConstraintsExtension(true)],
    },
    webcrypto,
  );
  const der = Buffer.from(await webcrypto.subtle.exportKey('pkcs8', keys.privateKey));
  const [cert, key] = [
    made.toString('pem'),
    createPrivateKey({ key: der, format: 'der', type: 'pkcs8' }).export({ format: 'pem', type: 'pkcs8' }),
  ];
  const folder = scratch();
  const [certFile, keyFile] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  writeFileSync(certFile, cert);
  writeFileSync(keyFile, key);
  return { cert, key, certFile, keyFile };
}
