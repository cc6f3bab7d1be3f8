// What TwitterClient takes and returns. They are type aliases because an interface is not assignable to `Json` or to
// `Record<string, unknown>`. test/api/twitter.check.ts holds them equal to the operations' schemas.
import type { field, z } from '../../core/plugin-entry.js';
import type { Post } from './read/posts.js';

type FileField = z.input<ReturnType<typeof field.file<Record<never, never>>>>;

/** An image, a GIF or a video to attach to a post. Its type is read from its first bytes. */
export interface MediaInput extends FileField {
  /** Describes the file to people who cannot see it, in up to 1,000 characters. */
  alt?: string | undefined;
}

/** The content of one post. It may have only one of `media`, `poll` and `quote`. */
export type PostContent = {
  /** The text, up to 280 as X counts: a link is 23, and an emoji or a CJK character 2. It is required without `media`. */
  text?: string | undefined;
  /** Attaches up to 4 images, or 1 GIF, or 1 video. */
  media?: MediaInput[] | undefined;
  /** Adds a poll under the text. */
  poll?:
    | {
        /** The 2 to 4 answers, each of up to 25 characters. */
        options: string[];
        /** How long the poll stays open, from 5 to 10,080 minutes. @defaultValue 1440 */
        durationMinutes?: number | undefined;
      }
    | undefined;
  /** The id of a post to quote. */
  quote?: string | undefined;
  /** Allows up to 25,000 characters. The account needs Premium. */
  long?: boolean | undefined;
};

type PublishOptions = {
  /** The id of the post to reply to. Below Enterprise, it must mention the account or be the account's own. */
  replyTo?: string | undefined;
  /** Limits who may reply. In a thread it is set on the first post. By default everyone may. */
  replySettings?: 'following' | 'mentionedUsers' | 'subscribers' | 'verified' | undefined;
  /** How long X may take to process each video or GIF. @defaultValue 600000 */
  processingTimeoutMs?: number | undefined;
};

/** A post to publish. */
export type PostInput = PostContent & PublishOptions;

/** The whole new content of a post that is edited. */
export type EditInput = Omit<PostInput, 'poll' | 'replyTo' | 'replySettings'>;

/** A thread to publish, from either `posts` or `text`. */
export type ThreadInput = PublishOptions & {
  /** A long text, which is split into posts between sentences where possible, and never inside a link. */
  text?: string | undefined;
  /** Up to 200 posts, in order. A string is a post with only text. */
  posts?: (string | PostContent)[] | undefined;
  /** Continues a thread that failed midway. Pass the error's `details.resume`, along with the whole thread. */
  resume?: string | undefined;
  /** With `resume`, sends a post again even though it may have been published. */
  resend?: boolean | undefined;
};

/** A post that was published. */
export type PostReceipt = {
  /** The new post's id. */
  id: string;
  /** The text as it was sent. */
  text: string;
  /** The post's page on x.com. */
  url: string;
};

/** Options of every method that reads posts. */
export type ReadOptions = {
  /** Fills in each post's `author`. X charges for reading the user. */
  authors?: boolean | undefined;
};

/** Which posts a list holds, and how many are fetched at a time. */
export type PostQuery = ReadOptions & {
  /** Lists only posts newer than the one with this id. */
  sinceId?: string | undefined;
  /** Lists only posts from this time on. A string is ISO 8601 with a zone. */
  after?: Date | string | undefined;
  /** Lists only posts before this time. A string is ISO 8601 with a zone. */
  before?: Date | string | undefined;
  /** The most posts to read. @defaultValue 100 */
  limit?: number | undefined;
  /** How many posts to fetch, and so to pay for, at a time: up to 100. @defaultValue 20 */
  pageSize?: number | undefined;
  /** Continues from an earlier `page()` of the same query. */
  cursor?: string | undefined;
};

/** Whose list to read. With neither field, it is the account's own. */
export type UserFilter = {
  /** The user's name, with or without the `@`. */
  username?: string | undefined;
  /** The user's id, which saves the request that looks up a name. */
  userId?: string | undefined;
};

/** The kinds of post to leave out of a timeline. */
export type TimelineFilter = {
  /** Leaves out replies. */
  excludeReplies?: boolean | undefined;
  /** Leaves out reposts. */
  excludeReposts?: boolean | undefined;
};

/** The users to look up, by either name or id. */
export type UsersQuery = {
  /** Up to 100,000 user names, with or without the `@`. */
  usernames?: string[] | undefined;
  /** Up to 100,000 user ids. */
  ids?: string[] | undefined;
};

/** A post or a user that a lookup did not return. */
export type MissingItem = {
  /** The id or user name that was asked for. */
  id: string;
  /** Why it is missing. `unavailable` means protected, suspended or withheld. */
  reason: 'not-found' | 'unavailable';
  /** X's own explanation. */
  detail: string;
};

/** Where `watch` starts, and how often it polls. By default it starts now. */
export type MentionWatchOptions = ReadOptions & {
  /** Resumes after the mention that had this `cursor`. */
  cursor?: string | undefined;
  /** Starts at this time, if there is no `cursor`. */
  after?: Date | string | undefined;
  /** The time between polls. @defaultValue 60000 */
  intervalMs?: number | undefined;
};

/** A post that mentions the account. */
export type Mention = Post & {
  /** Store it, and pass it to `watch` to resume after this mention. */
  cursor: string;
};

/** Options of the filtered stream. */
export type StreamOptions = ReadOptions & {
  /** Reconnects after this much silence. X sends a heartbeat every 20 seconds. @defaultValue 30000 */
  stallMs?: number | undefined;
  /** Asks for the posts of the 1 to 5 minutes before each connection. It needs Enterprise. */
  backfillMinutes?: number | undefined;
};

/** A rule of the filtered stream. */
export type StreamRule = {
  /** The id that X assigned, for `deleteRules`. */
  id: string;
  /** The filter, in X's search syntax. */
  value: string;
  /** Your own label, which comes back with each post that matches. */
  tag?: string | undefined;
};

/** A post from the filtered stream. */
export type StreamedPost = Post & {
  /** The rules that it matched. */
  rules: Omit<StreamRule, 'value'>[];
};

/** A direct message to send. It needs one of `username` and `userId`, and `text`, `media` or both. */
export type DmInput = {
  /** The recipient's name, with or without the `@`. */
  username?: string | undefined;
  /** The recipient's id, which saves the request that looks up a name. */
  userId?: string | undefined;
  /** The text, of up to 10,000 characters. */
  text?: string | undefined;
  /** Attaches one image, GIF or video. */
  media?: MediaInput[] | undefined;
  /** How long X may take to process a video or GIF. @defaultValue 600000 */
  processingTimeoutMs?: number | undefined;
};

/** A direct message that was sent. */
export type DmReceipt = {
  /** The message's id. */
  id: string;
  /** The id of the conversation that holds it. */
  conversationId?: string | undefined;
};

/** A direct message that the account sent or received. */
export type DirectMessage = DmReceipt & {
  /** The text as its sender wrote it, with links expanded. */
  text: string;
  /** The id of the user who sent it. */
  senderId?: string | undefined;
  /** When it was sent. */
  createdAt?: Date | undefined;
  /** The ids of its image, GIF or video. */
  mediaIds: string[];
};

/** Which direct messages to list. With neither `username` nor `userId`, those of every conversation. */
export type DmQuery = Pick<DmInput, 'username' | 'userId'> & {
  /** Lists only messages newer than the one with this id. */
  sinceId?: string | undefined;
  /** Lists only messages from this time on. A string is ISO 8601 with a zone. */
  after?: Date | string | undefined;
  /** The most messages to read. @defaultValue 100 */
  limit?: number | undefined;
  /** How many messages to fetch, and so to pay for, at a time: up to 100. @defaultValue 20 */
  pageSize?: number | undefined;
  /** Continues from an earlier `page()` of the same query. */
  cursor?: string | undefined;
};
