import type { Account } from '../accounts/account.js';
import type { Json } from '../errors/posthorn-error.js';
import type { OperationContext } from '../plugin/context.js';
import type { Confirmation, Page, Scopes } from '../plugin/operation.js';
import type { ComposedMail } from './compose.js';
import type {
  AttachmentInfo,
  AttachmentStream,
  MailChanges,
  MailFolder,
  MailOperationName,
  MailQuery,
  MailReceipt,
} from './contract.js';
import type { MailState, MailSummary } from './incoming.js';
import type { OutgoingMail } from './outgoing.js';

/** A validated {@link MailQuery}. */
export interface BackendQuery extends MailQuery {
  folder: string;
  after?: Date | undefined;
  before?: Date | undefined;
}

/**
 * What a mail transport implements; {@link mailOperations} makes the whole `RestEmail` of it. Replies, forwards, parsing
 * and watching are built on these. An operation whose method is missing is refused by name.
 */
export interface MailBackend {
  /** The scopes that an operation needs. A reply or a forward both reads and sends. */
  scopes?(operation: MailOperationName, account: Account): Scopes;
  /** Why this account cannot do an operation that the transport has, if so. */
  unsupported?(operation: MailOperationName, account: Account): string | undefined;
  /** The address of the mailbox, which `replyAll` leaves out, where that may not be the account's own. */
  addressOf?(account: Account): string | undefined;
  /** Every address that the mailbox may send as, with its display name, the default first. It may be empty. */
  senders?(context: OperationContext): Promise<{ address: string; name?: string | undefined }[]>;
  /** Marks a message as replied to, where the transport has such a mark. */
  markAnswered?(id: string, context: OperationContext): Promise<void>;
  /** Refuses a message that the service would not take, such as one over its size limit, before any request. */
  check?(composed: ComposedMail, message: OutgoingMail, account: Account): void | Promise<void>;
  profile?(context: OperationContext): Promise<{ address: string; name?: string | undefined }>;
  send?(message: OutgoingMail, context: OperationContext): Promise<MailReceipt>;
  /** As an operation's `prepare`, `confirm` and `discard`, for `send`. The handle must hold what `confirm` needs. */
  prepare?(message: OutgoingMail, context: OperationContext): Promise<Json | undefined>;
  confirm?(context: OperationContext, since: Date): Promise<Confirmation<MailReceipt>>;
  discard?(context: OperationContext): Promise<void>;
  list?(query: BackendQuery, context: OperationContext): Promise<Page<MailSummary>>;
  /** The message's bytes; for `headers`, at least up to the blank line. */
  get?(id: string, part: 'headers' | 'whole', context: OperationContext): Promise<MailState & { raw: Buffer }>;
  attachments?(id: string, context: OperationContext): Promise<AttachmentInfo[]>;
  attachment?(id: string, attachmentId: string, context: OperationContext): Promise<AttachmentStream>;
  folders?(context: OperationContext): Promise<MailFolder[]>;
  createFolder?(name: string, context: OperationContext): Promise<MailFolder>;
  mark?(
    id: string,
    marks: { read?: boolean | undefined; flagged?: boolean | undefined },
    context: OperationContext,
  ): Promise<void>;
  label?(
    id: string,
    labels: { add: readonly string[]; remove: readonly string[] },
    context: OperationContext,
  ): Promise<void>;
  move?(id: string, folder: string, context: OperationContext): Promise<{ id: string }>;
  trash?(id: string, context: OperationContext): Promise<{ id: string }>;
  delete?(id: string, context: OperationContext): Promise<void>;
  drafts?(query: Pick<MailQuery, 'limit' | 'cursor'>, context: OperationContext): Promise<Page<MailSummary>>;
  createDraft?(message: OutgoingMail, context: OperationContext): Promise<{ id: string }>;
  updateDraft?(id: string, message: OutgoingMail, context: OperationContext): Promise<{ id: string }>;
  sendDraft?(id: string, context: OperationContext): Promise<MailReceipt>;
  /** As an operation's `prepare`, for `sendDraft`. */
  prepareDraft?(id: string, context: OperationContext): Promise<Json | undefined>;
  /** Looks for a draft whose sending has an unknown outcome. */
  confirmDraft?(id: string, context: OperationContext, since: Date): Promise<Confirmation<MailReceipt>>;
  deleteDraft?(id: string, context: OperationContext): Promise<void>;
  changes?(folder: string, cursor: string | undefined, context: OperationContext): Promise<MailChanges>;
  /** Resolves when the folder may have changed since `cursor`, as IMAP's IDLE tells. Without it, `watch` polls. */
  waitForChange?(folder: string, cursor: string, intervalMs: number, context: OperationContext): Promise<void>;
}
