import type { Json } from '../../errors/posthorn-error.js';

/** What a grant gives. */
export interface Tokens {
  accessToken: string;
  refreshToken?: string | undefined;
  /** Missing when the service did not say. */
  expiresAt?: Date | undefined;
  /** The scopes granted; missing when they are not known. */
  scopes?: readonly string[] | undefined;
  /** OAuth 1.0a only. */
  tokenSecret?: string | undefined;
  idToken?: string | undefined;
  /** What is known of the user: the checked id_token's claims, or OAuth 1.0a's `user_id` and `screen_name`. */
  claims?: Readonly<Record<string, Json>> | undefined;
}
