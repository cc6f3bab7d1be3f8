import { z } from 'zod';
import { type HttpResponse, PosthornError, type PosthornErrorOptions } from '../../core/plugin-entry.js';

const reasons = z.array(z.object({ reason: z.string().optional() })).catch([]);
const errorBody = z.object({
  error: z.object({ code: z.number().catch(0), message: z.string().catch(''), errors: reasons, details: reasons }),
});

const MAX_MESSAGE_LENGTH = 1000;
const HOUR_MS = 3_600_000;
// Google does not say when the minute ends. The three waits of the default retry policy then cover all of it.
const MINUTE_QUOTA_WAIT_MS = 20_000;

/** A timeout, an upload that broke at its end and a cancelled call: 4xx statuses that are no refusal. */
const INCONCLUSIVE = [408, 410, 499];

interface ErrorMapping extends Pick<PosthornErrorOptions, 'hint' | 'affects' | 'retryAfterMs' | 'delivery'> {
  code: string;
}

const ofAccount = (code: string, hint: string): ErrorMapping => ({ code, hint, affects: 'account' });
const forAnHour = (hint: string): ErrorMapping => ({ ...ofAccount('rate-limited', hint), retryAfterMs: HOUR_MS });

const SLOW_DOWN = ofAccount('rate-limited', 'Wait, lower the pacing, or queue deliveries in the outbox.');
const SCOPE = ofAccount('scope-missing', 'Sign in again with more access, and tick every box on the consent page.');
const API_OFF = ofAccount('invalid-config', "Enable the Gmail API in the app's Google Cloud project.");
const PROJECT = ofAccount('invalid-config', "Check the app's project in the Google Cloud console.");
const PRECONDITION = ofAccount(
  'unavailable',
  'Gmail returns this error at random. If it lasts, check that the user has Gmail and is not suspended.',
);
const SERVICE_FAULT: ErrorMapping = { code: 'unavailable', delivery: 'unknown' };

export const GMAIL_PUBLISHER = 'gmail-api-push@system.gserviceaccount.com';
export const PUBLISHER_HINT = `Create the topic, and give ${GMAIL_PUBLISHER} the Pub/Sub Publisher role on it.`;

const DAILY_CAP = /\(Mail sending\)/;
const NOT_A_DRAFT = /Message not a draft/i;

/** Causes that share a reason with others, so that only the text tells them apart. */
const TEXTS: readonly (readonly [RegExp, ErrorMapping])[] = [
  // First, because the rest of such a text may be the user's own.
  [/^(Invalid \S+ header|Recipient address required)/i, { code: 'rejected', affects: 'message' }],
  [DAILY_CAP, forAnHour("The account's daily sending limit is reached. The outbox waits until it lifts.")],
  [/^Quota exceeded.* per minute/i, { ...SLOW_DOWN, retryAfterMs: MINUTE_QUOTA_WAIT_MS }],
  [
    /^Invalid topicName/i,
    { code: 'invalid-config', hint: "The topic must be in the project of the account's OAuth client." },
  ],
  [/^Error sending test message to Cloud PubSub/i, { code: 'invalid-config', hint: PUBLISHER_HINT }],
  [/^Precondition check failed/i, PRECONDITION],
  [/^Mail service not enabled/i, ofAccount('rejected', 'Check that the user has Gmail, and is not suspended.')],
  [
    /^(The )?(account|user)\b.{0,80}\b(suspended|disabled|deleted)/i,
    ofAccount('forbidden', "The domain's administrator or Google must restore the user."),
  ],
  [
    /^Delegation denied/i,
    ofAccount('forbidden', 'Sign in as the owner of the mailbox, or use a service account that may act as them.'),
  ],
  [
    /^Metadata scope/i,
    ofAccount(
      'scope-missing',
      'gmail.metadata blocks searches and bodies even beside wider scopes. Revoke the grant, and sign in without it.',
    ),
  ],
];

const REASONS = new Map<string | undefined, ErrorMapping>([
  ['rateLimitExceeded', SLOW_DOWN],
  ['userRateLimitExceeded', SLOW_DOWN],
  ['quotaExceeded', SLOW_DOWN],
  ['RATE_LIMIT_EXCEEDED', SLOW_DOWN],
  ['dailyLimitExceeded', forAnHour("The project's daily quota is spent. Raise it in the Google Cloud console.")],
  ['insufficientPermissions', SCOPE],
  ['ACCESS_TOKEN_SCOPE_INSUFFICIENT', SCOPE],
  ['accessNotConfigured', API_OFF],
  ['SERVICE_DISABLED', API_OFF],
  ['BILLING_DISABLED', PROJECT],
  ['CONSUMER_INVALID', PROJECT],
  ['CONSUMER_SUSPENDED', PROJECT],
  ['domainPolicy', ofAccount('forbidden', "The domain's administrator must allow this app to use Gmail.")],
  ['failedPrecondition', PRECONDITION],
  ['backendError', SERVICE_FAULT],
]);

const STATUSES = new Map<number, ErrorMapping>([
  [400, { code: 'rejected', affects: 'message' }],
  [401, { code: 'auth-failed' }],
  [403, { code: 'forbidden', affects: 'account' }],
  [404, { code: 'not-found' }],
  [409, { code: 'conflict' }],
  [413, { code: 'too-large', affects: 'message' }],
  [429, { code: 'rate-limited', affects: 'account' }],
]);

/** Reads Google's error body. */
export function explain(response: HttpResponse): PosthornError | undefined {
  const { status } = response;
  const inconclusive = INCONCLUSIVE.includes(status);
  const error = errorBody.safeParse(response.json()).data?.error;
  if (!error && !inconclusive) return undefined;
  const { code: innerStatus = 0, message = '', errors = [], details = [] } = error ?? {};
  const given = [...errors, ...details].map(({ reason }) => reason);
  const reason = given.find((name) => REASONS.has(name)) ?? given[0];
  // A longer text is left out, not cut: half of an echoed token would escape redaction.
  const said = message.length > MAX_MESSAGE_LENGTH ? '' : message.replace(/[\p{Cc}\s]+/gu, ' ');
  const named = TEXTS.find(([text]) => text.test(said))?.[1] ?? REASONS.get(reason);
  const serviceFailed = inconclusive || Math.max(status, innerStatus) >= 500;
  const mapping = named ?? (serviceFailed ? SERVICE_FAULT : STATUSES.get(status));
  if (!mapping) return undefined;
  const { code, hint, affects } = mapping;
  return new PosthornError(code, `Google answered ${status}: ${said || 'no reason given'}`, {
    hint,
    affects,
    delivery: serviceFailed ? 'unknown' : mapping.delivery,
    retryable: code === 'rate-limited' || code === 'unavailable',
    retryAfterMs: waitNamedIn(said) ?? mapping.retryAfterMs,
    details: { reason },
  });
}

// Gmail puts the time in the message, and may send no Retry-After header.
function waitNamedIn(message: string): number | undefined {
  const until = Date.parse(/Retry after (\d{4}-[\d:.T-]+Z)/.exec(message)?.[1] ?? '');
  return Number.isNaN(until) ? undefined : Math.max(0, until - Date.now());
}

export const isDailyCap = ({ status, message }: PosthornError): boolean => status === 429 && DAILY_CAP.test(message);

export const isNotADraft = (error: unknown): boolean =>
  error instanceof PosthornError && error.status === 400 && NOT_A_DRAFT.test(error.message);
