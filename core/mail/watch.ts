import type { PosthornError } from '../errors/posthorn-error.js';
import type { OperationContext } from '../plugin/context.js';
import { backOff, sleep } from '../runtime/backoff.js';
import type { MailBackend } from './backend.js';
import type { MailChange } from './contract.js';

const FIRST_DELAY_MS = 1000;
const MAX_DELAY_MS = 5 * 60_000;

// Only the caller can fix these. Retrying a rejected password could also lock the account.
const FINAL_CODES = new Set([
  'account-not-found',
  'auth-failed',
  'closed',
  'cursor-expired',
  'internal',
  'invalid-config',
  'invalid-input',
  'login-required',
  'not-found',
  'scope-missing',
  'unsupported',
  'wrong-mailbox',
]);
// What a proxy, a captive portal or a busy disk causes, for as long as it lasts.
const OUTAGE_CODES = new Set(['bad-response', 'network', 'proxy', 'store-failed', 'timeout', 'tls', 'unavailable']);
const MAX_REFUSALS = 5;

/** Services also refuse a valid request now and then, so a refusal is final only after several in a row. */
function isTransient({ code }: PosthornError, refusals: number, hasWorked: boolean): boolean {
  if (FINAL_CODES.has(code)) return false;
  return (hasWorked && OUTAGE_CODES.has(code)) || refusals < MAX_REFUSALS;
}

/** A message that is gone again by the end of the batch cannot be read, so only its removal is reported. */
function withoutVanished(changes: readonly MailChange[]): MailChange[] {
  const removedAt = new Map(changes.flatMap(({ type, id }, index) => (type === 'removed' ? [[id, index]] : [])));
  return changes.filter(({ id }, index) => index >= (removedAt.get(id) ?? 0));
}

/** Follows `changes` until the call is aborted or an error occurs that retrying cannot fix. */
export async function* watchMail(
  backend: Required<Pick<MailBackend, 'changes'>> & MailBackend,
  { folder, cursor: start, intervalMs }: { folder: string; cursor?: string | undefined; intervalMs: number },
  context: OperationContext,
): AsyncGenerator<MailChange & { cursor: string }> {
  let cursor = start;
  let hasWorked = false;
  for (let failures = 0, refusals = 0; ; ) {
    try {
      const batch = await backend.changes(folder, cursor, context);
      hasWorked = true;
      const changes = withoutVanished(batch.changes);
      for (const [index, change] of changes.entries()) {
        // Only a batch's last event moves the cursor on, so that resuming from an earlier one skips nothing.
        yield { ...change, cursor: index === changes.length - 1 ? batch.cursor : (cursor ?? batch.cursor) };
      }
      const moved = batch.cursor !== cursor;
      cursor = batch.cursor;
      if (!(batch.more && moved)) {
        await (backend.waitForChange?.(folder, cursor, intervalMs, context) ?? sleep(intervalMs, context));
      }
      failures = refusals = 0;
    } catch (error) {
      const delayMs = Math.min(MAX_DELAY_MS, Math.min(FIRST_DELAY_MS, intervalMs) * 2 ** failures++);
      const canRetry = (cause: PosthornError): boolean => cause.retryable || isTransient(cause, ++refusals, hasWorked);
      await backOff(error, ({ retryAfterMs }) => retryAfterMs ?? delayMs, context, canRetry);
    }
  }
}
