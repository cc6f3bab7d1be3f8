import { createHash, createPrivateKey, type KeyObject, randomUUID, X509Certificate } from 'node:crypto';
import type { JWTHeaderParameters, JWTPayload } from 'jose';
import { PosthornError } from '../errors/posthorn-error.js';
import { type Client, type ClientCertificate, endpoint, joinScopes } from './client.js';

/** A JWT bearer grant (RFC 7523 §2.1), as for a Google service account. */
export interface JwtBearerOptions {
  /** The service account's address. */
  issuer: string;
  /** Its private key, as PEM text. */
  privateKey: string;
  /** The key's id, which is sent as `kid`. */
  keyId?: string | undefined;
  /** The user to act as, with domain-wide delegation. */
  subject?: string | undefined;
  /** The scopes to ask for. They default to the instance's, and then to the preset's. */
  scopes?: readonly string[] | undefined;
  /** Aborts the request. */
  signal?: AbortSignal | undefined;
}

const LIFE_S = 600;
const CURVES: Readonly<Record<string, string>> = { prime256v1: 'ES256', secp384r1: 'ES384', secp521r1: 'ES512' };

const unusable = (problem: string, hint: string): PosthornError =>
  new PosthornError('invalid-config', problem, { hint });

function readKey(pem: string, passphrase?: string): KeyObject {
  try {
    // A key that went through an environment variable often has "\n" written out.
    return createPrivateKey({ key: pem.replaceAll('\\n', '\n'), passphrase: passphrase ?? '' });
  } catch {
    throw unusable('The private key cannot be read', 'Give it as PEM text, with its passphrase if it has one.');
  }
}

function readCertificate(pem: string): X509Certificate {
  try {
    return new X509Certificate(pem.replaceAll('\\n', '\n'));
  } catch {
    throw unusable('The certificate cannot be read', 'Give it as PEM text.');
  }
}

function algorithmFor(key: KeyObject, rsa: string): string {
  const { modulusLength = 0, namedCurve = '' } = key.asymmetricKeyDetails ?? {};
  const algorithm = key.asymmetricKeyType === 'rsa' && modulusLength >= 2048 ? rsa : CURVES[namedCurve];
  if (algorithm) return algorithm;
  throw unusable(
    'The private key is of a kind that cannot sign here',
    'Use RSA of 2048 bits or more, or a NIST curve.',
  );
}

async function sign(client: Client, key: KeyObject, header: JWTHeaderParameters, claims: JWTPayload): Promise<string> {
  const { SignJWT } = await import('jose/jwt/sign');
  const now = Math.floor(client.clock.now() / 1000);
  return new SignJWT({ ...claims, iat: now, exp: now + LIFE_S })
    .setProtectedHeader({ typ: 'JWT', ...header })
    .sign(key);
}

export function grantAssertion(client: Client, options: JwtBearerOptions): Promise<string> {
  const key = readKey(options.privateKey);
  const claims = { iss: options.issuer, sub: options.subject, scope: joinScopes(client, options.scopes) };
  const header = { alg: algorithmFor(key, 'RS256'), kid: options.keyId };
  return sign(client, key, header, { ...claims, aud: endpoint(client, 'token').href });
}

/** RFC 7523 §2.2. Microsoft finds the certificate by its digest: SHA-256 with PS256, SHA-1 with RS256. */
export function clientAssertion(client: Client, pair: ClientCertificate, url: URL): Promise<string> {
  const key = readKey(pair.privateKey, pair.passphrase);
  const certificate = readCertificate(pair.certificate);
  if (!certificate.checkPrivateKey(key)) {
    throw unusable('The private key does not belong to the certificate', 'Give the key that it was made with.');
  }
  const alg = algorithmFor(key, client.preset.assertionAlgorithm ?? 'RS256');
  const digest = (hash: string): string => createHash(hash).update(certificate.raw).digest('base64url');
  const header = alg === 'RS256' ? { alg, x5t: digest('sha1') } : { alg, 'x5t#S256': digest('sha256') };
  const { clientId, preset, clock } = client;
  const nbf = Math.floor(clock.now() / 1000);
  return sign(client, key, header, {
    iss: clientId,
    sub: clientId,
    aud: preset.token ?? url.href,
    jti: randomUUID(),
    nbf,
  });
}
