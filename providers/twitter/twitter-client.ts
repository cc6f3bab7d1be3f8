import type { TwitterApi } from 'twitter-api-v2';
import type { Abortable, CallOptions, Listing } from '../../core/plugin-entry.js';
import type { RateLimit } from './api/limits.js';
import type { Post } from './read/posts.js';
import type { User } from './read/users.js';
import type * as X from './types.js';

/** The members of `horn.twitter(account)` that exist in-process only. */
export interface TwitterExtras {
  /** Returns the account's rate limits, as X last reported them to this instance. It makes no request. */
  limits(): Promise<RateLimit[]>;
  /** Returns twitter-api-v2's client on the account's tokens, for endpoints that have no method here. */
  client(options?: Abortable): Promise<TwitterApi>;
}

/** One account on X, as `horn.twitter(account)` returns it. Ids are always strings. */
export interface TwitterClient extends TwitterExtras {
  /**
   * Publishes a post, a reply or a quote, after uploading its media. A post that may have arrived is never retried.
   *
   * @example
   * const { url } = await horn.twitter('bot').post({ text: 'Hello', media: [{ path: 'a.png', alt: 'A horn' }] });
   * @throws `invalid-input` or `too-large` before any request; `duplicate-post`, `reply-refused`, `media-failed` or
   * `media-timeout` for this post; `login-required`, `scope-missing`, `forbidden`, `rate-limited`, `daily-limit`,
   * `monthly-cap` or `no-credit` for the account. If the error's `delivery` is `unknown`, the post may be published.
   */
  post(input?: X.PostInput, options?: CallOptions): Promise<X.PostReceipt>;
  /**
   * Publishes a thread, each post in reply to the one before. Every post is validated before the first is sent.
   *
   * @example
   * const { posts } = await horn.twitter('bot').thread({ posts: ['First', { text: 'Second' }] });
   * @throws The codes of `post`, with the published posts in `details.posted` and the value for `resume` in
   * `details.resume`; `unconfirmed` if, on resuming, a post that may have been published is not on the timeline.
   */
  thread(
    input?: X.ThreadInput,
    options?: CallOptions,
  ): Promise<{
    /** The published posts, in order. */
    posts: X.PostReceipt[];
  }>;
  /**
   * Replaces the content of a recent post, given the id of its latest version. The new version has a new id. The
   * account needs Premium. An edit that may have arrived is never retried.
   *
   * @throws The codes of `post`, and `edit-refused`.
   */
  edit(id: string, content?: X.EditInput & CallOptions): Promise<X.PostReceipt>;
  /** Deletes one of the account's posts. */
  delete(
    id: string,
    options?: CallOptions,
  ): Promise<{
    /** Whether X reports the post as deleted. */
    deleted: boolean;
  }>;
  /** Reposts a post. It also succeeds if the account has reposted it already. */
  repost(
    id: string,
    options?: CallOptions,
  ): Promise<{
    /** Whether X reports the post as reposted. */
    reposted: boolean;
  }>;
  /** Removes the account's repost of the post with this id. */
  undoRepost(
    id: string,
    options?: CallOptions,
  ): Promise<{
    /** Whether X still reports the post as reposted. */
    reposted: boolean;
  }>;
  /**
   * Sends a direct message to one user. Sign in with `dms: true` first. A message that may have arrived is never retried.
   *
   * @example
   * await horn.twitter('bot').sendDm({ username: 'ada', text: 'Your order has shipped.' });
   * @throws `dm-refused` or `not-found` for this recipient; `scope-missing`, and the account's other codes as for `post`.
   */
  sendDm(input?: X.DmInput, options?: CallOptions): Promise<X.DmReceipt>;
  /** Lists the direct messages of the last 30 days, sent and received, newest first. Sign in with `dms: true` first. */
  dms(query?: X.DmQuery, options?: CallOptions): Listing<X.DirectMessage>;
  /** Returns the account's own user. An app-only account has none. */
  me(options?: CallOptions): Promise<User>;
  /** Returns the user with this name, with or without the `@`. @throws `not-found`, or `forbidden` if suspended. */
  user(username: string, options?: CallOptions): Promise<User>;
  /** Looks up users by name or by id, in batches of 100. */
  users(
    query?: X.UsersQuery,
    options?: CallOptions,
  ): Promise<{
    /** The users that were found, in the order asked. */
    users: User[];
    /** The users that were not, each with the reason. */
    missing: X.MissingItem[];
  }>;
  /** Returns one post. @throws `not-found`, or `forbidden` if its author is protected or suspended. */
  get(id: string, options?: X.ReadOptions & CallOptions): Promise<Post>;
  /** Looks up posts by id, in batches of 100. */
  lookup(
    ids: string[],
    options?: X.ReadOptions & CallOptions,
  ): Promise<{
    /** The posts that were found, in the order asked. */
    posts: Post[];
    /** The posts that were not, each with the reason. */
    missing: X.MissingItem[];
  }>;
  /**
   * Searches the posts of the last 7 days, newest first. `query` is in X's search syntax.
   *
   * @example
   * for await (const post of horn.twitter('bot').search('#posthorn', { limit: 50 })) console.log(post.text);
   * @throws While iterating: `invalid-input`; `rejected` for a query that X refuses or a bound over 7 days old;
   * `login-required`, `rate-limited`, `monthly-cap` or `no-credit`.
   */
  search(query: string, options?: X.PostQuery & CallOptions): Listing<Post>;
  /** Lists the account's posts or another user's, newest first. X keeps the latest 3,200. */
  timeline(query?: X.PostQuery & X.UserFilter & X.TimelineFilter, options?: CallOptions): Listing<Post>;
  /** Lists the posts that mention the account or another user, newest first. X keeps the latest 800. */
  mentions(query?: X.PostQuery & X.UserFilter, options?: CallOptions): Listing<Post>;
  /** Lists the posts of the users whom the account follows, newest first. */
  home(query?: X.PostQuery & X.TimelineFilter, options?: CallOptions): Listing<Post>;
  /**
   * Polls for new mentions and yields them oldest first, leaving out the account's own posts. It retries after rate
   * limits and outages.
   *
   * @example
   * for await (const mention of horn.twitter('bot').watch()) console.log(mention.text, mention.cursor);
   */
  watch(input?: X.MentionWatchOptions, options?: CallOptions): AsyncIterable<X.Mention>;
  /**
   * Yields the posts that match the app's rules as they are published, and reconnects by itself.
   *
   * @throws `unsupported` unless the account is app-only; `conflict` if there are no rules.
   */
  stream(input?: X.StreamOptions, options?: CallOptions): AsyncIterable<X.StreamedPost>;
  /** Lists the rules of the filtered stream. */
  rules(options?: CallOptions): Promise<X.StreamRule[]>;
  /** Adds rules to the filtered stream. A rule that exists keeps its id and tag. @throws `rejected` for a bad rule. */
  addRules(rules: (string | Omit<X.StreamRule, 'id'>)[], options?: CallOptions): Promise<X.StreamRule[]>;
  /** Deletes rules of the filtered stream by id. */
  deleteRules(
    ids: string[],
    options?: CallOptions,
  ): Promise<{
    /** How many rules were deleted. */
    deleted: number;
  }>;
  /** Returns whether this kind of account can use a method. It makes no request, and does not check scopes. */
  supports(operation: Exclude<keyof TwitterClient, 'supports' | keyof TwitterExtras>): Promise<boolean>;
}
