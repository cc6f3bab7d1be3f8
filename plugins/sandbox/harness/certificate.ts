import { KeyObject, webcrypto } from 'node:crypto';

/** PEM. The certificate is self-signed, so it is its own CA. */
export interface Certificate {
  /** The certificate, in PEM. */
  readonly cert: string;
  /** The private key, in PEM. */
  readonly key: string;
}

const hour = 3_600_000;
const day = 24 * hour;

/** A certificate for localhost and 127.0.0.1. */
export async function createCertificate(type: 'ec' | 'rsa' = 'ec'): Promise<Certificate> {
  const x509 = await import('@peculiar/x509');
  const algorithm =
    type === 'ec'
      ? { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' }
      : { name: 'RSASSA-PKCS1-v1_5', modulusLength: 2048, publicExponent: new Uint8Array([1, 0, 1]), hash: 'SHA-256' };
  const keys = await webcrypto.subtle.generateKey(algorithm, true, ['sign', 'verify']);
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: 'CN=Posthorn sandbox',
    notBefore: new Date(Date.now() - day),
    notAfter: new Date(Date.now() + 30 * day),
    signingAlgorithm: algorithm,
    keys,
    extensions: [
      new x509.SubjectAlternativeNameExtension([
        { type: 'dns', value: 'localhost' },
        { type: 'ip', value: '127.0.0.1' },
      ]),
    ],
  });
  const key = KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }).toString();
  return { cert: `${certificate.toString('pem')}\n`, key };
}

let shared: { madeAt: number; certificate: Promise<Certificate> } | undefined;

/**
 * Making a certificate is most of what a sandbox does as it starts, so those of one process share one. It is replaced
 * once the clock has moved an hour either way, as a test's fake clock may.
 */
export function sharedCertificate(): Promise<Certificate> {
  if (!shared || Math.abs(Date.now() - shared.madeAt) > hour) {
    shared = { madeAt: Date.now(), certificate: createCertificate() };
  }
  return shared.certificate;
}
