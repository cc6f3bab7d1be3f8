import { type Fault, json, type MockResponse, notice, type Request, refuse } from '../harness/index.js';

/** Errors by name. The name is Google's reason, unless several errors share that. */
const reasons: Record<string, [status: number, message: string, reason?: string]> = {
  authError: [401, 'Request had invalid authentication credentials.'],
  rateLimitExceeded: [403, 'Rate Limit Exceeded'],
  minuteQuotaExceeded: [
    403,
    "Quota exceeded for quota metric 'Queries' and limit 'Queries per minute per user' of service 'gmail.googleapis.com'.",
    'rateLimitExceeded',
  ],
  tooManyConcurrentRequests: [429, 'Too many concurrent requests for user', 'rateLimitExceeded'],
  userRateLimitExceeded: [403, 'User Rate Limit Exceeded'],
  dailyLimitExceeded: [403, 'Daily Limit Exceeded'],
  domainPolicy: [403, 'The domain administrators have disabled Gmail apps.'],
  insufficientPermissions: [403, 'Request had insufficient authentication scopes.'],
  failedPrecondition: [400, 'Mail service not enabled'],
  preconditionCheckFailed: [400, 'Precondition check failed.', 'failedPrecondition'],
  delegationDenied: [403, 'Delegation denied for this user', 'forbidden'],
  notFound: [404, 'Requested entity was not found.'],
  backendError: [503, 'Backend Error'],
};

const statusNames: Record<number, string> = {
  400: 'INVALID_ARGUMENT',
  401: 'UNAUTHENTICATED',
  403: 'PERMISSION_DENIED',
  404: 'NOT_FOUND',
  409: 'ABORTED',
  429: 'RESOURCE_EXHAUSTED',
  500: 'INTERNAL',
  503: 'UNAVAILABLE',
};

export function apiError(error: string, status?: number, text?: string): MockResponse {
  const [usualStatus = 400, usualText = error, reason = error] = Object.hasOwn(reasons, error)
    ? (reasons[error] ?? [])
    : [];
  const message = text ?? usualText;
  // A failure at the end of an upload comes as 410, around the body of a 503.
  const code = reason === 'backendError' && status === 410 ? usualStatus : (status ?? usualStatus);
  const details =
    reason === 'insufficientPermissions'
      ? [{ '@type': 'type.googleapis.com/google.rpc.ErrorInfo', reason: 'ACCESS_TOKEN_SCOPE_INSUFFICIENT' }]
      : undefined;
  const errors = [{ domain: reason.endsWith('LimitExceeded') ? 'usageLimits' : 'global', reason, message }];
  const name = reason === 'failedPrecondition' ? 'FAILED_PRECONDITION' : statusNames[code];
  return json(status ?? code, { error: { code, message, errors, status: name, details } });
}

export function invalid(message: string): never {
  refuse(apiError('invalidArgument', 400, message));
}

export function notFound(): never {
  refuse(apiError('notFound'));
}

/** The time is in the message, and there is no Retry-After header. */
export function userRateLimit(waitMs: number, sending: boolean): MockResponse {
  const until = new Date(Date.now() + waitMs).toISOString();
  const message = `User-rate limit exceeded.  Retry after ${until}${sending ? ' (Mail sending)' : ''}`;
  return apiError('rateLimitExceeded', 429, message);
}

export function oauthError(error: string, description: string, status = 400): MockResponse {
  return json(status, { error, error_description: description });
}

function scriptedOAuthError(code: string, status: number | undefined): MockResponse {
  if (code === 'invalid_rapt' || code === 'rapt_required') {
    return json(400, {
      error: 'invalid_grant',
      error_description: `reauth related error (${code})`,
      error_subtype: code,
    });
  }
  const usual = {
    invalid_client: 401,
    unauthorized_client: 401,
    access_denied: 403,
    slow_down: 403,
    authorization_pending: 428,
  };
  return oauthError(code, 'Scripted by the sandbox.', status ?? new Map(Object.entries(usual)).get(code));
}

export function faultResponse(fault: Fault, request: Request, labels: readonly string[]): MockResponse {
  const code = String(fault.code ?? '');
  if (labels.includes('authorize'))
    return notice(fault.status ?? 400, 'Access blocked', `Error: ${code || fault.fault}`);
  if (!/\/gmail\/|^\/v1\/projects\//.test(request.url.pathname)) {
    if (fault.fault === 'error') return scriptedOAuthError(code || 'invalid_grant', fault.status);
    if (fault.fault === 'throttle')
      return oauthError('rate_limit_exceeded', 'Rate Limit Exceeded', fault.status ?? 429);
    return oauthError('internal_failure', 'Backend Error', fault.status ?? 503);
  }
  switch (fault.fault) {
    case 'throttle':
      if (fault.retryAfterMs !== undefined && fault.status !== 403) return userRateLimit(fault.retryAfterMs, false);
      if (fault.status === 429) return apiError('tooManyConcurrentRequests');
      return apiError('rateLimitExceeded');
    case 'daily-cap':
      return userRateLimit(fault.retryAfterMs ?? 3_600_000, true);
    case 'error':
      return apiError(code || 'invalidArgument', fault.status);
    default:
      return apiError('backendError', fault.status);
  }
}
