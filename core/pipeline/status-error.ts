import type { Account } from '../accounts/account.js';
import { amend } from '../errors/amend.js';
import { PosthornError } from '../errors/posthorn-error.js';
import { retryAfterMs } from '../http/response.js';
import type { HttpResponse } from '../http/types.js';

const CODES: Readonly<Record<number, [code: string, hint: string]>> = {
  401: ['auth-failed', 'Sign in again; "posthorn doctor" checks the account.'],
  403: ['forbidden', 'Check the scopes granted, and what the account may do at the service.'],
  404: ['not-found', 'Check the id: the item may have been moved or deleted.'],
  408: ['timeout', 'Try again.'],
  409: ['conflict', 'Read the item again, and repeat the change if it is still wanted.'],
  413: ['too-large', 'Send less at once.'],
  429: ['rate-limited', 'Wait for retryAfterMs, or queue deliveries in the outbox.'],
};

const API_KEY_HINTS: Readonly<Record<number, string>> = {
  401: 'Check the API key. To replace it, add the account again with the new apiKey (--api-key-file).',
  403: 'Check the API key, and what the service allows it to do.',
};

const EXCERPT_LENGTH = 200;

/**
 * Whether a status proves that the service did nothing. After a 5xx it may have: Graph's 503 sometimes has. Proxies
 * also give 408 and 499 when they stop waiting for a request that they have passed on.
 */
export const isRefusal = (status: number): boolean => status >= 400 && status < 500 && status !== 408 && status !== 499;

/** The error for a response that was not accepted: what the provider made of it, completed from the status. */
export function statusError(
  response: HttpResponse,
  host: string,
  explained: PosthornError | undefined,
  { hasApiKey }: Account,
  now: number,
): PosthornError {
  const { status } = response;
  const [code, hint] = CODES[status] ?? defaultFor(status);
  const error =
    explained ??
    new PosthornError(code, `${host} answered ${status}${excerpt(response)}`, {
      retryable: status === 408 || status === 429 || (status >= 500 && status !== 501),
    });
  return amend(error, {
    status,
    hint: error.hint ?? (hasApiKey && API_KEY_HINTS[status]) ?? hint,
    retryAfterMs: error.retryAfterMs ?? retryAfterMs(response.headers, now),
    // An API answers in its own format, so a web page comes from a proxy, a captive portal or a wrong address.
    affects: error.affects ?? (isWebPage(response) && status !== 413 ? 'account' : undefined),
    delivery: error.delivery ?? (isRefusal(status) ? 'not-sent' : 'unknown'),
  });
}

function defaultFor(status: number): [code: string, hint: string] {
  if (status >= 500) return ['unavailable', 'The service is in trouble; this usually passes.'];
  if (status >= 400) return ['rejected', 'The service refused the request as it stands.'];
  return ['bad-response', 'Redirects are not followed. Check the endpoint, and any proxy in between.'];
}

const isWebPage = ({ headers }: HttpResponse): boolean => headers['content-type']?.includes('html') === true;

function excerpt(response: HttpResponse): string {
  const { body } = response;
  // Cutting a longer text could leave half of an echoed token, which no later search would find.
  if (body.length === 0 || body.length > EXCERPT_LENGTH || isWebPage(response)) return '';
  return `: ${body
    .toString()
    .replace(/\p{Cc}+/gu, ' ')
    .trim()}`;
}
