import { z } from 'zod';
import { PosthornError } from '../../../core/plugin-entry.js';
import type { JobState } from '../api.js';

/** Of the tables, and of the records and content in them. */
export const FORMAT = 2;

export const STATES = ['queued', 'sending', 'sent', 'failed', 'unknown', 'cancelled'] as const satisfies JobState[];

const HOLD_REASONS = ['rate-limit', 'login', 'network', 'account'] as const;

export type HoldReason = (typeof HOLD_REASONS)[number];

/** The `owner` of the jobs that format 1 stored. It recorded none, so every owner sees them. */
export const ANY_OWNER = '*';

/** A job as a database sees it. Times are milliseconds since 1970. */
export interface JobRow {
  id: string;
  account: string;
  keyHash: string | null;
  owner: string | null;
  state: JobState;
  /** When a worker should next take it. While one has it, that is the end of the lease. */
  dueAt: number | null;
  /** The reading of the clock from which `dueAt` was counted. A time that the caller chose has none. */
  timedAt: number | null;
  /** Set while its account is gone, or leads to another mailbox. */
  waitsFor: 'mailbox' | null;
  /** Hashes of the ids by which a bounce finds its job: the one in its handle, and the Message-ID in its result. */
  handleHash: string | null;
  messageHash: string | null;
  /** What is left of its lease, where the database has a clock of its own. */
  leaseLeftMs?: number | null | undefined;
  updatedAt: number;
  /** New with every write, which must name the one that it replaces. So a late writer cannot undo its successor. */
  version: string;
  /** Encrypted, in base64. */
  record: string;
  /** Read with the job, from its account. */
  heldUntil?: number | null | undefined;
  heldFor?: HoldReason | null | undefined;
}

export const jobRows: z.ZodType<JobRow[]> = z.array(
  z.object({
    id: z.string(),
    account: z.string(),
    keyHash: z.string().nullable(),
    owner: z.string().nullable(),
    state: z.enum(STATES),
    dueAt: z.number().nullable(),
    timedAt: z.number().nullable(),
    waitsFor: z.literal('mailbox').nullable(),
    handleHash: z.string().nullable(),
    messageHash: z.string().nullable(),
    leaseLeftMs: z.number().nullish(),
    updatedAt: z.number(),
    version: z.string(),
    record: z.string(),
    heldUntil: z.number().nullish(),
    heldFor: z.enum(HOLD_REASONS).nullish(),
  }),
);

export const nextDueRow = z.object({
  dueAt: z.number().nullable(),
  sending: z.coerce.boolean(),
  /** The latest reading of the clock from which a wait was counted. */
  timedAt: z.number().nullable(),
});

export const waitingRows = z.array(
  z.object({ account: z.string(), waitingFor: z.enum([...HOLD_REASONS, 'mailbox']), until: z.number() }),
);

export const accountRows = z.array(z.object({ account: z.string() }));

export const clockRows = z.array(z.object({ trusted: z.number(), seen: z.number() }));

/** The last reading of the clock that retention goes by, and the last one that it has seen. */
export type ClockReadings = z.output<typeof clockRows>[number];

export const stateCounts = z.array(z.object({ state: z.enum(STATES), count: z.number() }));

/** A numbered, encrypted piece of a job's content. Part 0 is the input, and the rest are its files' bytes. */
export type Part = readonly [number: number, bytes: Buffer];

export interface Claim {
  now: number;
  leaseMs: number;
  version: string;
  /** Accounts to pass over. */
  busy: readonly string[];
  /** How many jobs may be taken in all. */
  free: number;
  /** How many of them an account may have, after `taken` have gone to others. */
  freeSlots(account: string, taken: number): number;
}

export interface RowQuery {
  id?: string | undefined;
  /** In lower-case hexadecimal digits, as is `keyHashPrefix`. */
  idPrefix?: string | undefined;
  keyHash?: string | undefined;
  keyHashPrefix?: string | undefined;
  handleHash?: string | undefined;
  messageHash?: string | undefined;
  owner?: string | undefined;
  account?: string | undefined;
  state?: JobState | undefined;
  /** Only ids below this. */
  before?: string | undefined;
  limit: number;
}

/**
 * Where jobs are kept. Each account has a lane that says when it is next due, so finding work never walks past the jobs
 * of an account that is held or busy. Writes resolve once they are durable.
 */
export interface Queue {
  /** How often to poll for jobs that other processes added. */
  readonly pollMs: number;
  /** Returns `false`, and stores nothing, if the key is taken. */
  insert(row: JobRow, parts: readonly Part[]): Promise<boolean>;
  /**
   * Returns `false` if the job has neither the version `from` nor the new one. `sent` and `cancelled` free its content.
   * `leaseMs` says that the writer keeps the job for so long.
   */
  update(row: JobRow, from: string, leaseMs?: number): Promise<boolean>;
  /** Newest first. */
  find(query: RowQuery): Promise<JobRow[]>;
  count(query: Pick<RowQuery, 'account' | 'owner'>): Promise<z.output<typeof stateCounts>>;
  /** The accounts of format 1's jobs that have a key, which can be found only together with the account. */
  accountsWithOldKeys(): Promise<string[]>;
  /** Stores content ahead of its job. */
  putPart(id: string, part: Part): Promise<void>;
  getPart(id: string, number: number): Promise<Buffer | undefined>;
  /** Frees the content of a job that was never inserted. */
  dropParts(id: string): Promise<void>;
  /** When the next account that is not `busy` is due, and whether any job is `sending`. */
  nextDue(busy: readonly string[]): Promise<z.output<typeof nextDueRow>>;
  /** Counts the waits that began later than `now` from `now`, so that a clock that stepped back does not lengthen them. */
  rewind(now: number): Promise<void>;
  /** Leases due jobs, from the accounts that have waited longest. A `queued` one becomes `sending`. */
  claim(claim: Claim): Promise<JobRow[]>;
  /** Keeps an account's `queued` jobs back. Those in doubt are still confirmed. */
  hold(account: string, hold: { until: number; reason: HoldReason }, now: number): Promise<void>;
  /** Ends the holds and the waits for a mailbox, of one account or of all. A rate limit stays, unless `all` is set. */
  release(which: { account?: string | undefined; all?: boolean | undefined }, now: number): Promise<void>;
  /** The accounts whose queued jobs are held or wait for a mailbox. */
  waiting(now: number): Promise<z.output<typeof waitingRows>>;
  readClock(): Promise<ClockReadings | undefined>;
  writeClock(readings: ClockReadings): Promise<void>;
  /** Deletes some finished jobs, and content that a dead process left without one. Returns whether there may be more. */
  sweep(finishedBefore: number, orphansBelowId: string): Promise<boolean>;
  /** Calls `wake` when an account falls due, until the function that it returns is called. */
  watch?(wake: () => void): Promise<() => Promise<void>>;
  close(): Promise<void>;
}

export const newestFirst = (one: JobRow, other: JobRow): number => (one.id < other.id ? 1 : -1);

export const SWEEP_BATCH = 500;

/** The columns of a {@link JobRow} in `outbox_jobs`. */
export const JOB_COLUMNS = `id, account, key_hash AS "keyHash", state, due_at AS "dueAt", updated_at AS "updatedAt",
  stamp AS version, record, owner, timed_at AS "timedAt", waits_for AS "waitsFor",
  handle_hash AS "handleHash", message_hash AS "messageHash"`;

/** A row's values, in the order of {@link JOB_COLUMNS}. */
export const jobValues = (row: JobRow): (string | number | null)[] => [
  row.id,
  row.account,
  row.keyHash,
  row.state,
  row.dueAt,
  row.updatedAt,
  row.version,
  row.record,
  row.owner,
  row.timedAt,
  row.waitsFor,
  row.handleHash,
  row.messageHash,
];

/** A condition with numbered parameters. Only the filters given are written out, so that an index is used. */
export function condition(query: Omit<RowQuery, 'limit'>, mark: '?' | '$'): { where: string; values: unknown[] } {
  const { idPrefix, keyHashPrefix } = query;
  // No hexadecimal digit sorts after "g".
  const given = [
    ['id =', query.id],
    ['id >=', idPrefix],
    ['id <', idPrefix && `${idPrefix}g`],
    ['id <', query.before],
    ['key_hash =', query.keyHash],
    ['key_hash >=', keyHashPrefix],
    ['key_hash <', keyHashPrefix && `${keyHashPrefix}g`],
    ['handle_hash =', query.handleHash],
    ['message_hash =', query.messageHash],
    ['owner =', query.owner],
    ['account =', query.account],
    ['state =', query.state],
  ].filter(([, value]) => value !== undefined);
  return {
    where: given.map(([test], index) => `${test} ${mark}${index + 1}`).join(' AND ') || 'TRUE',
    values: given.map(([, value]) => value),
  };
}

export function checkFormat(subject: string, format: number, newestKnown: number): void {
  if (format <= newestKnown) return;
  throw new PosthornError('store-version', `${subject} has format ${format}, which a newer Posthorn wrote`, {
    hint: 'Upgrade Posthorn. Nothing was changed.',
  });
}
