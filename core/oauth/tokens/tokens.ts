import type { Json } from '../../errors/posthorn-error.js';

/** The tokens that a service issued. */
export interface Tokens {
  /** The token that authorizes requests. */
  accessToken: string;
  /** The token that new access tokens are requested with, if the service issued one. */
  refreshToken?: string | undefined;
  /** When the access token expires. It is missing if the service did not say. */
  expiresAt?: Date | undefined;
  /** The scopes granted; missing when they are not known. */
  scopes?: readonly string[] | undefined;
  /** The access token's secret, in OAuth 1.0a. */
  tokenSecret?: string | undefined;
  /** The OpenID Connect id_token of the sign-in. */
  idToken?: string | undefined;
  /** What is known of the user: the checked id_token's claims, or OAuth 1.0a's `user_id` and `screen_name`. */
  claims?: Readonly<Record<string, Json>> | undefined;
}
