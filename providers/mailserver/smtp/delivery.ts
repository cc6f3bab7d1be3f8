import {
  type MailReceipt,
  type OperationContext,
  type PosthornError,
  toPosthornError,
} from '../../../core/plugin-entry.js';
import { amended } from '../connection/failures.js';
import { onSession } from '../connection/pool.js';
import type { Endpoint } from '../connection/servers.js';
import type { SmtpMessage } from './message.js';
import { type RecipientReplies, type Sorted, sortRefusals } from './overflow.js';
import { type Handle, merged, type Outcome, type Progress, receiptOf, remaining } from './progress.js';
import { saysTooManyRecipients } from './replies.js';
import { SmtpSession, type Transaction } from './smtp-client.js';

/** Postfix's default limit, and also how far past a lower one it lets a client go before it hangs up. */
const MAX_RECIPIENTS = 1000;
const UNTRIED = 'Not tried yet';

/** One run of a delivery: as many transactions as it takes to offer the message to each recipient who lacks it. */
export class SmtpDelivery {
  readonly #context: OperationContext;
  readonly #endpoint: Endpoint;
  readonly #message: SmtpMessage;
  #progress: Progress;
  #hasCheckpoint: boolean;
  /** Those whom this run has yet to offer it to. */
  #queue: string[];
  #limit = MAX_RECIPIENTS;
  #delivered = false;
  /** The refusals of this run, for the log. */
  readonly #refused = new Set<string>();

  constructor(context: OperationContext, endpoint: Endpoint, message: SmtpMessage, handle: Handle) {
    this.#context = context;
    this.#endpoint = endpoint;
    this.#message = message;
    this.#hasCheckpoint = handle.format === 2;
    const { stamp, date } = handle;
    const rejected = message.to.map((address) => ({ address, reason: UNTRIED, temporary: true }));
    // Whoever runs a handle that is in doubt has decided that its transaction is to be retried.
    this.#progress =
      handle.format === 2
        ? { ...handle, pending: undefined }
        : { format: 2, stamp, date, messageId: message.messageId, accepted: [], rejected, submissions: 0 };
    this.#queue = remaining(this.#progress);
  }

  /** `fileCopy` returns the id of the Sent copy. It is called once a recipient has the message, and never throws. */
  async run(fileCopy: (() => Promise<string | undefined>) | undefined): Promise<MailReceipt> {
    let failure: PosthornError | undefined;
    let lacksCopy = fileCopy !== undefined && this.#progress.id === undefined;
    try {
      do {
        if (this.#queue.length > 0) failure = await this.#offerNext();
        if (this.#progress.accepted.length === 0) continue;
        await this.#checkpoint();
        if (!lacksCopy) continue;
        lacksCopy = false;
        this.#progress.id = await fileCopy?.();
        await this.#checkpoint();
      } while (this.#queue.length > 0);
    } finally {
      this.#logRefusals();
    }
    if (failure && this.#progress.accepted.length === 0) throw this.#withRefusals(failure);
    return receiptOf(this.#progress);
  }

  /** Takes one transaction, and returns its failure if that leaves the run a result. */
  async #offerNext(): Promise<PosthornError | undefined> {
    const offered = this.#queue.slice(0, this.#limit);
    let replies: RecipientReplies = { accepted: [], refused: new Map() };
    const demand = { type: SmtpSession, endpoint: this.#endpoint };
    const failure = await onSession(this.#context, demand, 'deliver', (session, signal) => {
      replies = { accepted: [], refused: new Map() };
      return this.#transact(session, offered, (heard) => (replies = heard), signal);
    }).then(() => undefined, toPosthornError);
    const sorted = sortRefusals(offered, replies);
    if (failure) return this.#failed(failure, offered, replies.accepted, sorted);
    this.#delivered = true;
    this.#settle(offered, replies.accepted, sorted);
    return undefined;
  }

  async #transact(
    session: SmtpSession,
    offered: string[],
    onReplies: Transaction['onReplies'],
    signal: AbortSignal,
  ): Promise<void> {
    const before = this.#progress;
    let allRefused = false;
    const transaction: Transaction = {
      message: this.#message,
      to: offered,
      onProgress: this.#context.progress,
      onReplies(replies) {
        allRefused = replies.refused.size === offered.length;
        onReplies(replies);
      },
      beforeLastLine: (replies) => this.#recordPending(offered, replies),
    };
    try {
      await session.send(transaction, signal);
    } catch (caught) {
      const error = toPosthornError(caught);
      if (error.delivery !== 'not-sent') throw error;
      if (this.#progress !== before) {
        this.#progress = before;
        // If this is not stored, the handle only claims more doubt than there is.
        await this.#checkpoint().catch(() => {});
      }
      // The other recipients must not wait while the step is retried for these.
      const hasOthers = before.accepted.length > 0 || offered.length < this.#queue.length;
      throw allRefused && hasOthers && error.affects === 'message' ? amended(error, { retryable: false }) : error;
    }
  }

  /** After a lost reply, only this record tells whom the server had agreed to take. */
  async #recordPending(offered: string[], replies: RecipientReplies): Promise<void> {
    if (!this.#hasCheckpoint && replies.accepted.length === this.#message.to.length) return;
    const { rejected } = sortRefusals(offered, replies);
    const pending = merged(this.#progress, { accepted: replies.accepted, rejected });
    this.#progress = { ...this.#progress, pending, submissions: this.#progress.submissions + 1 };
    this.#hasCheckpoint = true;
    await this.#checkpoint();
  }

  #failed(failure: PosthornError, offered: string[], accepted: string[], sorted: Sorted): PosthornError {
    if (failure.delivery !== 'not-sent') throw this.#withDoubt(failure, accepted, sorted);
    if (sorted.rejected.length === offered.length && failure.affects === 'message') {
      this.#settle(offered, [], sorted);
      return failure;
    }
    // Some servers hang up on a client that goes past their limit, and some count only after the message.
    const countsLate = failure.affects === 'message' && saysTooManyRecipients(failure.message);
    const limit = sorted.limit ?? (countsLate ? Math.floor(offered.length / 2) : 0);
    if (limit > 0) {
      this.#limit = limit;
      return failure;
    }
    const isVerdict = failure.affects === 'message';
    const hasResult = this.#delivered || (isVerdict && this.#progress.accepted.length > 0);
    if (!hasResult) {
      if (sorted.rejected.length < offered.length) throw failure;
      this.#note({ accepted: [], rejected: sorted.rejected });
      throw this.#withRefusals(failure);
    }
    const temporary = !isVerdict || failure.retryable;
    const rejected = this.#queue.map((address) => ({ address, reason: failure.message, temporary }));
    this.#note({ accepted: [], rejected });
    this.#queue = [];
    return failure;
  }

  #settle(offered: string[], accepted: string[], { rejected, overflow, limit }: Sorted): void {
    this.#note({ accepted, rejected });
    for (const address of overflow) this.#refused.delete(address);
    this.#queue = [...overflow, ...this.#queue.slice(offered.length)];
    this.#limit = limit ?? this.#limit;
  }

  #note(outcome: Outcome): void {
    this.#progress = { ...this.#progress, ...merged(this.#progress, outcome), pending: undefined };
    for (const { address } of outcome.rejected) this.#refused.add(address);
  }

  /** A message that everyone took in one transaction needs none. */
  async #checkpoint(): Promise<void> {
    if (!this.#hasCheckpoint) return;
    const progress = this.#progress;
    const taken = progress.pending && { ...progress, ...progress.pending, pending: undefined };
    await this.#context.checkpoint(
      { ...progress },
      progress.accepted.length > 0 ? receiptOf(progress) : undefined,
      taken && { handle: taken, partialOutput: receiptOf(taken) },
    );
  }

  #withRefusals(failure: PosthornError): PosthornError {
    const { rejected } = this.#progress;
    const retryable = failure.affects === 'message' ? remaining(this.#progress).length > 0 : failure.retryable;
    return amended(failure, { retryable, details: { rejected } });
  }

  #withDoubt(failure: PosthornError, unknown: string[], sorted: Sorted): PosthornError {
    const { rejected } = merged(this.#progress, { accepted: unknown, rejected: sorted.rejected });
    return amended(failure, { details: { accepted: this.#progress.accepted, rejected, unknown } });
  }

  /** Only the codes are logged, since a reply's words repeat the address. */
  #logRefusals(): void {
    const { logger, account } = this.#context;
    const refused = this.#progress.rejected.filter(({ address }) => this.#refused.has(address));
    if (refused.length === 0) return;
    const codes = new Set(refused.flatMap(({ reason }) => /^\d{3}(?: \d\.\d+\.\d+)?/.exec(reason) ?? []));
    const temporary = remaining({ rejected: refused }).length;
    logger.warn(
      { account: account.name, refused: refused.length, temporary, replies: [...codes] },
      'the SMTP server refused recipients',
    );
  }
}
