import type { Account } from '../accounts/account.js';
import type { Json, PosthornError } from '../errors/posthorn-error.js';
import type { OperationContext } from '../plugin/context.js';
import type { Confirmation, Page, Scopes } from '../plugin/operation.js';
import type { FolderCounts } from './client.js';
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

/** The validated changes of `updateMany`. At least one is given. */
export type BackendUpdate = MailMarks &
  LabelChanges & {
    /** The role, name or id of the folder to move the messages to, after the other changes. */
    folder?: string | undefined;
  };

/** What a transport's `updateMany` reports of one message. */
export interface BackendUpdateResult {
  /** The id that was given. */
  id: string;
  /** The message's id from now on, if a move has changed it. */
  newId?: string | undefined;
  /** Why this message was not changed, or not wholly. */
  error?: PosthornError | undefined;
}

/**
 * What a mail transport implements; {@link mailOperations} makes the whole `MailClient` of it. Replies, forwards, parsing
 * and watching are built on these. An operation whose method is missing is refused by name.
 */
export interface MailBackend {
  /**
   * The scopes that an operation needs. A reply or a forward both reads and sends. Here and in `unsupported`, the other
   * operations go by the basic ones: `conversation` by `list` and `folders`, `folder` by `folders`, `renameFolder` and
   * `deleteFolder` by `createFolder`, `updateMany` by `mark`, and `draftReply` by `get` and `createDraft`.
   */
  scopes?(operation: MailOperationName, account: Account): Scopes;
  /** Why this account cannot do an operation that the transport has, if so. */
  unsupported?(operation: MailOperationName, account: Account): string | undefined;
  /** The address of the mailbox, which `replyAll` leaves out, where that may not be the account's own. */
  addressOf?(account: Account): string | undefined;
  /** The display name that the account's settings give. A message that names no sender carries it in From. */
  nameOf?(account: Account): string | undefined;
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
  /** Returns the messages of the thread that holds this one, sent ones included, in any order. */
  conversation?(id: string, context: OperationContext): Promise<MailSummary[]>;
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
  /** Returns the folder with this role, name or id, and its counts. */
  folder?(folder: string, context: OperationContext): Promise<FolderCounts>;
  /** Gives a folder a new whole path. It refuses a folder that has a role as `invalid-input`. */
  renameFolder?(folder: string, name: string, context: OperationContext): Promise<MailFolder>;
  /** Deletes a folder. It refuses one that has a role as `invalid-input`. */
  deleteFolder?(folder: string, context: OperationContext): Promise<void>;
  /**
   * Changes up to 10,000 distinct messages, and returns one result for each, in any order. Trouble with the whole
   * account is thrown if nothing has been changed yet, and is otherwise reported on the remaining ids.
   */
  updateMany?(ids: readonly string[], update: BackendUpdate, context: OperationContext): Promise<BackendUpdateResult[]>;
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
  /** Saves a composed reply as a draft in the original's thread. Without it, `createDraft` is used. */
  draftReply?(originalId: string, message: OutgoingMail, context: OperationContext): Promise<MessageRef>;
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
