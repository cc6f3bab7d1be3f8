import { type KeyObject, randomBytes } from 'node:crypto';
import { createRsaKeys, type Grant, isAddress, refuse, words } from '../harness/index.js';
import { oauthError } from './errors.js';
import { longNames } from './scopes.js';

/** A service account's key file, as Google's console gives it. */
export interface ServiceAccountKey {
  /** Marks the file as a service account's key. */
  type: 'service_account';
  /** The Google Cloud project of the account. */
  project_id: string;
  /** The id of the key, which assertions name as `kid`. */
  private_key_id: string;
  /** The RSA private key, in PEM. */
  private_key: string;
  /** The address of the service account. */
  client_email: string;
  /** The OAuth client id of the service account. */
  client_id: string;
  /** The mock's token endpoint. */
  token_uri: string;
}

function invalidGrant(description: string): never {
  refuse(oauthError('invalid_grant', description));
}

export class ServiceAccounts {
  readonly #accounts = new Map<string, { publicKey: KeyObject; delegated: readonly string[] }>();

  async create(tokenUrl: string, delegated: readonly string[]): Promise<ServiceAccountKey> {
    const { publicKey, privateKey } = await createRsaKeys();
    const number = this.#accounts.size + 1;
    const email = `robot-${number}@sandbox.iam.gserviceaccount.test`;
    this.#accounts.set(email, { publicKey, delegated: longNames(delegated) });
    return {
      type: 'service_account',
      project_id: 'sandbox',
      private_key_id: randomBytes(20).toString('hex'),
      private_key: privateKey.export({ type: 'pkcs8', format: 'pem' }).toString(),
      client_email: email,
      client_id: String(10n ** 20n + BigInt(number)),
      token_uri: tokenUrl,
    };
  }

  async verify(assertion: string, audience: string): Promise<Grant> {
    const { decodeJwt, jwtVerify } = await import('jose');
    const { iss = '' } = await Promise.resolve(assertion)
      .then(decodeJwt)
      .catch(() => invalidGrant('Invalid JWT.'));
    const account = this.#accounts.get(iss) ?? invalidGrant('Invalid grant: account not found');
    const { payload } = await jwtVerify(assertion, account.publicKey, {
      algorithms: ['RS256'],
      clockTolerance: Number.MAX_SAFE_INTEGER,
    }).catch(() => invalidGrant('Invalid JWT Signature.'));
    const { aud, iat = 0, exp = 0, sub, scope } = payload;
    const now = Date.now() / 1000;
    if (aud !== audience) invalidGrant('Invalid JWT: Failed audience check.');
    if (exp - iat > 3600 || exp < now || iat > now + 300) {
      invalidGrant('Invalid JWT: Token must be a short-lived token (60 minutes) and in a reasonable timeframe.');
    }
    const scopes = longNames(words(typeof scope === 'string' ? scope : ''));
    if (scopes.length === 0) refuse(oauthError('invalid_scope', 'Invalid OAuth scope or ID token audience provided.'));
    if (sub === undefined || sub === iss) return { clientId: iss, subject: undefined, scopes };
    if (!isAddress(sub)) invalidGrant('Invalid email or User ID');
    if (!scopes.every((name) => account.delegated.includes(name))) {
      refuse(oauthError('unauthorized_client', 'Client is not authorized for any of the scopes requested.', 401));
    }
    return { clientId: iss, subject: sub.toLowerCase(), scopes };
  }
}
