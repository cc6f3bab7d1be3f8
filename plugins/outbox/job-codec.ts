import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { type Clock, type DeliveryDescription, type Json, PosthornError, type Vault } from '../../core/plugin-entry.js';
import type { Job, JobState } from './api.js';
import { ownerIn, referenceHash } from './lookup.js';
import type { JobRow } from './queue/queue.js';
import { receiptIn, recipientsOf } from './recipients.js';
import { decode } from './values.js';

const json = z.custom<Json>();
const optionalNumber = z.number().optional();

export const reportSchema = z.object({
  id: z.string(),
  kind: z.enum(['bounce', 'delay', 'complaint']),
  recipients: z
    .array(
      z.object({
        address: z.string(),
        status: z.string().optional(),
        permanent: z.boolean().optional(),
        reason: z.string().optional(),
      }),
    )
    .readonly(),
});

const recordSchema = z.object({
  provider: z.string(),
  operation: z.string(),
  key: z.string().optional(),
  /** The id of the mailbox that it was queued for. Format 1 has none. */
  mailbox: z.string().optional(),
  mailboxMissingSince: optionalNumber,
  description: z
    .object({ subject: z.string().optional(), recipients: z.array(z.string()).readonly().optional() })
    .optional(),
  /** The size of the stored input, without its files. */
  inputBytes: optionalNumber,
  /** Of the content of a job that has a key. */
  fingerprint: z.string().optional(),
  createdAt: z.number(),
  attempts: z.number(),
  /** Tries that count towards `maxAttempts`. */
  failures: z.number(),
  /** Rate limits met, for the back-off where the service names no time. */
  throttles: optionalNumber,
  /** When it last met what looked like trouble with the whole account. */
  heldAt: optionalNumber,
  /** How many times running it met that although another job of the account had gone out since `heldAt`. */
  failedAlone: optionalNumber,
  prepared: z.boolean().optional(),
  handle: json.optional(),
  /** The handle records a part that was delivered, such as a thread's first posts, and must never be dropped. */
  resumes: z.boolean().optional(),
  /** The intent: an attempt was started and its outcome is not known. A worker must confirm before it sends. */
  inDoubt: z.boolean().optional(),
  /** A person retried it while it was `unknown`. */
  mayHaveArrived: z.boolean().optional(),
  /** The start of the earliest attempt that was not refused outright. */
  since: optionalNumber,
  lookingSince: optionalNumber,
  /** An attempt is in doubt, but the service drops a retry that starts before then. */
  repeatUntil: optionalNumber,
  /** It will not be retried; what remains is to learn whether an earlier attempt arrived. */
  givenUp: z.boolean().optional(),
  reports: z.array(reportSchema).optional(),
  output: z.unknown().optional(),
  /** The result as of the last checkpoint. */
  partialOutput: z.unknown().optional(),
  /** The checkpoint that holds if the attempt in doubt arrived. */
  ifSent: z.object({ handle: json, partialOutput: z.unknown() }).optional(),
  error: z
    .object({
      code: z.string(),
      message: z.string(),
      hint: z.string().optional(),
      retryable: z.boolean().optional(),
      retryAfterMs: optionalNumber,
      delivery: z.enum(['not-sent', 'unknown']).optional(),
      affects: z.enum(['message', 'account']).optional(),
      status: optionalNumber,
      details: z.record(z.string(), json).optional(),
    })
    .optional(),
});

/** All that is known of a job but its content. It is stored encrypted. */
export type JobRecord = Omit<z.output<typeof recordSchema>, 'error'> & Pick<Job, 'error'>;

/** A job with its record decrypted. */
export interface OpenJob {
  row: JobRow;
  record: JobRecord;
}

/** Where a job goes next. */
export interface Transition {
  state: JobState;
  dueAt?: number | undefined;
  /** The caller chose `dueAt`, so it stays when the clock steps back. */
  scheduled?: boolean | undefined;
  waitsFor?: 'mailbox' | undefined;
  changes?: Partial<JobRecord> | undefined;
}

/** Ends a delivery's doubt, in order to send it again with the handle that it has. */
export const SETTLED = { inDoubt: undefined, lookingSince: undefined, givenUp: undefined } as const;

const MAX_SUBJECT_LENGTH = 1000;

export const storedDescription = ({ subject, recipients }: DeliveryDescription): DeliveryDescription => ({
  subject: subject?.slice(0, MAX_SUBJECT_LENGTH),
  recipients,
});

/** The hash of the first of these fields that `value` has. */
function hashOf(account: string, value: unknown, fields: string[]): string | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const id = fields.map((name): unknown => Reflect.get(value, name)).find((one) => typeof one === 'string');
  return id === undefined ? undefined : referenceHash(account, id);
}

const label = (id: string): string => `outbox/${id}`;

/** Turns rows into records and jobs, and back. */
export class JobCodec {
  readonly #vault: Vault;
  readonly #clock: Clock;

  constructor(vault: Vault, clock: Clock) {
    this.#vault = vault;
    this.#clock = clock;
  }

  /** Whole milliseconds, as the tables keep them. */
  now(): number {
    return Math.floor(this.#clock.now());
  }

  async decrypt(row: JobRow): Promise<OpenJob> {
    try {
      const plain = await this.#vault.unseal(Buffer.from(row.record, 'base64'), label(row.id));
      return { row, record: recordSchema.parse(JSON.parse(plain.toString())) };
    } catch (error) {
      if (!(error instanceof PosthornError) || error.code !== 'store-damaged') throw error;
      // One damaged job must not stop the list or the worker. Nothing says that it was not sent.
      const blank = { provider: '', operation: '', createdAt: row.updatedAt, attempts: 0, failures: 0 };
      return { row, record: { ...blank, inDoubt: true, givenUp: true, error: error.toJSON() } };
    }
  }

  /** The job after a transition, with a new version. It is not stored yet. */
  async transition(
    {
      row,
      record: before,
    }: { row: Pick<JobRow, 'id' | 'account' | 'keyHash' | 'owner'> & Partial<JobRow>; record: JobRecord },
    { state, dueAt, scheduled, waitsFor, changes }: Transition,
  ): Promise<OpenJob> {
    const record = { ...before, ...changes };
    const sealed = await this.#vault.seal(Buffer.from(JSON.stringify(record)), label(row.id));
    const updatedAt = this.now();
    const next = {
      ...row,
      state,
      dueAt: dueAt === undefined ? null : Math.ceil(dueAt),
      timedAt: dueAt === undefined || scheduled ? null : Math.min(updatedAt, Math.ceil(dueAt)),
      waitsFor: waitsFor ?? null,
      handleHash: hashOf(row.account, record.handle, ['stamp', 'id']) ?? row.handleHash ?? null,
      messageHash: hashOf(row.account, record.output ?? record.partialOutput, ['messageId']) ?? row.messageHash ?? null,
      updatedAt,
      version: randomUUID(),
      record: sealed.toString('base64'),
    };
    return { row: next, record };
  }

  toJob({ row, record }: OpenJob): Job {
    const { id, account, state } = row;
    const { operation, key, attempts, error, description } = record;
    const dueAt = state === 'queued' ? Math.max(row.dueAt ?? 0, row.heldUntil ?? 0) : row.dueAt;
    const waitingFor = this.#waitingFor(row, record);
    const output = decode(record.output);
    const recipients = recipientsOf({
      state,
      inDoubt: record.lookingSince !== undefined || (state === 'cancelled' && record.mayHaveArrived === true),
      addressed: description?.recipients ?? [],
      receipt: receiptIn(output ?? decode(record.partialOutput)),
      ifSent: receiptIn(decode(record.ifSent?.partialOutput)),
      complete: output !== undefined,
      bounced: record.reports?.flatMap(({ kind, recipients: named }) => (kind === 'bounce' ? named : [])) ?? [],
      error,
    });
    return {
      id,
      account,
      operation,
      key,
      owner: ownerIn(row),
      subject: description?.subject,
      recipients: recipients.length > 0 ? recipients : undefined,
      reports: record.reports,
      state,
      waitingFor,
      attempts,
      error,
      dueAt: dueAt !== null && (state === 'queued' || waitingFor) ? new Date(dueAt) : undefined,
      createdAt: new Date(record.createdAt),
      updatedAt: new Date(row.updatedAt),
      output,
    };
  }

  #waitingFor({ state, dueAt, waitsFor, heldUntil, heldFor }: JobRow, record: JobRecord): Job['waitingFor'] {
    if (dueAt === null) return undefined;
    if (state !== 'queued') return record.lookingSince === undefined ? undefined : 'confirmation';
    if (waitsFor) return waitsFor;
    const now = this.now();
    if (heldFor && (heldUntil ?? 0) > Math.max(now, dueAt)) return heldFor;
    if (dueAt <= now) return undefined;
    return record.error ? 'retry' : 'schedule';
  }
}
