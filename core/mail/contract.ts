import type { Readable } from 'node:stream';
import type { WithNulls } from '../content/fields.js';
import type { Listing } from '../plugin/client.js';
import type { CallOptions } from '../plugin/dispatch.js';
import type { MailMessage, MailSummary } from './incoming.js';
import type { MailFields, MailInput } from './outgoing.js';

/** What a service said when it took a message. */
export interface MailReceipt {
  /** The sent copy's id, where the service returns one. */
  id?: string | undefined;
  /** The id of the sent copy's thread, where the service has threads. */
  threadId?: string | undefined;
  /** Missing where the service replaces it with one that it does not tell. */
  messageId?: string | undefined;
  /** The addresses that the service took the message for. One may still bounce later. */
  accepted: string[];
  /**
   * Recipients that an SMTP server refused while it took the others. One marked `temporary` was refused only for now,
   * and the outbox tries it again. A reply also names here those whose address in the original is not valid.
   */
  rejected: {
    /** The recipient's address. */
    address: string;
    /** Why it was refused, in the server's words where there are any. */
    reason: string;
    /** Whether a later attempt may succeed. */
    temporary?: boolean | undefined;
  }[];
}

/** A search that means the same on every transport. All that is given must match. */
export interface MailQuery {
  /** The folder to search: a role such as `sent`, a name, an id, or `all`. @defaultValue `inbox` */
  folder?: string | undefined;
  /** Matches words in the sender's name or address. */
  from?: string | undefined;
  /** Matches words in any recipient's name or address. */
  to?: string | undefined;
  /** Matches words in the subject. */
  subject?: string | undefined;
  /** Words anywhere in the message. */
  text?: string | undefined;
  /** Matches only unread messages, or with `false` only read ones. */
  unread?: boolean | undefined;
  /** Matches only flagged messages, or with `false` only the others. */
  flagged?: boolean | undefined;
  /** Received at or after. A plain date such as `2027-01-31` is the start of that day in UTC. */
  after?: Date | string | undefined;
  /** Received before. */
  before?: Date | string | undefined;
  /** The provider's own syntax, passed on as it is. */
  native?: string | undefined;
  /** Adds the start of each message's text to its summary, as `preview`. */
  preview?: boolean | undefined;
  /** The most messages to return. Without it, all are returned. */
  limit?: number | undefined;
  /** From an earlier page of the same query. */
  cursor?: string | undefined;
}

/** A folder, or on Gmail a label. */
export interface MailFolder {
  /** The service's id for the folder, which any `folder` option takes. */
  id: string;
  /** The whole path, with `/` between levels. */
  name: string;
  /** What the folder is for, if it is one of the standard ones. */
  role?: 'inbox' | 'sent' | 'drafts' | 'trash' | 'junk' | 'archive' | undefined;
}

/** An attachment that has not been downloaded. */
export interface AttachmentInfo {
  /** The id that `attachment` takes as `attachmentId`. */
  id: string;
  /** The name that the sender chose, if any. Never use it as a path. */
  filename?: string | undefined;
  /** The media type, such as `application/pdf`. */
  contentType: string;
  /** What the HTML calls the file after `cid:`. */
  cid?: string | undefined;
  /** Whether the file is meant to be shown in the body. */
  inline: boolean;
  /** In bytes, roughly: some services count the encoding. */
  size?: number | undefined;
}

/** One attachment's bytes as they arrive. Read `content` to its end or destroy it. */
export interface AttachmentStream {
  /** The name that the sender chose, if any. Never use it as a path. */
  filename?: string | undefined;
  /** The media type, such as `application/pdf`. */
  contentType: string;
  /** The file's decoded bytes. */
  content: Readable;
}

/** Something that happened to a message in a folder. The same change may be reported twice. */
export interface MailChange {
  /** Whether the message came into the folder, had its marks or labels changed, or left the folder. */
  type: 'added' | 'updated' | 'removed';
  /** The message's id. */
  id: string;
}

/** The changes since a cursor. With `more`, ask again at once with the new cursor. */
export interface MailChanges {
  /** What has happened since the cursor that was given. */
  changes: MailChange[];
  /** Where to resume. Store it, and pass it to `changes` or `watch`. */
  cursor: string;
  /** Whether further changes are ready to be fetched. */
  more: boolean;
}

/** What a reply or a forward adds to the original. Recipients and subject given here replace those worked out from it. */
export type ReplyInput = Omit<MailInput, 'messageId' | 'inReplyTo' | 'references' | 'date' | 'raw' | 'envelope'>;

/** A {@link ReplyInput} as methods accept it. A field may also be `null`, which counts as absent. */
export interface ReplyFields extends WithNulls<ReplyInput>, CallOptions {}

/** Whether a reply quotes its original. */
export type Quoting = {
  /** Quotes the original below the reply, in the text and in the HTML. @defaultValue false */
  quote?: boolean | null | undefined;
};

/** An address of the mailbox. */
export type MailIdentity = {
  /** The mail address. */
  address: string;
  /** The display name, where the service has one. */
  name?: string | undefined;
};

/** A message or draft that a call has stored or moved. */
export type MessageRef = {
  /** Its id from now on, which may be a new one. */
  id: string;
};

/** The marks to change on a message. One that is left out stays as it is. */
export type MailMarks = {
  /** Marks the message as read, or with `false` as unread. */
  read?: boolean | undefined;
  /** Flags or stars the message, or with `false` removes the flag. */
  flagged?: boolean | undefined;
};

/** The labels to change on a message. */
export type LabelChanges = {
  /** The names of the labels to add. */
  add: readonly string[];
  /** The names of the labels to remove. */
  remove: readonly string[];
};

/** What `watch` follows. */
type WatchQuery = {
  /** The folder's role, name or id. @defaultValue `inbox` */
  folder?: string | undefined;
  /** The `cursor` of an earlier event or of `changes`, to resume from. Without it, the watch starts now. */
  cursor?: string | undefined;
  /** How often to poll, unless the server reports a change sooner. @defaultValue 30000 */
  intervalMs?: number | undefined;
};

type Optional<Fields> = { [Key in keyof Fields]?: Fields[Key] | undefined };

/** The name of a mail operation that a transport may lack, or need scopes for. */
export type MailOperationName = Exclude<keyof RestEmail, 'supports'>;

/** The basic methods of a mailbox. It gains no members, since programs implement it; `MailClient` has them all. */
export interface RestEmail {
  /** Returns the mailbox's address and display name. On mail servers it also checks the login. */
  profile(options?: CallOptions): Promise<MailIdentity>;
  /**
   * Sends a message, and resolves once the service has taken it.
   *
   * A failure has `delivery`. After `not-sent` it is safe to send again. After `unknown` the message may have gone out,
   * so Posthorn does not retry it; the outbox can look up what happened.
   *
   * @example
   * const { accepted, rejected } = await horn.mail('work').send({
   *   to: 'ada@example.com',
   *   subject: 'Report',
   *   text: 'It is attached.',
   *   attachments: [{ path: 'report.pdf' }],
   * });
   * @throws `invalid-input` if a field is wrong or there is no recipient, and `file-not-found` for a missing attachment.
   * @throws `too-large` or `rejected` if the service will not take the message.
   * @throws `login-required`, `auth-failed` or `scope-missing` if the account's credentials do not allow it.
   * @throws `rate-limited`, `unavailable`, `network` or `timeout` if the service is busy or cannot be reached.
   */
  send(message: MailFields, options?: CallOptions): Promise<MailReceipt>;
  /**
   * Replies to the sender of a message, in the same thread. With `quote: true` the original is quoted below.
   *
   * @example
   * const mail = horn.mail('work');
   * for await (const { id } of mail.list({ unread: true, limit: 1 })) await mail.reply(id, { text: 'Thanks.' });
   * @throws `not-found` if the original is gone, and otherwise the errors of `send`.
   */
  reply(id: string, reply: ReplyFields & Quoting, options?: CallOptions): Promise<MailReceipt>;
  /** Replies to the sender and to every other recipient, apart from the mailbox's own addresses. */
  replyAll(id: string, reply: ReplyFields & Quoting, options?: CallOptions): Promise<MailReceipt>;
  /** Sends the original on, with its attachments, below your own text. */
  forward(id: string, message: ReplyFields, options?: CallOptions): Promise<MailReceipt>;
  /**
   * Lists or searches a folder's messages, newest first. Without a query it lists the inbox. Use the result in
   * `for await`, or call its `toArray()` or `page()`. Nothing is requested until then.
   *
   * @example
   * for await (const { from, subject } of horn.mail('work').list({ unread: true, limit: 20 })) {
   *   console.log(from?.address, subject);
   * }
   * @throws `not-found` for an unknown folder, and `unsupported` for a term that the transport cannot search by.
   * @throws `login-required`, `auth-failed` or `scope-missing` if the account's credentials do not allow it.
   */
  list(query?: MailQuery, options?: CallOptions): Listing<MailSummary>;
  /**
   * Fetches and decodes a message, with its attachments. It does not mark the message as read.
   *
   * @example
   * const mail = horn.mail('work');
   * for await (const { id } of mail.list({ limit: 1 })) console.log((await mail.get(id)).plainText);
   * @throws `not-found` if the message is gone, and `too-large` if it is over the limit for reading.
   * @throws `login-required`, `auth-failed` or `scope-missing` if the account's credentials do not allow it.
   */
  get(
    id: string,
    options?: {
      /** Whether to fetch the whole message or only its headers. @defaultValue `full` */
      format?: 'full' | 'headers' | undefined;
      /** The names of the headers to keep in the result's `headers`. By default all are kept. */
      headers?: readonly string[] | undefined;
    } & CallOptions,
  ): Promise<MailMessage>;
  /** Fetches a message's RFC 5322 bytes, as an .eml file holds them. */
  get(id: string, options: Record<'format', 'raw'> & CallOptions): Promise<Buffer>;
  /** Lists a message's attachments without downloading them. */
  attachments(id: string, options?: CallOptions): Promise<AttachmentInfo[]>;
  /** Downloads one attachment as a stream. */
  attachment(
    id: string,
    options: {
      /** The attachment's `id`, from `attachments`. */
      attachmentId: string;
    } & CallOptions,
  ): Promise<AttachmentStream>;
  /** Lists the mailbox's folders, or on Gmail its labels. */
  folders(options?: CallOptions): Promise<MailFolder[]>;
  /** Creates a folder, with `/` between the levels of its name. If it exists already, that folder is returned. */
  createFolder(name: string, options?: CallOptions): Promise<MailFolder>;
  /** Marks a message as read or unread, and as flagged or not. */
  mark(id: string, marks: MailMarks & CallOptions): Promise<void>;
  /** Adds and removes Gmail labels, Outlook categories or IMAP keywords, by name. */
  label(id: string, labels: Optional<LabelChanges> & CallOptions): Promise<void>;
  /** Moves a message to another folder, and returns its id there, which on IMAP is a new one. */
  move(
    id: string,
    options: {
      /** The folder to move it to: a role such as `archive`, a name or an id. */
      folder: string;
    } & CallOptions,
  ): Promise<MessageRef>;
  /** Moves a message to the trash, and returns its id there. */
  trash(id: string, options?: CallOptions): Promise<MessageRef>;
  /** Deletes a message permanently, bypassing the trash. */
  delete(id: string, options?: CallOptions): Promise<void>;
  /** Lists the drafts. The `id` of each is the one that `updateDraft`, `sendDraft` and `deleteDraft` take. */
  drafts(query?: Pick<MailQuery, 'limit' | 'cursor'>, options?: CallOptions): Listing<MailSummary>;
  /** Saves a message as a draft, and returns the draft's id. */
  createDraft(message: MailFields, options?: CallOptions): Promise<MessageRef>;
  /** Replaces the whole draft, and returns its id, which may be a new one. */
  updateDraft(id: string, message: MailFields & CallOptions, options?: CallOptions): Promise<MessageRef>;
  /** Sends a draft as it is stored, and removes it from the drafts. */
  sendDraft(id: string, options?: CallOptions): Promise<MailReceipt>;
  /** Deletes a draft without sending it. */
  deleteDraft(id: string, options?: CallOptions): Promise<void>;
  /**
   * Returns a folder's changes since a cursor. Without a cursor, it returns no changes and the cursor for now.
   *
   * @throws `cursor-expired` if the cursor is too old.
   */
  changes(cursor?: string, options?: Pick<WatchQuery, 'folder'> & CallOptions): Promise<MailChanges>;
  /**
   * Yields a folder's changes as they happen, and recovers from dropped connections and expired tokens. Resuming from
   * an event's `cursor` misses nothing.
   *
   * @example
   * const mail = horn.mail('work');
   * for await (const { type, id } of mail.watch()) {
   *   if (type === 'added') console.log((await mail.get(id)).subject);
   * }
   * @throws `cursor-expired` if the cursor is too old, and `not-found` for an unknown folder.
   * @throws `login-required`, `auth-failed` or `scope-missing` if the account's credentials do not allow it.
   */
  watch(query?: WatchQuery, options?: CallOptions): AsyncIterable<MailChange & Pick<MailChanges, 'cursor'>>;
  /** Whether this account's transport can do an operation. It makes no request, and does not look at scopes. */
  supports(operation: MailOperationName): Promise<boolean>;
}
