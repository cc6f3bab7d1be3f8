import { z } from 'zod';
import type { AuthorizeParams } from '../options.js';
import { type ErrorMapper, GRANT_ENDED, isVendor } from './error-mapping.js';
import type { OAuthUri } from './preset.js';

const x = {
  name: 'X',
  consoleUrl: 'https://console.x.com/',
  appToken: 'https://api.x.com/oauth2/token',
  // X wants an exact match, and does not take `localhost`.
  redirectUri: 'http://127.0.0.1:8080/twitter/',
  apiOrigins: ['https://api.x.com'],
  clientAuth: 'basic',
} as const;

export const twitter: OAuthUri = {
  ...x,
  authorize: 'https://x.com/i/oauth2/authorize',
  token: 'https://api.x.com/2/oauth2/token',
  revoke: 'https://api.x.com/2/oauth2/revoke',
  scopes: ['tweet.read', 'users.read', 'tweet.write', 'media.write', 'offline.access'],
};

export const twitterOAuth1: OAuthUri = {
  ...x,
  requestToken: 'https://api.x.com/oauth/request_token',
  authorize: 'https://api.x.com/oauth/authorize',
  token: 'https://api.x.com/oauth/access_token',
  revoke: 'https://api.x.com/1.1/oauth/invalidate_token',
};

export const twitterErrors: ErrorMapper = (preset, { error, error_description = '' }, kind) => {
  if (!isVendor(preset, x.name, /^api\.(x|twitter)\.com$/)) return undefined;
  // Only its text tells a spent token or code from other bad requests.
  if (error !== 'invalid_request' || !/value passed for the (token|authorization code)/i.test(error_description))
    return undefined;
  return kind === 'refresh'
    ? GRANT_ENDED
    : ['invalid-grant', 'A code works once, and for 30 s. Start the sign-in again.'];
};

/** RFC 5849 has no login hint, user or revocation, so X's additions are used with every OAuth 1.0a service. */
export const oauth1Extensions = {
  authorizeFields: ({ forceLogin, loginHint }: AuthorizeParams) => ({
    force_login: forceLogin?.toString(),
    screen_name: loginHint,
  }),
  /** The fields of the access-token response that name the user. */
  claims: { userId: 'user_id', userName: 'screen_name' },
  /** The error for a token that is already revoked. */
  invalidTokenSchema: z.object({ errors: z.tuple([z.object({ code: z.literal(89) })], z.unknown()) }),
};
