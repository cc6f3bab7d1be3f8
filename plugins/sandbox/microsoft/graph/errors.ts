import { randomUUID } from 'node:crypto';
import { type Fault, json, type MockResponse, refuse } from '../../harness/index.js';

const errors: Record<string, [status: number, message: string]> = {
  InvalidAuthenticationToken: [401, 'The access token is missing, expired or not valid.'],
  Authorization_RequestDenied: [403, 'Insufficient privileges to complete the operation.'],
  ErrorAccessDenied: [403, 'Access is denied. Check credentials and try again.'],
  ErrorAccountSuspend: [403, 'The account is suspended.'],
  ErrorSendAsDenied: [403, 'The user does not have the right to send mail on behalf of this account.'],
  ErrorInvalidUser: [404, 'The requested user is invalid.'],
  ErrorItemNotFound: [404, 'The specified object was not found in the store.'],
  MailboxNotEnabledForRESTAPI: [404, 'The mailbox is inactive, soft-deleted or hosted on-premises.'],
  ErrorFolderExists: [409, 'A folder with the specified name already exists.'],
  SyncStateNotFound: [410, 'The sync state is not found.'],
  ErrorIrresolvableConflict: [412, 'The change key of the request is not the current one of the item.'],
  RequestEntityTooLarge: [413, 'The request is too large.'],
  ErrorMessageSizeExceeded: [413, 'The message exceeds the maximum supported size.'],
  InefficientFilter: [400, 'The restriction or sort order is too complex for this operation.'],
  ApplicationThrottled: [429, 'Application is over its MailboxConcurrency limit.'],
  TooManyRequests: [429, 'Please retry again later.'],
  ErrorExceededMessageLimit: [429, 'Cannot send mail. The daily recipient limit is exceeded.'],
  ServiceUnavailable: [503, 'The service is temporarily unavailable.'],
  ErrorMessageSubmissionBlocked: [554, 'Cannot send mail. The account must be verified first.'],
  ErrorQuotaExceeded: [507, 'The mailbox is full.'],
};

export function graphError(
  code: string,
  options: { message?: string; status?: number; waitMs?: number } = {},
): MockResponse {
  const { message = errors[code]?.[1] ?? code, status = errors[code]?.[0] ?? 400, waitMs } = options;
  const innerError = { date: new Date().toISOString().slice(0, 19), 'request-id': randomUUID() };
  return json(
    status,
    { error: { code, message, innerError } },
    // Seconds, with a fraction where there is one.
    { 'request-id': innerError['request-id'], ...(waitMs !== undefined && { 'retry-after': String(waitMs / 1000) }) },
  );
}

/** Ends a request with a Graph error. A code that is not in the table is a 400. */
export function fail(code: string, message?: string): never {
  refuse(graphError(code, { message }));
}

export function notFound(): never {
  fail('ErrorItemNotFound');
}

/** The error for a request that reached no route, was too large or broke the sandbox. */
export function plainError(status: number, message: string): MockResponse {
  const code = status === 413 ? 'RequestEntityTooLarge' : status < 500 ? 'BadRequest' : 'InternalServerError';
  // Graph answers an unknown segment with 400, and a client must not take it for a message that is gone.
  return graphError(code, { status: status === 404 ? 400 : status, message });
}

export function graphFault({ fault, code = 'BadRequest', status, retryAfterMs: waitMs }: Fault): MockResponse {
  if (fault === 'throttle') return graphError('TooManyRequests', { status, waitMs: waitMs ?? 1000 });
  if (fault === 'daily-cap') return graphError('ErrorExceededMessageLimit', { status, waitMs: waitMs ?? 3_600_000 });
  return graphError(fault === 'error' ? String(code) : 'ServiceUnavailable', { status, waitMs });
}
