// What follows from each outcome of a leased job. Nothing here reads or writes.
//
//   queued --> sending --+-- onSent ---------> sent, or queued for the deferred recipients
//                        +-- onNotSent ------> queued (the job, its account or its mailbox waits), or failed
//                        +-- onLostResponse -> in doubt: still `sending`, and confirmed before any retry
//
//   in doubt -- onConfirmResult --+-- it arrived -----------------> as onSent
//                                 +-- a retry duplicates nothing -> queued, or failed if it cannot have arrived
//                                 +-- no evidence yet ------------> in doubt; `unknown` after confirmMs
import { type Confirmation, type Delivery, PosthornError } from '../../core/plugin-entry.js';
import type { JobState, OutboxEvent } from './api.js';
import { type AccountFailure, classify } from './classify.js';
import { type JobRecord, type OpenJob, SETTLED, type Transition } from './job-codec.js';
import type { HoldReason } from './queue/queue.js';
import { receiptIn, withRestRefused } from './recipients.js';
import { freshStart } from './services.js';
import { DAY_MS, HOUR_MS, type Settings } from './settings.js';
import { decode, encode } from './values.js';

/** What follows from an outcome. */
export interface Decision extends Transition {
  event?: OutboxEvent | undefined;
  hold?: { until: number; reason: HoldReason } | undefined;
}

type Changes = Partial<JobRecord>;
type Resend = (Decision & { dueAt: number }) | undefined;
type NextConfirm = { state: JobState; waitMs: number } | undefined;
type ConfirmCall = { result: Confirmation | PosthornError; startedAt: number; now: number };

const MIN_CONFIRM_DELAY_MS = 500;
// Longer than any service's window; it keeps an absurd Retry-After from shelving an account for good.
const LONGEST_HOLD_MS = 35 * DAY_MS;

// Short enough that jobs go on soon after the trouble is mended.
const LONGEST_PROBE_MS = { network: 60_000, login: 5 * 60_000, account: 5 * 60_000 };
// A job that keeps failing while its account's others go out is the cause itself, whatever its error says.
const MAX_FAILED_ALONE = 3;
const FIRST_MAILBOX_PROBE_MS = 30_000;
// Long enough for a person to notice and sign in again.
const MAILBOX_WAIT_MS = 7 * DAY_MS;

const between = (least: number, value: number, most: number): number => Math.max(least, Math.min(value, most));

const retryAfterMs = (error: PosthornError): number => Math.min(LONGEST_HOLD_MS, error.retryAfterMs ?? 0);

const backOffMs = ({ retryDelayMs }: Settings, tries: number): number =>
  Math.min(HOUR_MS, retryDelayMs * 2 ** (tries - 1)) * (1 + Math.random() / 4);

/** A result that cannot be kept must not turn a delivery into a failure. */
export function storedOutput(result: unknown): unknown {
  try {
    return result === undefined ? undefined : encode(result);
  } catch {
    return undefined;
  }
}

/** The service took the delivery, though perhaps not for every recipient. */
export function onSent(settings: Settings, record: JobRecord, result: unknown, now: number): Decision {
  const receipt = receiptIn(result);
  const deferred = receipt?.rejected.find(({ temporary }) => temporary);
  const failures = record.failures + 1;
  // Only a handle that records everyone who has the message makes another run safe.
  const resumable = receipt?.accepted.length === receiptIn(decode(record.partialOutput))?.accepted.length;
  if (!deferred || !resumable || failures >= settings.maxAttempts) return sent(result);
  const error = new PosthornError('unavailable', `Some recipients were refused for now: ${deferred.reason}`, {
    hint: 'They are retried, and only they.',
    retryable: true,
    affects: 'message',
  }).toJSON();
  const changes = { ...SETTLED, since: undefined, failures, error, partialOutput: storedOutput(result) };
  return { state: 'queued', dueAt: now + backOffMs(settings, failures), changes, event: 'retrying' };
}

/** A person found that the attempt in doubt arrived. Recipients who were not part of it have yet to be tried. */
export function onResolvedSent(settings: Settings, record: JobRecord, now: number): Transition {
  if (!record.ifSent) return sent(undefined);
  const { handle, partialOutput } = record.ifSent;
  const next = onSent(settings, { ...record, partialOutput }, decode(partialOutput), now);
  if (next.state === 'sent') return next;
  return { ...next, dueAt: now, changes: { ...next.changes, handle, ifSent: undefined } };
}

const sent = (result: unknown): Decision => ({
  state: 'sent',
  changes: {
    ...SETTLED,
    handle: undefined,
    error: undefined,
    partialOutput: undefined,
    ifSent: undefined,
    output: storedOutput(result),
  },
  event: 'sent',
});

/** The attempt may have arrived. The intent stays, so whoever takes the job next confirms it. */
export const onLostResponse = (error: PosthornError, now: number): Decision => ({
  state: 'sending',
  dueAt: now,
  changes: { error: error.toJSON(), lookingSince: now },
});

/** Keeps a queue from being sent into an outage. Each try may cost a job its certainty, so tries become rare. */
export const holdAfterLostResponses = (settings: Settings, outageMs: number, now: number): Decision['hold'] => ({
  until: Math.ceil(now + between(settings.retryDelayMs, outageMs, HOUR_MS / 4)),
  reason: 'network',
});

/** An attempt that certainly did not arrive. */
export interface NotSent {
  error: PosthornError;
  record: JobRecord;
  /** The record from before the attempt's intent. */
  before: JobRecord;
  /** How long the account's deliveries have been failing. */
  outageMs: number;
  /** Whether another job of the account has gone out since this one was last held. */
  othersSucceed: boolean;
  now: number;
}

/** Decides who waits: the whole account, or this job alone, whose wait always has an end. */
export function onNotSent(settings: Settings, attempt: NotSent): Decision {
  const { error, record, before, now } = attempt;
  if (error.code === 'aborted' || error.code === 'closed') return requeue(attempt, { error: before.error });
  const failure = classify(error);
  const missingSince = Math.min(now, record.mailboxMissingSince ?? now);
  if (failure.affects === 'mailbox' && now - missingSince < MAILBOX_WAIT_MS) {
    const dueAt = now + between(FIRST_MAILBOX_PROBE_MS, now - missingSince, HOUR_MS);
    return { ...park(attempt, { mailboxMissingSince: missingSince }), dueAt, waitsFor: 'mailbox' };
  }
  const failedAlone = (record.failedAlone ?? 0) + (attempt.othersSucceed ? 1 : 0);
  if (failure.affects !== 'account') return retryOrFail(settings, attempt, error.retryable, failedAlone);
  return failedAlone < MAX_FAILED_ALONE
    ? holdAccount(settings, attempt, failure, failedAlone)
    : waitAlone(settings, attempt, failedAlone);
}

/** Ends the attempt and records its error. The job is due now, which puts it at the back of its account's line. */
function requeue({ error, record, before, now }: NotSent, changes: Changes): Decision & { changes: Changes } {
  // While a retry of an attempt in doubt is pending, that attempt may have arrived whatever became of this one.
  const delivery: Delivery = record.repeatUntil === undefined ? 'not-sent' : 'unknown';
  const ended = { ...SETTLED, since: before.since, error: { ...error.toJSON(), delivery } };
  return { state: 'queued', dueAt: now, changes: { ...ended, ...changes } };
}

/** Waits without using up an attempt. Listeners hear of each cause once. */
const park = (attempt: NotSent, changes: Changes): Decision => ({
  ...requeue(attempt, { ...changes, attempts: attempt.before.attempts }),
  event: attempt.before.error?.code === attempt.error.code ? undefined : 'parked',
});

/** Keeps all of the account's jobs back. Another of them makes the next try. */
function holdAccount(settings: Settings, attempt: NotSent, failure: AccountFailure, failedAlone: number): Decision {
  const { error, record, outageMs, now } = attempt;
  const { reason, probeMs } = failure;
  const held = { heldAt: now, failedAlone, mailboxMissingSince: undefined };
  if (reason === 'rate-limit') {
    const throttles = (record.throttles ?? 0) + 1;
    const hold = { until: Math.ceil(now + (retryAfterMs(error) || backOffMs(settings, throttles))), reason };
    return { ...requeue(attempt, { ...held, throttles }), hold, event: 'retrying' };
  }
  const waitMs = probeMs ?? between(settings.retryDelayMs, outageMs, LONGEST_PROBE_MS[reason]);
  return { ...park(attempt, held), hold: { until: Math.ceil(now + Math.max(retryAfterMs(error), waitMs)), reason } };
}

/** The job seems to be the cause, but may only be unlucky with a cap. So a try counts only if others went out since the last. */
function waitAlone(settings: Settings, attempt: NotSent, failedAlone: number): Decision {
  const { error, record, othersSucceed, now } = attempt;
  const throttles = (record.throttles ?? 0) + 1;
  const decision = othersSucceed
    ? retryOrFail(settings, attempt, true, failedAlone)
    : { ...park(attempt, {}), dueAt: now + Math.max(retryAfterMs(error), backOffMs(settings, throttles)) };
  return { ...decision, changes: { ...decision.changes, heldAt: now, throttles } };
}

/** Counts the failure against this job alone. */
function retryOrFail(settings: Settings, attempt: NotSent, retryable: boolean, failedAlone: number): Decision {
  const { error, record, before, now } = attempt;
  const failures = record.failures + 1;
  if (retryable && failures < settings.maxAttempts) {
    const dueAt = now + Math.max(retryAfterMs(error), backOffMs(settings, failures));
    return { ...requeue(attempt, { failures, failedAlone, mailboxMissingSince: undefined }), dueAt, event: 'retrying' };
  }
  if (before.since === undefined) return giveUp(record, requeue(attempt, { failures }).changes);
  // The refusal may be the trace of an earlier attempt that arrived late: a draft that is gone, a duplicate post.
  return { ...requeue(attempt, { inDoubt: true, givenUp: true, lookingSince: now }), state: 'sending' };
}

/** Decides what follows a call of the provider's `confirm`, which returned or threw `result`. */
export function onConfirmResult(settings: Settings, { row, record }: OpenJob, confirm: ConfirmCall): Decision {
  const { result, startedAt, now } = confirm;
  const error = record.error ?? interrupted().toJSON();
  const resend = resendIfAllowed(settings, record, error, now);
  if (!(result instanceof PosthornError)) {
    if (result.state === 'sent') return onSent(settings, record, result.output, now);
    if (result.state === 'not-sent') {
      return resend ?? giveUp(record, { since: undefined, error: { ...error, delivery: 'not-sent' } });
    }
    const repeatUntil = result.repeatUntil?.getTime();
    if (resend && repeatUntil !== undefined && resend.dueAt < repeatUntil) {
      return { ...resend, changes: { ...resend.changes, repeatUntil } };
    }
  }
  const threw = result instanceof PosthornError ? result : undefined;
  const final = result instanceof PosthornError ? isFinal(result) : result.final;
  const lookingSince = record.lookingSince ?? startedAt;
  const elapsedMs = startedAt - lookingSince;
  const exhausted = final || (!threw && elapsedMs >= settings.confirmMs);
  if (exhausted && settings.onUnknown === 'resend' && resend) return resend;
  const next = final ? undefined : nextConfirm(settings, row.state, elapsedMs, threw);
  const state = next?.state ?? 'unknown';
  const changes = { lookingSince, error: { ...error, delivery: 'unknown' as const } };
  const event = state === 'unknown' && row.state !== 'unknown' ? 'unknown' : undefined;
  return { state, dueAt: next && now + next.waitMs, changes, event };
}

/** The decision to send a job in doubt again, unless it is given up or has no attempts left. */
function resendIfAllowed(settings: Settings, record: JobRecord, error: JobRecord['error'], now: number): Resend {
  const failures = record.failures + 1;
  if (record.givenUp || failures >= settings.maxAttempts) return undefined;
  const dueAt = failures === 1 ? now : now + backOffMs(settings, failures - 1);
  return { state: 'queued', dueAt, changes: { ...SETTLED, failures, error }, event: 'retrying' };
}

/** When to call `confirm` again, if at all, and the job's state until then. */
function nextConfirm(settings: Settings, state: JobState, elapsedMs: number, threw?: PosthornError): NextConfirm {
  const leftMs = settings.confirmMs - elapsedMs;
  const askedMs = Math.min(DAY_MS, threw?.retryAfterMs ?? 0);
  const waitMs = between(MIN_CONFIRM_DELAY_MS, elapsedMs, HOUR_MS);
  if (askedMs < leftMs && state !== 'unknown') {
    return { state: 'sending', waitMs: Math.max(askedMs, Math.min(waitMs, leftMs)) };
  }
  // A person is told now, but an index can lag for longer than anyone should wait, so confirming goes on.
  if (leftMs <= 0 && elapsedMs >= (threw ? DAY_MS : HOUR_MS)) return undefined;
  return { state: 'unknown', waitMs: Math.max(askedMs, waitMs) };
}

/** A job that has reached some of its recipients ends as sent, with the others refused. */
function giveUp(record: JobRecord, changes: Changes): Decision {
  const partial = decode(record.partialOutput);
  const receipt = receiptIn(partial);
  if (partial === undefined || receipt?.accepted.length === 0) {
    return { state: 'failed', changes: { ...SETTLED, ...freshStart(record), ...changes }, event: 'failed' };
  }
  const reason = changes.error?.message ?? 'The job was given up';
  return sent(receipt ? withRestRefused(receipt, record.description?.recipients ?? [], reason) : partial);
}

/** Whether a `confirm` that threw like this would fail again. */
const isFinal = ({ code }: PosthornError): boolean =>
  ['forbidden', 'scope-missing', 'unsupported', 'invalid-input', 'store-damaged'].includes(code);

const interrupted = (): PosthornError =>
  new PosthornError('interrupted', 'The worker stopped during the delivery', {
    hint: 'If the job is unknown, check at the service, then resolve or retry it.',
    retryable: true,
    delivery: 'unknown',
  });
