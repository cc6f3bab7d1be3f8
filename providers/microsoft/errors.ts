import { z } from 'zod';
import { type HttpResponse, PosthornError } from '../../core/plugin-entry.js';

const text = z.string().optional().catch(undefined);
const inner = z.object({ 'request-id': text }).optional().catch(undefined);
const errorBody = z.object({
  error: z.object({ code: z.string(), message: text, innerError: inner, innererror: inner }),
});

const MAX_MESSAGE_LENGTH = 1000;
const HOUR_MS = 3_600_000;

interface ErrorMapping {
  code: string;
  hint?: string;
  affects?: 'message' | 'account';
  /** Default: by the code. */
  retryable?: boolean;
  /** Exchange names a rule that kept it from taking the message, which is proof even under a 5xx status. */
  isRefusal?: boolean;
}

const ofAccount = (code: string, hint: string): ErrorMapping => ({ code, hint, affects: 'account' });
const ofMessage = (code: string, hint: string): ErrorMapping => ({ code, hint, affects: 'message' });
const refusal = (mapping: ErrorMapping): ErrorMapping => ({ ...mapping, isRefusal: true });

export const GUEST_HINT =
  "A guest or personal account has no mailbox in this tenant. Sign in with authority 'common', or the user's own tenant.";

export const EXPIRED: ErrorMapping = {
  code: 'cursor-expired',
  hint: 'Get a new cursor from changes(), then list the folder to catch up.',
};
const DAILY_CAP = refusal(
  ofAccount('rate-limited', "The mailbox's sending limit is reached. The outbox waits until it lifts."),
);
const FULL = refusal(ofAccount('rejected', 'The mailbox is full. Free some space in it.'));
const BLOCKED = refusal(
  ofAccount('forbidden', "Microsoft has blocked this account's sending. Sign in to Outlook on the web and verify it."),
);
const NO_MAILBOX = ofAccount('invalid-config', 'The user needs an active Exchange Online mailbox, and a licence.');
const NO_USER = ofAccount('invalid-config', "Check the account's address or mailbox.");
const NO_SUCH_ID: ErrorMapping = { code: 'not-found', hint: 'Take the id from list().' };
const BAD_RECIPIENTS = ofMessage('rejected', "Check the message's recipients.");
// Exchange's own assistants change items too, so this comes at random, with no If-Match, and a retry succeeds.
const CHANGED_MEANWHILE: ErrorMapping = {
  ...ofAccount('conflict', 'This is temporary. Retry the call.'),
  retryable: true,
};
// The pipeline renews the token once before a caller sees a 401.
const TOKEN_REFUSED = ofAccount('auth-failed', `If the token is new, the user may lack a mailbox. ${GUEST_HINT}`);

const CODES = new Map(
  Object.entries({
    ErrorAccessDenied: ofAccount(
      'forbidden',
      "Sign in with more access, or have an administrator open this mailbox to the app. Another's mailbox takes Full Access.",
    ),
    ErrorSendAsDenied: ofMessage(
      'forbidden',
      'Sending as another takes Mail.Send.Shared and the Send As or On Behalf right.',
    ),
    AuthenticationError: ofAccount('rejected', 'Sign in again, or check the app registration.'),
    ResourceNotFound: { ...NO_USER, code: 'not-found' },
    ErrorInvalidUser: NO_USER,
    ErrorNonExistentMailbox: NO_USER,
    MailboxNotEnabledForRESTAPI: NO_MAILBOX,
    MailboxNotSupportedForRESTAPI: NO_MAILBOX,
    RESTAPINotEnabledForComponentSharedMailbox: NO_MAILBOX,
    OrganizationFromTenantGuidNotFound: NO_MAILBOX,
    ErrorInvalidLicense: NO_MAILBOX,
    ErrorAccountDisabled: BLOCKED,
    ErrorAccountSuspend: BLOCKED,
    ErrorMessageSubmissionBlocked: BLOCKED,
    ErrorExceededMessageLimit: DAILY_CAP,
    ErrorSubmissionQuotaExceeded: DAILY_CAP,
    ErrorQuotaExceeded: FULL,
    ErrorSendQuotaExceeded: FULL,
    ErrorIrresolvableConflict: CHANGED_MEANWHILE,
    ErrorInvalidRecipients: BAD_RECIPIENTS,
    ErrorTooManyRecipients: BAD_RECIPIENTS,
    ErrorMessageSizeExceeded: ofMessage(
      'too-large',
      "The tenant's limit is often 35 MB. An administrator can raise it to 150.",
    ),
    ErrorInvalidIdMalformed: NO_SUCH_ID,
    ErrorInvalidId: NO_SUCH_ID,
    SyncStateNotFound: EXPIRED,
    SyncStateInvalid: EXPIRED,
    ResyncRequired: EXPIRED,
  }).map(([name, mapping]) => [name.toLowerCase(), mapping]),
);

const STATUSES = new Map<number, ErrorMapping>([
  [401, TOKEN_REFUSED],
  [403, { code: 'forbidden' }],
  [404, { code: 'not-found' }],
  [408, { code: 'timeout' }],
  [409, { code: 'conflict' }],
  // No request of ours has a precondition.
  [412, CHANGED_MEANWHILE],
  [413, { code: 'too-large' }],
  [423, ofAccount('rejected', 'The mailbox is locked. Ask its administrator why.')],
  [429, { code: 'rate-limited' }],
  [507, FULL],
  [509, { code: 'rate-limited' }],
]);

/** Reads Graph's error body. */
export function explain(response: Pick<HttpResponse, 'status' | 'headers' | 'json'>): PosthornError | undefined {
  const { status, headers } = response;
  const error = errorBody.safeParse(response.json()).data?.error;
  if (!error && status === 401) {
    // Graph's own refusals of a token have a body. This one is Exchange's, which does not know the user.
    return new PosthornError(
      'auth-failed',
      'Graph answered 401 with no reason, as it does for a user with no mailbox',
      {
        hint: GUEST_HINT,
        affects: 'account',
      },
    );
  }
  if (!error || status < 400) return undefined;
  const mapping = CODES.get(error.code.toLowerCase()) ??
    STATUSES.get(status) ?? { code: status >= 500 ? 'unavailable' : 'rejected' };
  const { code, hint, affects, isRefusal } = mapping;
  const said = [error.code, error.message].filter(Boolean).join(': ');
  // A longer text is left out, not cut: half of an echoed token would escape redaction.
  const shown = said.length > MAX_MESSAGE_LENGTH ? '' : `, ${said.replace(/[\p{Cc}\s]+/gu, ' ')}`;
  return new PosthornError(code, `Graph answered ${status}${shown}`, {
    hint,
    affects,
    retryable: mapping.retryable ?? (['rate-limited', 'unavailable', 'timeout'].includes(code) && status !== 501),
    retryAfterMs: mapping === DAILY_CAP && !headers['retry-after'] ? HOUR_MS : undefined,
    delivery: isRefusal ? 'not-sent' : undefined,
    details: { reason: error.code.slice(0, 100), requestId: (error.innerError ?? error.innererror)?.['request-id'] },
  });
}

/** A refusal in the words of the call that met it. It keeps the status, Graph's reason and the request's id. */
export const restated = (cause: PosthornError, { code, hint, affects }: ErrorMapping, message: string): PosthornError =>
  new PosthornError(code, message, { hint, affects, status: cause.status, details: cause.details, cause });

export const hasReason = (error: unknown, reason: string): error is PosthornError =>
  error instanceof PosthornError && error.details?.reason === reason;
