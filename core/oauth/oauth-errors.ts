import { PosthornError } from '../errors/posthorn-error.js';
import {
  BAD_CODE,
  CONSENT,
  type ErrorMapping,
  GRANT_ENDED,
  invalidClient,
  loginRequired,
  type OAuthErrorResponse,
  REDIRECT,
  type RequestKind,
  SCOPE,
  UNKNOWN,
} from './presets/error-mapping.js';
import { googleErrors } from './presets/google.js';
import { microsoftErrors } from './presets/microsoft.js';
import type { OAuthUri } from './presets/preset.js';
import { twitterErrors } from './presets/twitter.js';

const DENIED: ErrorMapping = ['login-denied', 'Sign in again, and allow the access that is asked for.'];
const CLIENT = invalidClient("Check the client id and secret against the app's page in the service's console.");
const TEMPORARY: ErrorMapping = ['unavailable', 'The service has a problem, which is usually temporary.'];
const INTERACTION = loginRequired('The service needs the user to sign in.');

/** The errors of RFC 6749, RFC 8628 and OpenID Connect, and other common spellings of them. */
const ERRORS: Readonly<Record<string, ErrorMapping>> = {
  access_denied: DENIED,
  authorization_declined: DENIED,
  expired_token: ['login-timeout', 'Sign in again, and enter the code before it expires.'],
  bad_verification_code: BAD_CODE,
  invalid_client: CLIENT,
  incorrect_client_credentials: CLIENT,
  unauthorized_client: invalidClient('Check the client id and secret, and that the app may use this grant.'),
  unsupported_grant_type: ['unsupported', 'The service does not offer this grant. Sign in another way.'],
  invalid_scope: SCOPE,
  redirect_uri_mismatch: REDIRECT,
  interaction_required: INTERACTION,
  login_required: INTERACTION,
  consent_required: CONSENT,
  server_error: TEMPORARY,
  temporarily_unavailable: TEMPORARY,
  slow_down: ['rate-limited', 'Wait, and then retry.'],
};

const BAD_GRANT: Partial<Record<RequestKind, ErrorMapping>> = {
  refresh: GRANT_ENDED,
  password: ['invalid-grant', 'Check the user name and password.'],
  assertion: ['invalid-grant', "Check the key, the account that it acts as, and this machine's clock."],
};

function standardMapping(error: string, kind: RequestKind): ErrorMapping {
  if (['invalid_grant', 'bad_refresh_token', 'invalid_code'].includes(error)) return BAD_GRANT[kind] ?? BAD_CODE;
  return (Object.hasOwn(ERRORS, error) && ERRORS[error]) || UNKNOWN;
}

// A longer text is left out, not cut: a cut could leave half of an echoed secret, which no search would find.
const LONGEST_TEXT = 1000;

const printable = (text: string): string =>
  text.length > LONGEST_TEXT ? '(too long to show)' : text.replace(/[\p{Cc}\p{Cf}]+/gu, ' ').trim();

export function oauthError(
  preset: OAuthUri,
  response: OAuthErrorResponse,
  kind: RequestKind,
  status?: number,
): PosthornError {
  const standard = standardMapping(response.error, kind);
  const byVendor = [microsoftErrors, googleErrors, twitterErrors].map((map) => map(preset, response, kind, standard));
  const [mapped, hint, details] = byVendor.find(Boolean) ?? standard;
  // An app's token has no user, so a sign-in would not help.
  const code = mapped === 'login-required' && (kind === 'app' || kind === 'assertion') ? 'invalid-grant' : mapped;
  const error = printable(response.error);
  const description = response.error_description ? `: ${printable(response.error_description)}` : '';
  return new PosthornError(code, `${preset.name} answered ${error}${description}`, {
    hint,
    status,
    retryable: code === 'unavailable' || code === 'rate-limited',
    delivery: 'not-sent',
    details: { error, ...details },
  });
}
