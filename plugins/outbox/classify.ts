import type { PosthornError } from '../../core/plugin-entry.js';
import type { HoldReason } from './queue/queue.js';
import { HOUR_MS } from './settings.js';

/** Whom a failure that sent nothing concerns. */
export type FailureClass =
  | { affects: 'message' }
  /** The job's account is gone, or leads to another mailbox. Jobs made since then are not concerned. */
  | { affects: 'mailbox' }
  | AccountFailure;

/** `probeMs` is a fixed wait before the next try, in place of the back-off. */
export type AccountFailure = { affects: 'account'; reason: HoldReason; probeMs?: number | undefined };

// These are known without asking the service, so asking often costs nothing.
const LOCAL_LOGIN = { reason: 'login', probeMs: 30_000 } as const;
// A wrong password that is tried often gets the account locked.
const REFUSED_LOGIN = { reason: 'login', probeMs: HOUR_MS / 4 } as const;
const NETWORK = { reason: 'network' } as const;
const OTHER = { reason: 'account' } as const;

const ACCOUNT_CODES: Readonly<Record<string, { reason: HoldReason; probeMs?: number }>> = {
  'login-required': LOCAL_LOGIN,
  'provider-not-found': LOCAL_LOGIN,
  'auth-failed': REFUSED_LOGIN,
  'invalid-client': REFUSED_LOGIN,
  'invalid-config': REFUSED_LOGIN,
  'scope-missing': { reason: 'login' },
  'rate-limited': { reason: 'rate-limit' },
  network: NETWORK,
  timeout: NETWORK,
  tls: NETWORK,
  proxy: NETWORK,
  unavailable: NETWORK,
  'bad-response': NETWORK,
  internal: OTHER,
  'invalid-plugin': OTHER,
  'dependency-missing': OTHER,
};

/** Credentials, payment, permission, a wrong endpoint, a lock, the rate or the law. None is about the content. */
const ACCOUNT_STATUSES = [401, 402, 403, 405, 407, 421, 423, 426, 429, 451];

/**
 * Only a refusal of the message fails a job. A provider says which is which through `affects`; where it does not, a
 * code of its own is taken for its verdict on the message, since it looked at the response to choose one.
 */
export function classify({ code, affects, status = 0 }: PosthornError): FailureClass {
  if (code === 'wrong-mailbox' || code === 'account-not-found') return { affects: 'mailbox' };
  if (affects === 'message') return { affects };
  const known = Object.hasOwn(ACCOUNT_CODES, code) ? ACCOUNT_CODES[code] : undefined;
  if (known) return { affects: 'account', ...known };
  if (status === 429) return { affects: 'account', reason: 'rate-limit' };
  const concernsAccount = affects === 'account' || ACCOUNT_STATUSES.includes(status) || /^(store|key)-/.test(code);
  return concernsAccount ? { affects: 'account', reason: 'account' } : { affects: 'message' };
}
