import { z } from 'zod';
import { type Logger, type Mailboxes, type Operations, toPosthornError } from '../../core/plugin-entry.js';
import type { Job, OutboxEvent } from './api.js';
import type { ByteBudget } from './byte-budget.js';
import type { OutboxEvents } from './events.js';
import type { JobCodec, JobRecord, OpenJob } from './job-codec.js';
import type { Outages } from './outages.js';
import type { PayloadStore } from './payload-store.js';
import type { Queue } from './queue/queue.js';
import { receiptIn, refusalsIn } from './recipients.js';
import type { Settings } from './settings.js';

/** What the parts of one outbox share. */
export interface Services {
  settings: Settings;
  queue: Queue;
  codec: JobCodec;
  payloads: PayloadStore;
  events: OutboxEvents;
  operations: Operations;
  mailboxes: Mailboxes;
  outages: Outages;
  budget: ByteBudget;
  logger: Logger;
}

export const keyField = z.string().min(1).max(1000).optional();
export const ownerField = z
  .string()
  .regex(/^[^\0]{1,200}$/, 'must be text of 1 to 200 characters')
  .optional();

/** Tells the listeners of a change that is durable. */
export function announce({ codec, events }: Services, event: OutboxEvent, opened: OpenJob): Job {
  const job = codec.toJob(opened);
  events.emit(event, job);
  const ended = event === 'sent' || event === 'failed';
  if (ended && (receiptIn(job.output)?.rejected ?? refusalsIn(job.error)).length > 0) events.emit('refused', job);
  return job;
}

const DISCARD_MS = 15_000;

/** What a job that is given up forgets, so that a retry starts afresh. */
export const freshStart = ({ resumes }: JobRecord): Partial<JobRecord> =>
  resumes ? {} : { prepared: undefined, handle: undefined };

/** Removes what `prepare` left at the service. Not after any doubt: the draft may by now be the sent message. */
export async function discard({ operations, logger }: Services, { row, record }: OpenJob): Promise<void> {
  const { provider, operation, handle, since, mailbox = null } = record;
  if (handle === undefined || since !== undefined) return;
  const options = { provider, mailbox, handle, retry: false, signal: AbortSignal.timeout(DISCARD_MS) } as const;
  await operations.discard(row.account, operation, options).catch((error: unknown) => {
    logger.warn({ job: row.id, error: toPosthornError(error).message }, 'a prepared delivery was left at the service');
  });
}
