import { type Confirmation, type Delivery, PosthornError } from '../../core/index.js';
import type { OutboxEvent } from './api.js';
import { classify } from './classify.js';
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
    hint: 'They are tried again, and only they.',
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

/** The attempt may have arrived. The intent stays, so whoever takes the job next looks for it. */
export const onLostResponse = (error: PosthornError, now: number): Decision => ({
  state: 'sending',
  dueAt: now,
  changes: { error: error.toJSON(), lookingSince: now },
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
export function onNotSent(settings: Settings, refusal: NotSent): Decision {
  const { error, record, before, outageMs, now } = refusal;
  // While a repeat is pending, an earlier attempt may have arrived whatever became of this one.
  const delivery: Delivery = record.repeatUntil === undefined ? 'not-sent' : 'unknown';
  const changes = { ...SETTLED, since: before.since, error: { ...error.toJSON(), delivery } };
  if (error.code === 'aborted' || error.code === 'closed') {
    return { state: 'queued', dueAt: now, changes: { ...changes, error: before.error } };
  }
  const failure = classify(error);
  const askedMs = Math.min(LONGEST_HOLD_MS, error.retryAfterMs ?? 0);
  const parked = {
    state: 'queued',
    changes: { ...changes, attempts: before.attempts },
    event: before.error?.code === error.code ? undefined : 'parked',
  } as const;

  const mailboxMissingSince = Math.min(now, record.mailboxMissingSince ?? now);
  if (failure.affects === 'mailbox' && now - mailboxMissingSince < MAILBOX_WAIT_MS) {
    const dueAt = now + between(FIRST_MAILBOX_PROBE_MS, now - mailboxMissingSince, HOUR_MS);
    return { ...parked, dueAt, waitsFor: 'mailbox', changes: { ...parked.changes, mailboxMissingSince } };
  }

  const failedAlone = refusal.othersSucceed ? (record.failedAlone ?? 0) + 1 : (record.failedAlone ?? 0);
  if (failure.affects === 'account' && failedAlone < MAX_FAILED_ALONE) {
    const { reason, probeMs } = failure;
    // Due now, so that it goes to the back of its account's line and another job makes the next try.
    const held = { heldAt: now, failedAlone, mailboxMissingSince: undefined };
    if (reason === 'rate-limit') {
      const throttles = (record.throttles ?? 0) + 1;
      const hold = { until: Math.ceil(now + (askedMs || backOffMs(settings, throttles))), reason };
      return { state: 'queued', dueAt: now, changes: { ...changes, ...held, throttles }, hold, event: 'retrying' };
    }
    const waitMs = probeMs ?? between(settings.retryDelayMs, outageMs, LONGEST_PROBE_MS[reason]);
    const hold = { until: Math.ceil(now + Math.max(askedMs, waitMs)), reason };
    return { ...parked, dueAt: now, changes: { ...parked.changes, ...held }, hold };
  }

  const failures = record.failures + 1;
  if ((error.retryable || failure.affects === 'account') && failures < settings.maxAttempts) {
    const dueAt = now + Math.max(askedMs, backOffMs(settings, failures));
    const counted = { ...changes, failures, failedAlone, mailboxMissingSince: undefined };
    return { state: 'queued', dueAt, changes: counted, event: 'retrying' };
  }
  if (before.since === undefined) return giveUp(record, { ...changes, failures });
  // The refusal may be the trace of an earlier attempt that arrived late: a draft that is gone, a duplicate post.
  return { state: 'sending', dueAt: now, changes: { ...changes, inDoubt: true, givenUp: true, lookingSince: now } };
}

/** A look that began at `startedAt` found this, or failed. */
export function onConfirmResult(
  settings: Settings,
  { row, record }: OpenJob,
  found: Confirmation | PosthornError,
  { startedAt, now }: { startedAt: number; now: number },
): Decision {
  const error = record.error ?? interrupted().toJSON();
  const failures = record.failures + 1;
  const mayRepeat = !record.givenUp && failures < settings.maxAttempts;
  const dueAt = failures === 1 ? now : now + backOffMs(settings, failures - 1);
  const repeat: Decision = { state: 'queued', dueAt, changes: { ...SETTLED, failures, error }, event: 'retrying' };

  const failed = found instanceof PosthornError ? found : undefined;
  const result = found instanceof PosthornError ? { state: 'unknown' as const, final: isFinal(found) } : found;
  if (result.state === 'sent') return onSent(settings, record, result.output, now);
  if (result.state === 'not-sent') {
    return mayRepeat ? repeat : giveUp(record, { since: undefined, error: { ...error, delivery: 'not-sent' } });
  }

  const repeatUntil = 'repeatUntil' in result ? result.repeatUntil?.getTime() : undefined;
  if (mayRepeat && repeatUntil !== undefined && dueAt < repeatUntil) {
    return { ...repeat, changes: { ...repeat.changes, repeatUntil } };
  }

  const lookingSince = record.lookingSince ?? startedAt;
  const lookedForMs = startedAt - lookingSince;
  const leftMs = settings.confirmMs - lookedForMs;
  const exhausted = result.final || (!failed && leftMs <= 0);
  if (exhausted && settings.onUnknown === 'resend' && mayRepeat) return repeat;

  const changes = { lookingSince, error: { ...error, delivery: 'unknown' as const } };
  const askedMs = Math.min(DAY_MS, failed?.retryAfterMs ?? 0);
  const waitMs = between(MIN_CONFIRM_DELAY_MS, lookedForMs, HOUR_MS);
  if (!result.final && askedMs < leftMs && row.state !== 'unknown') {
    return { state: 'sending', dueAt: now + Math.max(askedMs, Math.min(waitMs, leftMs)), changes };
  }
  // A person is told now, but an index can lag for longer than anyone should wait, so the looks go on.
  const ended = result.final || (leftMs <= 0 && lookedForMs >= (failed ? DAY_MS : HOUR_MS));
  const event = row.state === 'unknown' ? undefined : 'unknown';
  return { state: 'unknown', dueAt: ended ? undefined : now + Math.max(askedMs, waitMs), changes, event };
}

/** A job that has reached some of its recipients ends as sent, with the others refused. */
function giveUp(record: JobRecord, changes: Partial<JobRecord>): Decision {
  const partial = decode(record.partialOutput);
  const receipt = receiptIn(partial);
  if (partial === undefined || receipt?.accepted.length === 0) {
    return { state: 'failed', changes: { ...SETTLED, ...freshStart(record), ...changes }, event: 'failed' };
  }
  const reason = changes.error?.message ?? 'The job was given up';
  return sent(receipt ? withRestRefused(receipt, record.description?.recipients ?? [], reason) : partial);
}

/** Whether a look that failed like this would fail again. */
const isFinal = ({ code }: PosthornError): boolean =>
  ['forbidden', 'scope-missing', 'unsupported', 'invalid-input', 'store-damaged'].includes(code);

const interrupted = (): PosthornError =>
  new PosthornError('interrupted', 'The worker stopped during the delivery', {
    hint: 'If the job is unknown, look at the service, then resolve or retry it.',
    retryable: true,
    delivery: 'unknown',
  });
