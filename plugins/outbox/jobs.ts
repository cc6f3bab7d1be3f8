import { z } from 'zod';
import { type Page, PosthornError, parseOrThrow, toPosthornError } from '../../core/plugin-entry.js';
import type { Job, JobOwner, JobQuery, JobSelection, JobState } from './api.js';
import { type OpenJob, SETTLED, storedDescription, type Transition } from './job-codec.js';
import { findRow, findRows, JOB_ID, visibleTo } from './lookup.js';
import { onResolvedSent } from './policy.js';
import { type JobRow, STATES } from './queue/queue.js';
import { announce, discard, freshStart, keyField, ownerField, type Services } from './services.js';

const RETRYABLE = ['failed', 'queued', 'unknown'] as const;
const CANCELLABLE = ['queued', 'failed'] as const;
// The jobs of one batch are changed at once, and so share a commit.
const BATCH = 100;

const ownerOption = z.strictObject({ owner: ownerField });
const selection = ownerOption.extend({
  account: z
    .string()
    .regex(/^[^\0]*$/, 'must be text')
    .optional(),
});
const jobQuery = selection.extend({
  state: z.enum(STATES).optional(),
  key: keyField,
  limit: z.int().min(1).max(1000).default(100),
  cursor: z.string().regex(JOB_ID, 'is not a cursor of this list').optional(),
});
const retrySelection = selection.extend({ state: z.enum(RETRYABLE).default('failed') });
const cancelSelection = selection.extend({ state: z.enum(CANCELLABLE).default('queued') });

/** What callers do to jobs that exist. */
export class Jobs {
  readonly #services: Services;

  constructor(services: Services) {
    this.#services = services;
  }

  async get(reference: string, options: JobOwner): Promise<Job> {
    return this.#toJob(await this.#find(reference, options));
  }

  async list(query: JobQuery): Promise<Page<Job>> {
    const { cursor, limit, ...filters } = parseOrThrow(jobQuery, query, 'invalid-input', 'Cannot list jobs');
    const rows = await findRows(this.#services.queue, { ...filters, before: cursor, limit: limit + 1 });
    const items: Job[] = [];
    for (const row of rows.slice(0, limit)) items.push(await this.#toJob(row));
    return { items, cursor: rows.length > limit ? items.at(-1)?.id : undefined };
  }

  async counts(query: Pick<JobQuery, 'account' | 'owner'>): Promise<Record<JobState, number>> {
    const { account, owner } = parseOrThrow(selection, query, 'invalid-input', 'Cannot count jobs');
    const counts = { queued: 0, sending: 0, sent: 0, failed: 0, unknown: 0, cancelled: 0 };
    for (const column of visibleTo(owner)) {
      for (const { state, count } of await this.#services.queue.count({ account, owner: column }))
        counts[state] += count;
    }
    return counts;
  }

  async cancel(reference: string, options: JobOwner): Promise<Job> {
    const row = await this.#find(reference, options);
    return row.state === 'cancelled' ? this.#toJob(row) : this.#cancel(row, CANCELLABLE);
  }

  async retry(reference: string, options: JobOwner): Promise<Job> {
    return this.#retry(await this.#find(reference, options), RETRYABLE);
  }

  async cancelMany(query: JobSelection<'queued' | 'failed'>): Promise<{ count: number }> {
    const filters = parseOrThrow(cancelSelection, query, 'invalid-input', 'Cannot cancel jobs');
    return this.#changeAll(filters, (row) => this.#cancel(row, [filters.state]));
  }

  async retryMany(query: JobSelection<'failed' | 'queued' | 'unknown'>): Promise<{ count: number }> {
    const filters = parseOrThrow(retrySelection, query, 'invalid-input', 'Cannot retry jobs');
    return this.#changeAll(filters, (row) => this.#retry(row, [filters.state]));
  }

  async resolve(reference: string, given: 'sent' | 'failed', options: JobOwner): Promise<Job> {
    const state = parseOrThrow(z.enum(['sent', 'failed']), given, 'invalid-input', 'Cannot resolve a job');
    const { codec, settings } = this.#services;
    const job = await this.#transition(await this.#find(reference, options), 'resolved', ['unknown'], ({ record }) => {
      if (state === 'sent') return onResolvedSent(settings, record, codec.now());
      const error = record.error && { ...record.error, delivery: 'not-sent' as const };
      return {
        state,
        changes: { ...SETTLED, ...freshStart(record), since: undefined, mayHaveArrived: undefined, error },
      };
    });
    return announce(this.#services, job.row.state === 'queued' ? 'queued' : state, job);
  }

  async #cancel(row: JobRow, from: readonly JobState[]): Promise<Job> {
    const cancelled = await this.#transition(row, 'cancelled', from, ({ record }) => {
      if (record.repeatUntil === undefined) return { state: 'cancelled' };
      throw new PosthornError('conflict', `The job ${row.id} may have gone out already, so it cannot be cancelled`, {
        hint: 'Let the outbox settle it. It will not arrive twice.',
        details: { id: row.id },
      });
    });
    const job = announce(this.#services, 'cancelled', cancelled);
    await discard(this.#services, cancelled);
    return job;
  }

  async #retry(found: JobRow, from: readonly JobState[]): Promise<Job> {
    const { codec, queue } = this.#services;
    const { row, record } = await this.#transition(found, 'retried', from, (job) => ({
      state: 'queued',
      dueAt: codec.now(),
      changes: {
        ...SETTLED,
        failures: 0,
        mailboxMissingSince: undefined,
        mayHaveArrived: job.row.state === 'unknown' || job.record.mayHaveArrived,
        // Only on an unknown job does the caller take the risk of a second copy.
        repeatUntil: job.row.state === 'unknown' ? undefined : job.record.repeatUntil,
      },
    }));
    if (row.heldFor) await queue.release({ account: row.account, all: true }, codec.now());
    return announce(this.#services, 'queued', { row: { ...row, heldUntil: null }, record });
  }

  async #changeAll(filters: JobSelection, change: (row: JobRow) => Promise<Job>): Promise<{ count: number }> {
    let count = 0;
    for (let before: string | undefined; ; ) {
      const rows = await findRows(this.#services.queue, { ...filters, before, limit: BATCH });
      for (const result of await Promise.allSettled(rows.map(change))) {
        if (result.status === 'fulfilled') count++;
        // A job that a worker or another caller got to first is passed over.
        else if (!['conflict', 'not-found'].includes(toPosthornError(result.reason).code)) throw result.reason;
      }
      if (rows.length < BATCH) return { count };
      before = rows.at(-1)?.id;
    }
  }

  async #transition(
    found: JobRow,
    done: string,
    from: readonly JobState[],
    next: (job: OpenJob) => Transition,
  ): Promise<OpenJob> {
    const { codec, queue } = this.#services;
    for (let row = found; ; row = await findRow(queue, found.id, undefined)) {
      const { id, state, version } = row;
      if (!from.includes(state)) {
        throw new PosthornError('conflict', `The job ${id} is ${state}, so it cannot be ${done}`, {
          hint: state === 'unknown' ? 'It may have gone out: resolve it.' : `It must be ${from.join(' or ')}.`,
          details: { id, state },
        });
      }
      const job = await codec.decrypt(row);
      const moved = await codec.transition(job, next(job));
      if (await queue.update(moved.row, version)) return moved;
    }
  }

  #find(reference: string, options: JobOwner): Promise<JobRow> {
    const { owner } = parseOrThrow(z.object(ownerOption.shape), options, 'invalid-input', 'Cannot find a job');
    return findRow(this.#services.queue, reference, owner);
  }

  /** Format 1 stored no subject or recipients, so they are read from the content of a job that still has it. */
  async #toJob(row: JobRow): Promise<Job> {
    const { codec, payloads, operations } = this.#services;
    const { record } = await codec.decrypt(row);
    if (!record.description && row.state !== 'sent' && row.state !== 'cancelled') {
      await payloads
        .read(row.id)
        .then((input) =>
          operations.validate(row.account, record.operation, input, {
            onDescribe: (description) => (record.description = storedDescription(description)),
          }),
        )
        // The job must be shown also when its account or its content is gone.
        .catch(() => {});
    }
    return codec.toJob({ row, record });
  }
}
