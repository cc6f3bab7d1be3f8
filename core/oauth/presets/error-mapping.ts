import type { OAuthUri } from './preset.js';

/** Which request failed. The same OAuth error means different things for each. */
export type RequestKind = 'authorize' | 'code' | 'refresh' | 'device' | 'password' | 'app' | 'assertion' | 'revoke';

/** An error response (RFC 6749 §5.2), or the same fields from a redirect. */
export interface OAuthErrorResponse {
  error: string;
  error_description?: string | undefined;
  /** Vendors add fields of their own. */
  [field: string]: unknown;
}

export type ErrorMapping = readonly [code: string, hint: string, details?: Readonly<Record<string, number>>];

/** A vendor's errors. `standard` is what the error means elsewhere, and `undefined` leaves it at that. */
export type ErrorMapper = (
  preset: OAuthUri,
  response: OAuthErrorResponse,
  kind: RequestKind,
  standard: ErrorMapping,
) => ErrorMapping | undefined;

/** A preset is plain JSON that may be copied, stored or discovered, so its vendor is known by its name or token host. */
export const isVendor = ({ name, token = '' }: OAuthUri, vendorName: string, host: RegExp): boolean =>
  name === vendorName || host.test(URL.parse(token)?.hostname ?? '');

export const loginRequired = (hint: string): ErrorMapping => ['login-required', hint];
export const invalidClient = (hint: string): ErrorMapping => ['invalid-client', hint];
export const policyBlocked = (hint: string): ErrorMapping => ['policy-blocked', hint];

export const GRANT_ENDED = loginRequired('The grant has expired or was revoked.');
export const CONSENT = loginRequired('The user or an administrator must consent to these scopes.');
export const BAD_CODE: ErrorMapping = ['invalid-grant', 'A code works once and only briefly. Start the sign-in again.'];
export const SCOPE: ErrorMapping = [
  'invalid-scope',
  'Check the spelling of the scopes, and that the app may ask for them.',
];
export const REDIRECT: ErrorMapping = [
  'redirect-mismatch',
  "Register the redirect URI in the service's console, letter for letter.",
];
export const UNKNOWN: ErrorMapping = ['oauth-refused', "Look up the error in the service's documentation."];
