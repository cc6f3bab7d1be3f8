import type { Abortable, Page, PosthornError } from '../../core/index.js';

/** Options of {@link outbox}. */
export interface OutboxOptions {
  /** How long after a worker's last sign of life another may take over its jobs. @defaultValue 30000 */
  leaseMs?: number | undefined;
  /** Jobs under way at once in this process. One account never gets all of them, unless it is 1. @defaultValue 32 */
  concurrency?: number | undefined;
  /** What becomes of a delivery that cannot be confirmed. `resend` may send it twice. @defaultValue `hold` */
  onUnknown?: 'hold' | 'resend' | undefined;
  /** How long to look for a delivery whose reply was lost before calling it `unknown`. @defaultValue 30000 */
  confirmMs?: number | undefined;
  /** Failed tries after which a job is given up. Waits that concern its whole account do not count. @defaultValue 25 */
  maxAttempts?: number | undefined;
  /** The wait after the first failed try. It doubles each time, up to an hour. @defaultValue 1000 */
  retryDelayMs?: number | undefined;
  /** How long a finished job, and so its `key`, is remembered. @defaultValue 30 days */
  retentionMs?: number | undefined;
  /** A SQLite file for the jobs, in place of the store's own database. A Store of your own needs it. */
  path?: string | undefined;
}

/** `sending` includes looking for a delivery whose reply was lost. `unknown` means that it may have gone out. */
export type JobState = 'queued' | 'sending' | 'sent' | 'failed' | 'unknown' | 'cancelled';

/** What became of one recipient of a job. */
export interface JobRecipient {
  readonly address: string;
  /** `deferred` was refused for now, and is tried again. A finished job has only the last three. */
  readonly state: 'pending' | 'deferred' | 'accepted' | 'refused' | 'unknown';
  /** Why it was refused or deferred, usually in the server's words. */
  readonly reason?: string | undefined;
}

/** An account whose jobs cannot go out for now. */
export interface WaitingAccount {
  readonly account: string;
  /**
   * `login` needs a sign-in or new credentials. `network` is a service that cannot be reached or is down. `account` is
   * other trouble with the account, the app, the bill or the store's key. `mailbox` is an account that is gone or now
   * leads to another mailbox.
   */
  readonly waitingFor: 'rate-limit' | 'login' | 'network' | 'account' | 'mailbox';
  /** When the next try is made. */
  readonly until: Date;
}

/** A queued delivery, without its content. */
export interface Job {
  readonly id: string;
  readonly account: string;
  readonly operation: string;
  readonly key?: string | undefined;
  readonly owner?: string | undefined;
  /** A mail's subject, or the start of a post. A reply has its own only once it has been tried. */
  readonly subject?: string | undefined;
  /** Each recipient and its outcome so far. A delivery that has none, such as a post, has no list. */
  readonly recipients?: readonly JobRecipient[] | undefined;
  readonly state: JobState;
  /** Why it is not being sent now. */
  readonly waitingFor?: 'schedule' | 'retry' | 'confirmation' | WaitingAccount['waitingFor'] | undefined;
  /** When it is next tried or looked for. */
  readonly dueAt?: Date | undefined;
  /** How often its delivery has been started. */
  readonly attempts: number;
  readonly createdAt: Date;
  readonly updatedAt: Date;
  /** The operation's result, once it is `sent`. A job that a person resolved has none. */
  readonly output?: unknown;
  /** The last failure, until it is `sent`. */
  readonly error?: ReturnType<PosthornError['toJSON']> | undefined;
}

/** Keeps apart the jobs of callers who share an outbox, as the server does for its API keys. */
export interface JobOwner {
  /** A caller that names an owner finds only the jobs added with it, and those that release 1 stored. */
  owner?: string | undefined;
}

/** Options of `outbox.add`. */
export interface AddOptions extends Abortable, JobOwner {
  /** Adding again under the same account, owner and key gives the same job; with other content, a `conflict`. */
  key?: string | undefined;
  /** Not before this time: a `Date`, or ISO 8601 text with a zone. */
  at?: Date | string | undefined;
  /** Refuses an account that does not lead to the mailbox with this id from `host.mailboxes`. */
  mailbox?: string | null | undefined;
  /** The input came from another program, so it may name no local file. */
  remote?: boolean | undefined;
}

/** Which jobs a call concerns. All that is given must match. */
export interface JobSelection<State extends JobState = JobState> extends JobOwner {
  state?: State | undefined;
  account?: string | undefined;
}

/** Which jobs `outbox.list` gives. */
export interface JobQuery extends JobOwner {
  state?: JobState | undefined;
  account?: string | undefined;
  key?: string | undefined;
  /** At most 1,000. @defaultValue 100 */
  limit?: number | undefined;
  /** From the page before. */
  cursor?: string | undefined;
}

/**
 * What `outbox.on` reports, once it is durable. `retrying` is a failed try that will be repeated, and `parked` a job
 * that waits until its account is mended. `refused` follows `sent` or `failed` when the server refused recipients by
 * name. Events are local to the instance in which they happen.
 */
export type OutboxEvent = 'queued' | 'retrying' | 'parked' | 'sent' | 'failed' | 'unknown' | 'cancelled' | 'refused';

/**
 * `horn.outbox`. In place of a job's `id`, a method also takes its key, or at least 6 characters from the start of the
 * id. A job that does not exist is `not-found`, and one in the wrong state for a change a `conflict`.
 */
export interface Outbox {
  /** Validates a `deliver` operation's input, and resolves once it and its files are durable. It sends nothing. */
  add(account: string, operation: string, input: unknown, options?: AddOptions): Promise<Job>;
  get(id: string, options?: JobOwner): Promise<Job>;
  /** One page, newest first. */
  list(query?: JobQuery): Promise<Page<Job>>;
  counts(query?: Pick<JobQuery, 'account' | 'owner'>): Promise<Record<JobState, number>>;
  /** The accounts whose queued jobs cannot go out for now, and why. */
  waiting(): Promise<WaitingAccount[]>;
  /** Gives up a `queued` or `failed` job, and frees its content. */
  cancel(id: string, options?: JobOwner): Promise<Job>;
  /** Cancels every job that matches, by default the `queued` ones, and returns how many that were. */
  cancelMany(selection?: JobSelection<'queued' | 'failed'>): Promise<{ count: number }>;
  /** Makes a `queued`, `failed` or `unknown` job due now. An `unknown` one may then arrive twice. */
  retry(id: string, options?: JobOwner): Promise<Job>;
  /** Retries every job that matches, by default the `failed` ones, and returns how many that were. */
  retryMany(selection?: JobSelection<'failed' | 'queued' | 'unknown'>): Promise<{ count: number }>;
  /** Records what a person found out about an `unknown` job. If it arrived, any `deferred` recipients are tried next. */
  resolve(id: string, outcome: 'sent' | 'failed', options?: JobOwner): Promise<Job>;
  /** Starts the background worker, which keeps the process alive until `stop` or `horn.close`. */
  start(): Promise<void>;
  /** Takes no more jobs and waits for those under way. `signal` aborts them, and they are settled like a lost reply. */
  stop(options?: Abortable): Promise<void>;
  /** Works until nothing is due or in flight, expired leases included. It does not wait for a back-off or a schedule. */
  drain(options?: Abortable): Promise<void>;
  /** Returns the function that stops listening. */
  on(name: OutboxEvent, listener: (event: { job: Job }) => unknown): () => void;
}
