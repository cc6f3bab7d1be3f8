import type { PosthornError } from '../errors/posthorn-error.js';
import type { CallOptions } from '../plugin/dispatch.js';
import type { MailFolder, MailIdentity, MailMarks, MessageRef, Quoting, ReplyFields, RestEmail } from './contract.js';
import type { MailSummary } from './incoming.js';

/** A folder with the number of its messages. */
export interface FolderCounts extends MailFolder {
  /** How many messages it holds, not counting those of the folders inside it. */
  total: number;
  /** How many of those are unread. */
  unread: number;
}

/** What `updateMany` changes on each message. Give at least one field. */
export interface MailUpdate extends MailMarks {
  /** The names of the labels to add. */
  add?: readonly string[] | undefined;
  /** The names of the labels to remove. */
  remove?: readonly string[] | undefined;
  /** The folder to move the messages to: a role such as `archive`, a name or an id. */
  folder?: string | undefined;
}

/** What became of one message in `updateMany`. */
export interface MailUpdateResult {
  /** The id that was given. */
  id: string;
  /** The message's id after a move, which on IMAP differs from `id`. */
  newId?: string | undefined;
  /** Why the message was not changed, or not wholly. It is missing on success. */
  error?:
    | Pick<ReturnType<PosthornError['toJSON']>, 'code' | 'message' | 'hint' | 'retryable' | 'retryAfterMs'>
    | undefined;
}

/** The name of any method of a mailbox that is an operation. */
export type AnyMailOperation = Exclude<keyof MailClient, 'supports'>;

/** One mailbox, on any transport. What a transport cannot do is refused as `unsupported`. */
export interface MailClient extends RestEmail {
  /** The addresses that the mailbox may send as: its own, and its aliases where the service tells them. */
  senders(options?: CallOptions): Promise<MailIdentity[]>;
  /**
   * Lists the messages of the thread that holds this message, oldest first, with those that the mailbox sent.
   *
   * @throws `not-found` if the message is gone.
   */
  conversation(id: string, options?: CallOptions): Promise<MailSummary[]>;
  /**
   * Returns the folder with this role, name or id, and counts its messages without listing them.
   *
   * @throws `not-found` for an unknown folder.
   */
  folder(folder: string, options?: CallOptions): Promise<FolderCounts>;
  /** Renames a folder, and returns it with its id, which may be a new one. A folder that has a role is refused. */
  renameFolder(
    folder: string,
    options: {
      /** The whole new path, with `/` between levels. */
      name: string;
    } & CallOptions,
  ): Promise<MailFolder>;
  /** Deletes a folder with its messages, or on Gmail only the label. A folder that has a role is refused. */
  deleteFolder(folder: string, options?: CallOptions): Promise<void>;
  /**
   * Marks, labels and moves up to 10,000 messages in few requests. It returns a result for each id, in the order given.
   * A message that cannot be changed has an `error` and fails no other.
   *
   * @example
   * const results = await horn.mail('work').updateMany(['id1', 'id2'], { read: true, folder: 'archive' });
   * for (const { id, error } of results) if (error) console.log(id, error.message);
   */
  updateMany(ids: readonly string[], update: MailUpdate & CallOptions): Promise<MailUpdateResult[]>;
  /** Saves a reply as a draft in the original's thread, for a person to review or for `sendDraft`. */
  draftReply(
    id: string,
    reply: ReplyFields &
      Quoting & {
        /** Addresses the draft as `replyAll` would. @defaultValue false */
        all?: boolean | null | undefined;
      },
    options?: CallOptions,
  ): Promise<MessageRef>;
  /** Whether this account's transport can do an operation. It makes no request, and does not look at scopes. */
  supports(operation: AnyMailOperation): Promise<boolean>;
}
