import {
  type ErrorMapper,
  type ErrorMapping,
  invalidClient,
  isVendor,
  loginRequired,
  policyBlocked,
} from './error-mapping.js';
import type { OAuthUri } from './preset.js';

export const google: OAuthUri = {
  name: 'Google',
  consoleUrl: 'https://console.cloud.google.com/auth/clients',
  authorize: 'https://accounts.google.com/o/oauth2/v2/auth',
  token: 'https://oauth2.googleapis.com/token',
  revoke: 'https://oauth2.googleapis.com/revoke',
  device: 'https://oauth2.googleapis.com/device/code',
  issuer: 'https://accounts.google.com',
  bareIssuer: true,
  jwks: 'https://www.googleapis.com/oauth2/v3/certs',
  scopes: ['https://mail.google.com/'],
  apiOrigins: ['gmail', 'www', 'people', 'sheets', 'docs', 'tasks', 'admin', 'pubsub', 'openidconnect'].map(
    (api) => `https://${api}.googleapis.com`,
  ),
  loginHints: true,
  reusableRefreshTokens: true,
  // A web client gets a refresh token only offline, and only when the consent page is shown.
  authorizeParams: { access_type: 'offline', prompt: 'consent' },
};

const SESSION_POLICY = loginRequired(
  "The Workspace administrator's session policy asks users to sign in again from time to time.",
);

/** By `error_subtype`, by the kind of request and `error`, or by `error` alone. */
const ERRORS = new Map<unknown, ErrorMapping>([
  ['invalid_rapt', SESSION_POLICY],
  ['rapt_required', SESSION_POLICY],
  [
    'refresh invalid_grant',
    loginRequired('The grant has expired or was revoked. Google ends it after 7 days while an app is in Testing.'),
  ],
  [
    'assertion unauthorized_client',
    ['invalid-scope', "Delegate exactly these scopes to the service account's client id in the Admin console."],
  ],
  [
    'device invalid_scope',
    ['invalid-scope', "Check the scopes. Google allows none of Gmail's on a device: sign in with paste."],
  ],
  ['deleted_client', invalidClient('The client was deleted. Restore it in the console, or make a new one.')],
  ['disabled_client', invalidClient('The client is disabled. The console says why.')],
  [
    'admin_policy_enforced',
    policyBlocked('The Workspace administrator must trust the app under Security, API controls.'),
  ],
  [
    'org_internal',
    policyBlocked('The app is for users of its own organisation. Sign in as one, or make the app External.'),
  ],
]);

export const googleErrors: ErrorMapper = (preset, { error, error_description, error_subtype }, kind) => {
  if (!isVendor(preset, google.name, /\.google(apis)?\.com$/)) return undefined;
  // Only its text tells this from other bad requests.
  if (error === 'invalid_request' && error_description?.includes('client_secret is missing')) {
    return invalidClient('Pass the client secret: Google wants it from desktop apps too.');
  }
  return ERRORS.get(error_subtype) ?? ERRORS.get(`${kind} ${error}`) ?? ERRORS.get(error);
};
