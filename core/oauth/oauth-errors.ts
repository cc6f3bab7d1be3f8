import { PosthornError } from '../errors/posthorn-error.js';

/** What was being asked when the service refused. The same OAuth error means different things for each. */
export type RequestKind = 'authorize' | 'code' | 'refresh' | 'device' | 'password' | 'app' | 'assertion' | 'revoke';

type ErrorMapping = readonly [code: string, hint: string];

const again = (why: string): ErrorMapping => ['login-required', why];
const client = (hint: string): ErrorMapping => ['invalid-client', hint];
const policy = (hint: string): ErrorMapping => ['policy-blocked', hint];

const ENDED = again('The grant has expired or was revoked.');
const MFA = again('The tenant now asks for multi-factor authentication.');
const CONSENT = again('The user or an administrator must consent to these scopes.');
const DENIED: ErrorMapping = ['login-denied', 'Sign in again, and allow the access that is asked for.'];
const CLIENT = client("Check the client id and secret against the app's page in the service's console.");
const SCOPE: ErrorMapping = ['invalid-scope', 'Check the spelling of the scopes, and that the app may ask for them.'];
const TWO_RESOURCES: ErrorMapping = ['invalid-scope', 'Ask for one resource at a time: Graph, or SMTP, IMAP and POP3.'];
const REDIRECT: ErrorMapping = [
  'redirect-mismatch',
  "Register the redirect URI in the service's console, letter for letter.",
];
const BAD_CODE: ErrorMapping = [
  'invalid-grant',
  'A code works once and only briefly (30 s at X). Start the sign-in again.',
];
const TEMPORARY: ErrorMapping = ['unavailable', 'The service is in trouble; this usually passes.'];

/** Microsoft's numbers say more than the OAuth error beside them. */
const AADSTS: Readonly<Record<number, ErrorMapping>> = {
  70000: ENDED,
  70008: ENDED,
  700082: again('The refresh token was not used for 90 days.'),
  700084: again('A single-page app\'s refresh token lasts 24 hours: register the redirect as "Mobile and desktop".'),
  70043: again("The tenant's sign-in frequency policy ended the session."),
  50173: again('The grant was revoked, as happens when the password changes.'),
  50076: MFA,
  50079: MFA,
  65001: CONSENT,
  54005: BAD_CODE,
  53003: policy('A Conditional Access policy blocks this. An administrator can see which in the sign-in log.'),
  530035: policy('Security defaults block this, as they do the device flow. Sign in with a browser.'),
  50057: policy('The user is disabled. An administrator can enable the account.'),
  50020: ['invalid-authority', "The user is not in this tenant. Use the user's own, or common, as the authority."],
  50105: policy('An administrator must assign the user to the app.'),
  7000215: client("The client secret is wrong. Copy the secret's Value, not its ID."),
  7000222: client('The client secret has expired. Make a new one under "Certificates & secrets".'),
  7000218: client('Give the client secret, or turn on "Allow public client flows" for the app.'),
  700025: client('The app is a public client: leave out the client secret.'),
  700027: client("Upload this certificate to the app, and check this machine's clock."),
  700016: client('The tenant has no such app. Check the client id and the authority.'),
  90002: ['invalid-authority', 'There is no such tenant. Check the authority and the cloud.'],
  50194: ['invalid-authority', "The app is for one tenant: set the authority to that tenant's id."],
  50011: REDIRECT,
  70011: SCOPE,
  700022: TWO_RESOURCES,
  28000: TWO_RESOURCES,
  501481: ['invalid-grant', 'The PKCE verifier belongs to another sign-in. Start the sign-in again.'],
};

const ERRORS: Readonly<Record<string, ErrorMapping>> = {
  access_denied: DENIED,
  authorization_declined: DENIED,
  expired_token: ['login-timeout', 'Sign in again, and enter the code before it expires.'],
  bad_verification_code: BAD_CODE,
  invalid_client: CLIENT,
  incorrect_client_credentials: CLIENT,
  deleted_client: client('The client was deleted. Restore it in the console, or make a new one.'),
  disabled_client: client('The client is disabled. The console says why.'),
  unauthorized_client: client('Check the client id and secret, and that the app may use this grant.'),
  unsupported_grant_type: ['unsupported', 'The service does not offer this grant. Sign in another way.'],
  invalid_scope: SCOPE,
  redirect_uri_mismatch: REDIRECT,
  admin_policy_enforced: policy('The Workspace administrator must trust the app under Security, API controls.'),
  org_internal: policy('The app is for users of its own organisation. Sign in as one, or make the app External.'),
  interaction_required: again('The service wants to see the user.'),
  login_required: again('The service wants to see the user.'),
  consent_required: CONSENT,
  server_error: TEMPORARY,
  temporarily_unavailable: TEMPORARY,
  slow_down: ['rate-limited', 'Wait, and try again.'],
};

const BAD_GRANT: Partial<Record<RequestKind, ErrorMapping>> = {
  refresh: again('The grant has expired or was revoked. Google ends it after 7 days while an app is in Testing.'),
  password: ['invalid-grant', 'Check the user name and password.'],
  assertion: ['invalid-grant', "Check the key, the account that it acts as, and this machine's clock."],
};

/** An error reply (RFC 6749 §5.2), or the same fields from a redirect. */
export interface OAuthErrorResponse {
  error: string;
  description?: string | undefined;
  subtype?: string | undefined;
  aadsts?: number | undefined;
}

function meaningOf({ error, description = '', subtype, aadsts }: OAuthErrorResponse, kind: RequestKind): ErrorMapping {
  const known = Object.hasOwn(ERRORS, error) ? ERRORS[error] : undefined;
  // 70000 says only that a grant is no good, so an error that says why comes first.
  const numbered = aadsts === undefined || (aadsts === 70000 && known) ? undefined : AADSTS[aadsts];
  if (numbered) return numbered;
  if (subtype === 'invalid_rapt' || subtype === 'rapt_required') {
    return again("The Workspace administrator's session policy asks users to sign in again from time to time.");
  }
  // Google and X tell these two apart from other bad requests by their text alone.
  if (error === 'invalid_request' && description.includes('client_secret is missing')) {
    return client('Give the client secret: Google wants it from desktop apps too.');
  }
  const spent = error === 'invalid_request' && /value passed for the (token|authorization code)/i.test(description);
  if (spent || ['invalid_grant', 'bad_refresh_token', 'invalid_code'].includes(error)) {
    return BAD_GRANT[kind] ?? BAD_CODE;
  }
  if (error === 'unauthorized_client' && kind === 'assertion') {
    return ['invalid-scope', "Delegate exactly these scopes to the service account's client id in the Admin console."];
  }
  if (error === 'invalid_scope' && kind === 'device') {
    return ['invalid-scope', "Check the scopes. Google allows none of Gmail's on a device: sign in with paste."];
  }
  return known ?? ['oauth-refused', "Look up the error in the service's documentation."];
}

// A longer text is left out, not cut: a cut could leave half of an echoed secret, which no search would find.
const LONGEST_TEXT = 1000;

const printable = (text: string): string =>
  text.length > LONGEST_TEXT ? '(too long to show)' : text.replace(/[\p{Cc}\p{Cf}]+/gu, ' ').trim();

export function oauthError(
  service: string,
  refusal: OAuthErrorResponse,
  kind: RequestKind,
  status?: number,
): PosthornError {
  const written = /\bAADSTS(\d{1,9})\b/.exec(refusal.description ?? '')?.[1];
  const aadsts = refusal.aadsts ?? (written === undefined ? undefined : Number(written));
  const [meant, hint] = meaningOf({ ...refusal, aadsts }, kind);
  // No user stands behind an app's token, so a sign-in would not help.
  const code = meant === 'login-required' && (kind === 'app' || kind === 'assertion') ? 'invalid-grant' : meant;
  const error = printable(refusal.error);
  const description = refusal.description ? `: ${printable(refusal.description)}` : '';
  return new PosthornError(code, `${service} answered ${error}${description}`, {
    hint,
    status,
    retryable: code === 'unavailable' || code === 'rate-limited',
    delivery: 'not-sent',
    details: { error, ...(aadsts !== undefined && { aadsts }) },
  });
}
