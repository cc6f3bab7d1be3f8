import type { Readable } from 'node:stream';
import type { Listing } from '../plugin/client.js';
import type { CallOptions } from '../plugin/dispatch.js';
import type { MailMessage, MailSummary } from './incoming.js';
import type { MailInput } from './outgoing.js';

/** What a service said when it took a message. */
export interface MailReceipt {
  /** The sent copy's id, where the service returns one. */
  id?: string | undefined;
  threadId?: string | undefined;
  /** Missing where the service replaces it with one that it does not tell. */
  messageId?: string | undefined;
  accepted: string[];
  /**
   * Recipients that an SMTP server refused while it took the others. One marked `temporary` was refused only for now,
   * and the outbox tries it again. A reply also names here those whose address in the original is not valid.
   */
  rejected: { address: string; reason: string; temporary?: boolean | undefined }[];
}

/** A search that means the same on every transport. All that is given must match. */
export interface MailQuery {
  /** A role such as `sent`, a folder's name or id, or `all`. @defaultValue `inbox` */
  folder?: string | undefined;
  from?: string | undefined;
  to?: string | undefined;
  subject?: string | undefined;
  /** Words anywhere in the message. */
  text?: string | undefined;
  unread?: boolean | undefined;
  flagged?: boolean | undefined;
  /** Received at or after. A plain date such as `2027-01-31` is the start of that day in UTC. */
  after?: Date | string | undefined;
  /** Received before. */
  before?: Date | string | undefined;
  /** The provider's own syntax, passed on as it is. */
  native?: string | undefined;
  /** The most messages to give. Without it, all. */
  limit?: number | undefined;
  /** From an earlier page of the same query. */
  cursor?: string | undefined;
}

/** A folder, or on Gmail a label. */
export interface MailFolder {
  id: string;
  /** The whole path, with `/` between levels. */
  name: string;
  role?: 'inbox' | 'sent' | 'drafts' | 'trash' | 'junk' | 'archive' | undefined;
}

/** An attachment that has not been downloaded. */
export interface AttachmentInfo {
  id: string;
  filename?: string | undefined;
  contentType: string;
  cid?: string | undefined;
  inline: boolean;
  /** In bytes, roughly: some services count the encoding. */
  size?: number | undefined;
}

/** One attachment's bytes as they arrive. Read `content` to its end or destroy it. */
export interface AttachmentStream {
  filename?: string | undefined;
  contentType: string;
  content: Readable;
}

/** Something that happened to a message in a folder. The same change may be reported twice. */
export interface MailChange {
  type: 'added' | 'updated' | 'removed';
  id: string;
}

/** The changes since a cursor. With `more`, ask again at once with the new cursor. */
export interface MailChanges {
  changes: MailChange[];
  cursor: string;
  more: boolean;
}

/** What a reply or a forward adds to the original. Recipients and subject given here replace those worked out from it. */
export type ReplyInput = Pick<
  MailInput,
  | 'from'
  | 'to'
  | 'cc'
  | 'bcc'
  | 'replyTo'
  | 'subject'
  | 'text'
  | 'html'
  | 'headers'
  | 'attachments'
  | 'sender'
  | 'alternatives'
  | 'icalEvent'
  | 'priority'
  | 'list'
>;

/** The name of a mail operation that a transport may lack, or need scopes for. */
export type MailOperationName = Exclude<keyof RestEmail, 'supports' | 'senders'>;

/** One mailbox, on any transport. What a transport cannot do is refused as `unsupported`. */
export interface RestEmail {
  profile(options?: CallOptions): Promise<{ address: string; name?: string | undefined }>;
  /** The addresses that the mailbox may send as: its own, and its aliases where the service tells them. */
  senders(options?: CallOptions): Promise<{ address: string; name?: string | undefined }[]>;
  send(message: MailInput, options?: CallOptions): Promise<MailReceipt>;
  /** Answers the sender, in the same thread. The original is not quoted. */
  reply(id: string, reply: ReplyInput & CallOptions, options?: CallOptions): Promise<MailReceipt>;
  /** Answers the sender and every other recipient. */
  replyAll(id: string, reply: ReplyInput & CallOptions, options?: CallOptions): Promise<MailReceipt>;
  /** Sends the original on, with its attachments, below your own text. */
  forward(id: string, message: ReplyInput & CallOptions, options?: CallOptions): Promise<MailReceipt>;
  /** Newest first. */
  list(query?: MailQuery, options?: CallOptions): Listing<MailSummary>;
  /** Reading marks nothing as read. `headers` keeps only the headers so named. */
  get(
    id: string,
    options?: { format?: 'full' | 'headers' | undefined; headers?: readonly string[] | undefined } & CallOptions,
  ): Promise<MailMessage>;
  get(id: string, options: { format: 'raw' } & CallOptions): Promise<Buffer>;
  /** Lists a message's attachments without downloading them. */
  attachments(id: string, options?: CallOptions): Promise<AttachmentInfo[]>;
  attachment(id: string, options: { attachmentId: string } & CallOptions): Promise<AttachmentStream>;
  folders(options?: CallOptions): Promise<MailFolder[]>;
  /** Returns the folder that has this name already, if there is one. */
  createFolder(name: string, options?: CallOptions): Promise<MailFolder>;
  mark(id: string, marks: { read?: boolean | undefined; flagged?: boolean | undefined } & CallOptions): Promise<void>;
  /** Adds and removes Gmail labels, Outlook categories or IMAP keywords, by name. */
  label(
    id: string,
    labels: { add?: readonly string[] | undefined; remove?: readonly string[] | undefined } & CallOptions,
  ): Promise<void>;
  /** Returns the message's id afterwards, which on IMAP is a new one. */
  move(id: string, options: { folder: string } & CallOptions): Promise<{ id: string }>;
  trash(id: string, options?: CallOptions): Promise<{ id: string }>;
  /** Deletes for good, bypassing the trash. */
  delete(id: string, options?: CallOptions): Promise<void>;
  /** The `id` of each is the draft's, for the calls below. */
  drafts(query?: Pick<MailQuery, 'limit' | 'cursor'>, options?: CallOptions): Listing<MailSummary>;
  createDraft(message: MailInput, options?: CallOptions): Promise<{ id: string }>;
  /** Replaces the whole draft, and returns its id, which may be a new one. */
  updateDraft(id: string, message: MailInput & CallOptions, options?: CallOptions): Promise<{ id: string }>;
  sendDraft(id: string, options?: CallOptions): Promise<MailReceipt>;
  deleteDraft(id: string, options?: CallOptions): Promise<void>;
  /** Without a cursor, returns none but the cursor for now. One that is too old throws `cursor-expired`. */
  changes(cursor?: string, options?: { folder?: string | undefined } & CallOptions): Promise<MailChanges>;
  /** Changes as they happen, through dropped connections and new tokens. Resuming from an event's `cursor` misses nothing. */
  watch(
    query?: { folder?: string | undefined; cursor?: string | undefined; intervalMs?: number | undefined },
    options?: CallOptions,
  ): AsyncIterable<MailChange & { cursor: string }>;
  /** Whether this account's transport can do an operation. It makes no request, and does not look at scopes. */
  supports(operation: MailOperationName): Promise<boolean>;
}
