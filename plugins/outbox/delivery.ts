import {
  type Confirmation,
  type DeliveryDescription,
  type DispatchOptions,
  PosthornError,
  toPosthornError,
} from '../../core/plugin-entry.js';
import { classify } from './classify.js';
import { type JobRecord, storedDescription } from './job-codec.js';
import { Lease } from './lease.js';
import {
  type Decision,
  holdAfterLostResponses,
  onConfirmResult,
  onLostResponse,
  onNotSent,
  onSent,
  storedOutput,
} from './policy.js';
import type { JobRow } from './queue/queue.js';
import { announce, discard, type Services } from './services.js';

/** Takes a leased job one step: sends it, or confirms it if an attempt is in doubt. Throws only if it cannot store that. */
export async function advance(services: Services, row: JobRow, controller: AbortController): Promise<void> {
  const { codec, queue, outages, budget } = services;
  const lease = new Lease(services, await codec.decrypt(row), controller);
  try {
    const { inDoubt, inputBytes = 0 } = lease.job.record;
    const { hold, event, ...transition } = await budget.run(inputBytes, () =>
      (inDoubt ? confirm : send)(services, lease),
    );
    const { record } = lease.job;
    if (hold) {
      // Without the hold the account is only asked again too soon; the outcome must be stored all the same.
      await queue.hold(row.account, hold, codec.now()).catch(() => {});
    }
    await lease.finish(transition);
    const stored = { ...lease.job.row, heldUntil: hold?.until, heldFor: hold?.reason };
    if (transition.state === 'sent') {
      // The service delivers after all, and only its responses get lost.
      if (outages.losesResponses(row.account))
        await queue.release({ account: row.account }, codec.now()).catch(() => {});
      outages.succeeded(row.account);
    }
    if (event) announce(services, event, { row: stored, record: lease.job.record });
    if (transition.state === 'failed' && !record.resumes) {
      await discard(services, { row, record: { ...lease.job.record, handle: record.handle } });
    }
  } finally {
    lease.stopRenewing();
  }
}

async function send(services: Services, lease: Lease): Promise<Decision> {
  const { payloads, operations, codec, settings, outages } = services;
  const { row, record: before } = lease.job;
  if (before.repeatUntil !== undefined && codec.now() >= before.repeatUntil) {
    return { state: 'sending', dueAt: codec.now(), changes: { inDoubt: true, repeatUntil: undefined } };
  }
  const { since, attempts } = before;
  const intent = (): Partial<JobRecord> => ({ inDoubt: true, since: since ?? codec.now(), attempts: attempts + 1 });
  // A crash must not cast doubt on a job that was only waiting in line.
  const onIdle = (idle: boolean): Promise<void> =>
    lease.save(idle ? { inDoubt: undefined, since, attempts } : intent());
  let started = false;
  try {
    const input = await payloads.read(row.id).catch(blameJobIfDamaged);
    let { description } = before;
    const onDescribe = (given: DeliveryDescription): unknown => (description = storedDescription(given));
    const prepared = before.prepared
      ? undefined
      : await operations.prepare(row.account, before.operation, input, {
          ...dispatchOptions(lease, false),
          onDescribe,
        });
    const handle = prepared === undefined ? lease.job.record.handle : prepared;
    await lease.save({ ...intent(), prepared: true, handle, description, error: undefined });
    started = true;
    const options = { ...dispatchOptions(lease, true), onIdle };
    const output = await operations.call(row.account, before.operation, input, options);
    return onSent(settings, lease.job.record, output, codec.now());
  } catch (caught) {
    if (lease.lost) throw lease.lost;
    const error = toPosthornError(caught);
    const now = codec.now();
    if (started && error.delivery !== 'not-sent') {
      const lostMs = outages.failed(row.account, now, { lostResponse: !lease.signal.aborted });
      const hold = outages.losesResponses(row.account) ? holdAfterLostResponses(settings, lostMs, now) : undefined;
      return { ...onLostResponse(error, now), hold };
    }
    const outageMs = classify(error).affects === 'account' ? outages.failed(row.account, now) : 0;
    const othersSucceed = await sentSince(services, row.account, before.heldAt);
    return onNotSent(settings, { error, record: lease.job.record, before, outageMs, othersSucceed, now });
  }
}

function blameJobIfDamaged(caught: unknown): never {
  const error = toPosthornError(caught);
  throw error.code === 'store-damaged'
    ? new PosthornError(error.code, error.message, { ...error.toJSON(), affects: 'message' })
    : error;
}

async function sentSince({ queue }: Services, account: string, time: number | undefined): Promise<boolean> {
  if (time === undefined) return false;
  // The refusal must be stored even if this cannot be found out.
  const [newest] = await queue.find({ account, state: 'sent', limit: 1 }).catch(() => []);
  return newest !== undefined && newest.updatedAt > time;
}

async function confirm({ payloads, operations, codec, settings }: Services, lease: Lease): Promise<Decision> {
  const { row, record } = lease.job;
  const startedAt = codec.now();
  let result: Confirmation | PosthornError;
  try {
    const options = { ...dispatchOptions(lease, true), since: new Date(record.since ?? record.createdAt) };
    // A record that cannot be read does not even say what to look for.
    if (record.operation === '') throw new PosthornError('store-damaged', 'The job is damaged');
    result = await operations.confirm(row.account, record.operation, await payloads.read(row.id), options);
  } catch (caught) {
    result = toPosthornError(caught);
  }
  return onConfirmResult(settings, lease.job, { result, startedAt, now: codec.now() });
}

// The waiting is ours, so that a job that must wait holds no slot.
function dispatchOptions(lease: Lease, delivering: boolean): DispatchOptions {
  const { provider, handle, mailbox = null } = lease.job.record;
  return {
    provider,
    mailbox,
    handle,
    retry: false,
    signal: lease.signal,
    onCheckpoint(next, output, ifSent) {
      if (!delivering) return lease.save({ handle: next });
      return lease.save({
        handle: next,
        resumes: true,
        ifSent: ifSent && { handle: ifSent.handle, partialOutput: storedOutput(ifSent.partialOutput) },
        ...(output !== undefined && { partialOutput: storedOutput(output) }),
      });
    },
  };
}
