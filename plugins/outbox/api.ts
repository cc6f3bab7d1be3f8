import type { Abortable, MailClient, Page, PosthornError, RestEmail } from '../../core/plugin-entry.js';

/** Options of {@link outbox}. */
export interface OutboxOptions {
  /** How long after a worker's last sign of life another may take over its jobs. @defaultValue 30000 */
  leaseMs?: number | undefined;
  /** Jobs under way at once in this process. One account never gets all of them, unless it is 1. @defaultValue 32 */
  concurrency?: number | undefined;
  /** What becomes of a delivery that cannot be confirmed. `resend` may send it twice. @defaultValue `hold` */
  onUnknown?: 'hold' | 'resend' | undefined;
  /** How long to try to confirm a delivery whose response was lost before calling it `unknown`. @defaultValue 30000 */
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

/** `sending` includes confirming a delivery whose response was lost. `unknown` means that it may have gone out. */
export type JobState = 'queued' | 'sending' | 'sent' | 'failed' | 'unknown' | 'cancelled';

/** What became of one recipient of a job. */
export interface JobRecipient {
  /** The recipient's email address. */
  readonly address: string;
  /** `deferred` was refused for now, and is retried. A finished job has only the last three. */
  readonly state: 'pending' | 'deferred' | 'accepted' | 'refused' | 'unknown';
  /** Why it was refused or deferred, usually in the server's words. */
  readonly reason?: string | undefined;
}

/** A recipient that a report names. */
export interface ReportedRecipient {
  /** The recipient's address. */
  readonly address: string;
  /** The enhanced status code, such as `5.1.1`. */
  readonly status?: string | undefined;
  /** Whether sending to this address again would fail too. */
  readonly permanent?: boolean | undefined;
  /** The reporting server's words. */
  readonly reason?: string | undefined;
}

/** A bounce, delay warning or complaint that a job caused. */
export interface JobReport {
  /** The id of the report's own message in the mailbox. */
  readonly id: string;
  /** What it reports. */
  readonly kind: 'bounce' | 'delay' | 'complaint';
  /** The recipients that it is about. */
  readonly recipients: readonly ReportedRecipient[];
}

/** A message that is a report, as `get` returns it. */
export interface IncomingReport {
  /** The message's id. */
  id: string;
  /** The message's `report`. */
  report: {
    /** What it reports. An automatic reply is tied to no job. */
    kind: JobReport['kind'] | 'auto-reply';
    /** The recipients that it is about. */
    recipients: readonly ReportedRecipient[];
    /** The Message-ID of the message that it is about. */
    originalMessageId?: string | undefined;
  };
  /** The message's bytes. Without them, a job is found only if its result has a `messageId`. */
  raw?: Uint8Array | undefined;
}

/** An account whose jobs cannot go out for now. */
export interface WaitingAccount {
  /** The name of the account. */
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
export interface Job<Output = unknown> {
  /** The id of the job. Ids sort by the time at which their jobs were added. */
  readonly id: string;
  /** The name of the account that sends it. */
  readonly account: string;
  /** The name of the operation, such as `send` or `post`. */
  readonly operation: string;
  /** The idempotency key that it was added with. */
  readonly key?: string | undefined;
  /** The owner that it was added with. */
  readonly owner?: string | undefined;
  /** A mail's subject, or the start of a post. A reply has its own only once it has been tried. */
  readonly subject?: string | undefined;
  /** Each recipient and its outcome so far. A delivery that has none, such as a post, has no list. */
  readonly recipients?: readonly JobRecipient[] | undefined;
  /** The bounces, delay warnings and complaints that came back. A recipient who bounced counts as `refused`. */
  readonly reports?: readonly JobReport[] | undefined;
  /** Where the job stands now. */
  readonly state: JobState;
  /** Why it is not being sent now. */
  readonly waitingFor?: 'schedule' | 'retry' | 'confirmation' | WaitingAccount['waitingFor'] | undefined;
  /** When it is next tried or confirmed. */
  readonly dueAt?: Date | undefined;
  /** How often its delivery has been started. */
  readonly attempts: number;
  /** When the job was added. */
  readonly createdAt: Date;
  /** When the job last changed. */
  readonly updatedAt: Date;
  /** The operation's result, once it is `sent`. A job that a person resolved has none. */
  readonly output?: Output | undefined;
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

/** `horn.mail`, or a provider's member of the instance such as `horn.twitter`. */
export type ProviderMember<Client> = (account: string) => Client & {
  /** Returns whether the account can do an operation. */
  supports(operation: string): Promise<boolean>;
};

type NotQueued<Client> = Client extends RestEmail | Pick<MailClient, 'send' | 'profile' | 'senders'>
  ? Exclude<keyof MailClient, 'send' | 'reply' | 'replyAll' | 'forward' | 'sendDraft'>
  : 'supports';

/** A client whose methods take the same arguments as `Client`'s, but queue a job instead of sending. */
export type QueuingClient<Client> = {
  readonly [Name in Exclude<keyof Client, NotQueued<Client>>]: Client[Name] extends (
    ...args: infer Args
  ) => Promise<infer Output>
    ? (...args: Args) => Promise<Job<Output>>
    : never;
};

/** Which jobs a call concerns. All that is given must match. */
export interface JobSelection<State extends JobState = JobState> extends JobOwner {
  /** Matches only the jobs in this state. */
  state?: State | undefined;
  /** Matches only the jobs of this account. */
  account?: string | undefined;
}

/** Which jobs `outbox.list` returns. */
export interface JobQuery extends JobOwner {
  /** Matches only the jobs in this state. */
  state?: JobState | undefined;
  /** Matches only the jobs of this account. */
  account?: string | undefined;
  /** Matches only the jobs that were added with this key. */
  key?: string | undefined;
  /** At most 1,000. @defaultValue 100 */
  limit?: number | undefined;
  /** From the page before. */
  cursor?: string | undefined;
}

/**
 * What `outbox.on` reports, once it is durable. `retrying` is a failed try that will be retried, and `parked` a job
 * that waits until its account works again. `refused` follows `sent` or `failed` when the server refused recipients by
 * name. Events are local to the instance in which they happen.
 */
export type OutboxEvent =
  'queued' | 'retrying' | 'parked' | 'sent' | 'failed' | 'unknown' | 'cancelled' | 'refused' | 'report';

/**
 * `horn.outbox`. In place of a job's `id`, a method also takes its key, or at least 6 characters from the start of the
 * id. A job that does not exist is `not-found`, and one in the wrong state for a change a `conflict`.
 */
export interface Outbox {
  /**
   * Validates a `deliver` operation's input, and resolves once it and its files are durable. It sends nothing.
   *
   * @example
   * ```ts
   * await horn.outbox.add('work', 'send', { to: 'ada@example.com', text: 'Hello' }, { key: 'greeting-1' });
   * ```
   * @throws `invalid-input` for a wrong input, `account-not-found`, `unsupported` for an operation that delivers
   * nothing, `conflict` for a key that was used for other content, and `store-failed`.
   */
  add(account: string, operation: string, input: unknown, options?: AddOptions): Promise<Job>;
  /**
   * The typed form of `add`. It returns an account's methods, each of which queues a job with these options.
   *
   * @example
   * ```ts
   * await horn.outbox.for(horn.mail, 'work', { key: 'greeting-1' }).send({ to: 'ada@example.com', text: 'Hello' });
   * ```
   * @throws Its methods throw what `add` throws, such as `invalid-input`, `unsupported` and `conflict`.
   */
  for<Client>(provider: ProviderMember<Client>, account: string, options?: AddOptions): QueuingClient<Client>;
  /** Returns one job as it stands now. */
  get(id: string, options?: JobOwner): Promise<Job>;
  /** One page, newest first. */
  list(query?: JobQuery): Promise<Page<Job>>;
  /** Returns the number of jobs in each state. */
  counts(query?: Pick<JobQuery, 'account' | 'owner'>): Promise<Record<JobState, number>>;
  /** The accounts whose queued jobs cannot go out for now, and why. */
  waiting(): Promise<WaitingAccount[]>;
  /** Gives up a `queued` or `failed` job, and frees its content. */
  cancel(id: string, options?: JobOwner): Promise<Job>;
  /** Cancels every job that matches, by default the `queued` ones, and returns their number. */
  cancelMany(selection?: JobSelection<'queued' | 'failed'>): Promise<{
    /** The number of jobs that were cancelled. */
    count: number;
  }>;
  /** Makes a `queued`, `failed` or `unknown` job due now. An `unknown` one may then arrive twice. */
  retry(id: string, options?: JobOwner): Promise<Job>;
  /** Retries every job that matches, by default the `failed` ones, and returns their number. */
  retryMany(selection?: JobSelection<'failed' | 'queued' | 'unknown'>): Promise<{
    /** The number of jobs that are due again. */
    count: number;
  }>;
  /** Records what a person found out about an `unknown` job. If it arrived, any `deferred` recipients are tried next. */
  resolve(id: string, outcome: 'sent' | 'failed', options?: JobOwner): Promise<Job>;
  /**
   * Records a report on the job that caused it, raises the `report` event, and returns that job. The inbox calls this
   * for the accounts that it follows. Calling it again for the same message changes nothing.
   */
  addReport(account: string, message: IncomingReport): Promise<Job | undefined>;
  /**
   * Adds a job, or finds it by its `key`, and works that job alone, here and now. It needs no worker, so it suits a queue
   * engine or a serverless route that you already have. Calls with the same key send one copy, also when they run at once.
   * It returns the job as it then stands. If that has a `dueAt`, call again at that time.
   *
   * @example
   * ```ts
   * const job = await horn.outbox.deliver('work', 'send', message, { key: 'invoice-42' });
   * if (job.dueAt) await scheduleAgain(job.dueAt);
   * ```
   * @throws What `add` throws. A failure of the delivery is not thrown: it is the job's `state` and `error`.
   */
  deliver(account: string, operation: string, input: unknown, options?: AddOptions): Promise<Job>;
  /** Starts the background worker, which keeps the process alive until `stop` or `horn.close`. */
  start(): Promise<void>;
  /** Takes no more jobs and waits for those under way. `signal` aborts them, and they are settled like a lost response. */
  stop(options?: Abortable): Promise<void>;
  /** Works until nothing is due or in flight, expired leases included. It does not wait for a back-off or a schedule. */
  drain(options?: Abortable): Promise<void>;
  /** Returns the function that stops listening. */
  on(
    name: OutboxEvent,
    listener: (event: {
      /** The job as it stands after the event. */
      job: Job;
    }) => unknown,
  ): () => void;
}
