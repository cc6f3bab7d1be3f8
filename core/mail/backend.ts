import type { Account } from '../accounts/account.js';
import type { Json } from '../errors/posthorn-error.js';
import type { OperationContext } from '../plugin/context.js';
import type { Confirmation, Page, Scopes } from '../plugin/operation.js';
import type { ComposedMail } from './compose.js';
import type {
  AttachmentInfo,
  AttachmentStream,
  LabelChanges,
  MailChanges,
  MailFolder,
  MailIdentity,
  MailMarks,
  MailOperationName,
  MailQuery,
  MailReceipt,
  MessageRef,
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
  senders?(context: OperationContext): Promise<MailIdentity[]>;
  /** Marks a message as replied to, where the transport has such a mark. */
  markAnswered?(id: string, context: OperationContext): Promise<void>;
  /** Refuses a message that the service would not take, such as one over its size limit, before any request. */
  check?(composed: ComposedMail, message: OutgoingMail, account: Account): void | Promise<void>;
  /** Returns the mailbox's address and display name. */
  profile?(context: OperationContext): Promise<MailIdentity>;
  /** Sends a validated message. */
  send?(message: OutgoingMail, context: OperationContext): Promise<MailReceipt>;
  /** Returns the handle that is stored before a queued `send`. It must hold what `confirm` needs. */
  prepare?(message: OutgoingMail, context: OperationContext): Promise<Json | undefined>;
  /** Looks up whether a `send` with an unknown outcome went out. */
  confirm?(context: OperationContext, since: Date): Promise<Confirmation<MailReceipt>>;
  /** Removes what `prepare` created, once the message will not be sent. */
  discard?(context: OperationContext): Promise<void>;
  /** Returns one page of the messages that match, newest first. */
  list?(query: BackendQuery, context: OperationContext): Promise<Page<MailSummary>>;
  /** Returns the message's state and its bytes as `raw`. For `headers`, the bytes may end at the blank line. */
  get?(id: string, part: 'headers' | 'whole', context: OperationContext): Promise<MailState & Record<'raw', Buffer>>;
  /** Lists a message's attachments without downloading them. */
  attachments?(id: string, context: OperationContext): Promise<AttachmentInfo[]>;
  /** Downloads one attachment as a stream. */
  attachment?(id: string, attachmentId: string, context: OperationContext): Promise<AttachmentStream>;
  /** Lists the mailbox's folders. */
  folders?(context: OperationContext): Promise<MailFolder[]>;
  /** Creates a folder, or returns the one that has this name. */
  createFolder?(name: string, context: OperationContext): Promise<MailFolder>;
  /** Changes a message's read and flagged marks. */
  mark?(id: string, marks: MailMarks, context: OperationContext): Promise<void>;
  /** Adds and removes a message's labels, by name. */
  label?(id: string, labels: LabelChanges, context: OperationContext): Promise<void>;
  /** Moves a message to the folder with this role, name or id. */
  move?(id: string, folder: string, context: OperationContext): Promise<MessageRef>;
  /** Moves a message to the trash. */
  trash?(id: string, context: OperationContext): Promise<MessageRef>;
  /** Deletes a message permanently. */
  delete?(id: string, context: OperationContext): Promise<void>;
  /** Returns one page of the drafts. */
  drafts?(query: Pick<MailQuery, 'limit' | 'cursor'>, context: OperationContext): Promise<Page<MailSummary>>;
  /** Saves a message as a draft. */
  createDraft?(message: OutgoingMail, context: OperationContext): Promise<MessageRef>;
  /** Replaces a whole draft. */
  updateDraft?(id: string, message: OutgoingMail, context: OperationContext): Promise<MessageRef>;
  /** Sends a draft as it is stored. */
  sendDraft?(id: string, context: OperationContext): Promise<MailReceipt>;
  /** As an operation's `prepare`, for `sendDraft`. */
  prepareDraft?(id: string, context: OperationContext): Promise<Json | undefined>;
  /** Looks for a draft whose sending has an unknown outcome. */
  confirmDraft?(id: string, context: OperationContext, since: Date): Promise<Confirmation<MailReceipt>>;
  /** Deletes a draft. */
  deleteDraft?(id: string, context: OperationContext): Promise<void>;
  /** Returns a folder's changes since a cursor, or without one only the cursor for now. */
  changes?(folder: string, cursor: string | undefined, context: OperationContext): Promise<MailChanges>;
  /** Resolves when the folder may have changed since `cursor`, as IMAP's IDLE tells. Without it, `watch` polls. */
  waitForChange?(folder: string, cursor: string, intervalMs: number, context: OperationContext): Promise<void>;
}
