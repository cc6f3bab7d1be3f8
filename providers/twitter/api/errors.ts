import { type Account, type HttpResponse, PosthornError } from '../../../core/plugin-entry.js';
import { ABOUT_ONE_POST, credentialsHint, KNOWN_ERRORS, type KnownError, permissionHint } from './known-errors.js';
import { type Quota, quotasIn } from './limits.js';
import { describe, problemSchema, problems, typeOf } from './responses.js';

const errorBodySchema = problemSchema.extend({
  errors: problems,
  connection_issue: problemSchema.shape.title,
  reset_date: problemSchema.shape.title,
});

const CODE_BY_STATUS: Readonly<Record<number, string>> = { 400: 'rejected', 404: 'not-found' };

// From the API before v2, whose format X still uses at times.
const RATE_LIMITED = 88;
const BAD_CREDENTIALS = [32, 89, 215];

// X asks for this after a 429 that names no time.
const DEFAULT_WAIT_MS = 60_000;

/** Maps X's errors to codes, and says whether each affects the post or the account. Unknown ones are left to the status. */
export function explain(response: HttpResponse, { grant }: Account): PosthornError | undefined {
  const { status, headers } = response;
  if (status < 400 || status >= 500) return undefined;
  const body = errorBodySchema.safeParse(response.json()).data;
  const all = body ? [body, ...body.errors] : [];
  const text = describe(all);
  const limits = quotasIn(headers);
  const details = { type: typeOf(body) || undefined, resetDate: body?.reset_date, limits };
  const message = `X answered ${status}${text && `: ${text}`}`;
  const has = (numbers: readonly number[]): boolean => all.some(({ code }) => numbers.some((one) => one === code));
  // A 400 repeats parts of the request, so its words may be the user's own.
  const words = status === 400 ? '' : [text, body?.title, body?.connection_issue].join(' ');
  const matches = ({ types = [], numbers = [], pattern }: KnownError): boolean =>
    all.some((problem) => types.includes(typeOf(problem))) || has(numbers) || pattern?.test(words) === true;
  const toError = (code: string, affects: KnownError['affects'], hint: string | undefined): PosthornError =>
    new PosthornError(code, message, { hint, affects, details });

  const known =
    KNOWN_ERRORS.find(matches) ??
    KNOWN_ERRORS.find(({ code }) => status === 402 && code === 'no-credit') ??
    (status === 403 && matches(ABOUT_ONE_POST) ? ABOUT_ONE_POST : undefined);
  if (known) return toError(known.code, known.affects, known.hint);
  if (status === 429 || has([RATE_LIMITED])) return limitError(response, message, limits);
  if (status === 401 || has(BAD_CREDENTIALS)) return toError('auth-failed', 'account', credentialsHint(grant));
  if (status === 403) return toError('forbidden', 'account', permissionHint(grant));
  const code = CODE_BY_STATUS[status];
  if (!code) return undefined;
  if (text) return toError(code, 'message', undefined);
  return toError(
    code,
    'account',
    'The response is not in the form that X uses. Check endpoints.api, and any proxy in between.',
  );
}

function limitError({ headers }: HttpResponse, message: string, limits: Quota[]): PosthornError {
  // Of the limits that are used up, the one that ends last is the one to wait for.
  const spent = limits.filter(({ remaining }) => remaining === 0);
  const resetAt = spent.map((quota) => quota.resetAt).reduce(later, undefined);
  const window = (spent.findLast((quota) => quota.resetAt === resetAt) ?? spent[0])?.window;
  const daily = spent.some((quota) => quota.window !== '15-minute');
  // By X's own clock if the response has it, since ours may be off.
  const now = Date.parse(headers.date ?? '') || Date.now();
  const unnamedWaitMs = headers['retry-after'] === undefined ? DEFAULT_WAIT_MS : undefined;
  const summary = window ? `X's ${window} limit is used up${resetAt ? ` until ${resetAt}` : ''}` : message;
  return new PosthornError(daily ? 'daily-limit' : 'rate-limited', summary, {
    hint: 'Wait for retryAfterMs, or queue posts in the outbox.',
    retryable: true,
    affects: 'account',
    retryAfterMs: resetAt ? Math.max(0, Date.parse(resetAt) - now) : unnamedWaitMs,
    details: { window, resetAt, limits },
  });
}

const later = (one: string | undefined, other: string | undefined): string | undefined =>
  (other ?? '') > (one ?? '') ? other : one;
