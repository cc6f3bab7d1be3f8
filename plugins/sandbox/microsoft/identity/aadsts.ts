import { randomUUID } from 'node:crypto';
import { type Fault, json, type MockResponse, notice, refuse } from '../../harness/index.js';

const errors: Record<number, [error: string, description: string]> = {
  28000: ['invalid_request', 'The scope names more than one resource.'],
  28003: ['invalid_request', 'The scope cannot be empty when the code is for more than one resource.'],
  50011: ['invalid_request', 'The redirect URI is not one of those registered for the application.'],
  50020: ['invalid_grant', 'The account does not exist in this tenant.'],
  50057: ['invalid_grant', 'The user account is disabled.'],
  50059: ['invalid_request', 'The request names no tenant.'],
  50076: ['interaction_required', 'Multi-factor authentication is required.'],
  50079: ['interaction_required', 'The user must enrol in multi-factor authentication.'],
  50105: ['invalid_grant', 'The user is not assigned to the application.'],
  50173: ['invalid_grant', 'The grant has been revoked.'],
  50194: ['invalid_request', 'The application is not multi-tenant, so it cannot use this authority.'],
  53003: ['invalid_grant', 'Access is blocked by Conditional Access policies.'],
  54005: ['invalid_grant', 'The authorization code was already redeemed.'],
  65001: ['invalid_grant', 'The user or administrator has not consented to these scopes.'],
  70000: ['invalid_grant', 'The grant is invalid or malformed.'],
  70003: ['unsupported_grant_type', 'The grant type is not supported.'],
  70008: ['invalid_grant', 'The authorization code or refresh token has expired.'],
  70011: ['invalid_scope', 'The scope is not valid.'],
  70016: ['authorization_pending', 'The user has not yet finished signing in.'],
  70018: ['bad_verification_code', 'The device code is not known.'],
  70020: ['expired_token', 'The device code has expired.'],
  70043: ['invalid_grant', 'The refresh token has expired because of a sign-in frequency policy.'],
  65004: ['authorization_declined', 'The user declined to consent.'],
  90002: ['invalid_request', 'The tenant was not found.'],
  90033: ['temporarily_unavailable', 'A transient error has occurred.'],
  501481: ['invalid_grant', 'The code_verifier does not match the code_challenge.'],
  530035: ['invalid_grant', 'Access is blocked by security defaults.'],
  700016: ['unauthorized_client', 'The application was not found in the directory.'],
  700022: ['invalid_scope', 'The scope names more than one resource.'],
  700025: ['invalid_client', 'The client is public, so it must send neither client_secret nor client_assertion.'],
  700027: ['invalid_client', 'The client assertion is not valid.'],
  700082: ['invalid_grant', 'The refresh token has expired through inactivity.'],
  700084: ['invalid_grant', 'The refresh token of a single-page app has expired.'],
  900144: ['invalid_request', 'A required parameter is missing.'],
  1002012: ['invalid_scope', 'Client credentials take one scope, which ends in /.default.'],
  7000215: ['invalid_client', 'The client secret is not valid.'],
  7000218: ['invalid_client', 'The request must have client_secret or client_assertion.'],
  7000222: ['invalid_client', 'The client secret has expired.'],
};

export function describe(code: number, detail?: string): string {
  return `AADSTS${code}: ${errors[code]?.[1] ?? 'Scripted by the sandbox.'}${detail ? ` (${detail})` : ''}`;
}

function tokenError(
  code: number,
  { detail, status, name }: { detail?: string; status?: number; name?: string },
): MockResponse {
  const error = name ?? errors[code]?.[0] ?? 'invalid_grant';
  const [trace_id, correlation_id] = [randomUUID(), randomUUID()];
  const timestamp = new Date().toISOString().replace(/T(.{8}).*/, ' $1Z');
  const trail = `Trace ID: ${trace_id}\r\nCorrelation ID: ${correlation_id}\r\nTimestamp: ${timestamp}`;
  return json(status ?? (error === 'invalid_client' ? 401 : 400), {
    error,
    error_description: `${describe(code, detail)}\r\n${trail}`,
    error_codes: [code],
    timestamp,
    trace_id,
    correlation_id,
  });
}

/** Ends a request to the token endpoint with an AADSTS error. */
export function aadsts(code: number, detail?: string): never {
  refuse(tokenError(code, { detail }));
}

export function errorPage(code: number, detail?: string): MockResponse {
  return notice(400, 'We cannot sign you in', describe(code, detail));
}

/** `code` is an AADSTS number, or an OAuth error such as `consent_required`. */
export function identityFault(
  { fault, code = 70000, status, retryAfterMs }: Fault,
  labels: readonly string[],
): MockResponse {
  const number = fault === 'error' ? Number(String(code).replace(/^AADSTS/, '')) : 90033;
  if (labels.includes('authorize')) return errorPage(number || 70000);
  if (fault === 'error') return tokenError(number || 70000, { status, name: number ? undefined : String(code) });
  if (fault !== 'throttle') return tokenError(number, { status: status ?? 503 });
  const response = tokenError(number, { status: status ?? 429 });
  return {
    ...response,
    headers: { ...response.headers, 'retry-after': String(Math.ceil((retryAfterMs ?? 1000) / 1000)) },
  };
}
