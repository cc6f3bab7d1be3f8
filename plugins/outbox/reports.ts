import { setTimeout as delay } from 'node:timers/promises';
import { z } from 'zod';
import { PosthornError, parseOrThrow } from '../../core/plugin-entry.js';
import type { IncomingReport, Job } from './api.js';
import { type OpenJob, reportSchema, type Transition } from './job-codec.js';
import { referenceHash } from './lookup.js';
import { onResolvedSent } from './policy.js';
import type { RowQuery } from './queue/queue.js';
import { announce, type Services } from './services.js';

// Every recipient of a job may cause several, but a flood must not grow its record without end.
const MAX_REPORTS = 200;
// The returned headers come early in a report, and before the returned body.
const SEARCHED_BYTES = 1024 * 1024;
const POLL_MS = 100;

const incoming = z.object({
  id: z.string(),
  report: z.object({
    kind: z.enum(['bounce', 'delay', 'complaint', 'auto-reply']),
    recipients: reportSchema.shape.recipients,
    originalMessageId: z.string().optional(),
  }),
  raw: z.instanceof(Uint8Array).optional(),
});

/** Records a report on the job that caused it. */
export async function addReport(services: Services, account: string, given: IncomingReport): Promise<Job | undefined> {
  const { codec, queue, settings } = services;
  const { id, report, raw } = parseOrThrow(incoming, given, 'invalid-input', 'Cannot add a report');
  const { kind, recipients, originalMessageId } = report;
  if (kind === 'auto-reply') return undefined;
  for (const startedAt = performance.now(); performance.now() - startedAt < settings.leaseMs; await delay(POLL_MS)) {
    const job = await findCause(services, account, originalMessageId, raw);
    if (!job) return undefined;
    const { row, record } = job;
    const { reports = [] } = record;
    if (reports.length >= MAX_REPORTS || reports.some((known) => known.id === id)) return codec.toJob(job);
    // A write now would take the job from its worker, and with it the outcome of the send.
    if (row.state === 'sending') continue;
    // Only a message that went out is reported on. Of several transactions, a report does not say which.
    const provesSent = row.state === 'unknown' && record.ifSent === undefined;
    const next: Transition = provesSent
      ? onResolvedSent(settings, record, codec.now())
      : { state: row.state, dueAt: row.dueAt ?? undefined, waitsFor: row.waitsFor ?? undefined };
    const changes = { ...next.changes, reports: [...reports, { id, kind, recipients }] };
    const updated = await codec.transition(job, { ...next, changes });
    if (!(await queue.update(updated.row, row.version))) continue;
    if (provesSent) announce(services, 'sent', updated);
    return announce(services, 'report', updated);
  }
  throw new PosthornError('conflict', 'The job that this report is about is still being sent', { retryable: true });
}

/** Gmail and Outlook.com replace the Message-ID, and an unknown job has none, so our own header is tried first. */
async function findCause(
  { queue, codec, mailboxes }: Services,
  account: string,
  messageId: string | undefined,
  raw: Uint8Array | undefined,
): Promise<OpenJob | undefined> {
  const text = raw ? Buffer.from(raw.subarray(0, SEARCHED_BYTES)).toString('latin1') : '';
  const ownId = /^X-Posthorn-Id:\s{0,10}([\w-]{1,100})/im.exec(text)?.[1];
  const queries: Omit<RowQuery, 'limit'>[] = [
    ...(ownId ? [{ handleHash: referenceHash(account, ownId) }] : []),
    ...(messageId ? [{ messageHash: referenceHash(account, messageId) }] : []),
  ];
  for (const query of queries) {
    const [row] = await queue.find({ ...query, limit: 1 });
    const job = row && (await codec.decrypt(row));
    if (job && (await mailboxes.matches(account, job.record.mailbox ?? null))) return job;
  }
  return undefined;
}
