import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Abortable, MailSummary, ParsedMail, PushRequest } from '../../core/plugin-entry.js';

/** The options of `inbox()`. */
export interface InboxOptions {
  /** How often to look at an account that has no push. @defaultValue 60000 */
  pollMs?: number | undefined;
  /** How often to look at an account that has a subscription. @defaultValue `pollMs` if it is given, else 900000 */
  safetyPollMs?: number | undefined;
  /** How many accounts one process reads from at once. @defaultValue 32 */
  concurrency?: number | undefined;
  /** How long a process may be silent before others take over its accounts. @defaultValue 10000 */
  leaseMs?: number | undefined;
  /** How often an event is tried before it is set aside. @defaultValue 10 */
  maxAttempts?: number | undefined;
  /** The wait after a first failure. It doubles each time, up to five minutes. @defaultValue 1000 */
  retryDelayMs?: number | undefined;
}

/** What to follow in an account. */
export interface FollowOptions extends Abortable {
  /** A mail folder's role, name or id. @defaultValue the inbox */
  folder?: string | undefined;
}

/** A mail's summary, a post, or what another provider's `watch` gives. Of removed mail only the `id` is known. */
export interface InboxItem extends Partial<MailSummary> {
  /** The id that the provider's methods take. */
  id: string;
  /** A post's text. */
  text?: string | undefined;
  /** What a bounce, a delay warning or a complaint says. */
  report?: ParsedMail['report'];
  /** The provider's other fields. */
  [field: string]: unknown;
}

/** Something was added to, changed in or removed from a followed account. */
export interface InboxChange {
  /** Stays the same when the event is repeated. */
  id: string;
  /** What happened to the item. */
  type: 'added' | 'updated' | 'removed';
  /** The account's name. */
  account: string;
  /** The message or post. */
  item: InboxItem;
  /** For a bounce, a delay warning or a complaint: the id of the outbox job that caused it. */
  jobId?: string | undefined;
}

/** The service no longer knew the stored cursor, so some changes could not be recovered. */
export interface InboxGap {
  /** Stays the same when the event is repeated. */
  id: string;
  /** Tells it from a change. */
  type: 'gap';
  /** The account's name. */
  account: string;
  /** The time that is affected, and what is missing from it. */
  item: {
    /** The event's id. */
    id: string;
    /** Until when all changes are known. */
    since: Date;
    /** From when all changes are known again. */
    until: Date;
    /** What could not be recovered, for a person to read. */
    reason: string;
  };
}

/** What the handler is given. */
export type InboxEvent = InboxChange | InboxGap;

/** Handles one event. If it throws, the event is tried again, and the account's later events wait. */
export type InboxHandler = (event: InboxEvent) => unknown;

/** A failure, as it is stored. */
export interface InboxFailure {
  /** A `PosthornError`'s code, or `handler-failed`. */
  code: string;
  /** What went wrong. */
  message: string;
  /** What to do about it. */
  hint?: string | undefined;
}

/** An account that is followed. */
export interface FollowedAccount {
  /** The account's name. */
  account: string;
  /** The id of its provider. */
  provider: string;
  /** The folder, if one was named. */
  folder?: string | undefined;
  /** When it was first followed. */
  since: Date;
  /** `retrying` after a failure of the service or the handler; `login-required` until the next sign-in. */
  state: 'following' | 'retrying' | 'login-required';
  /** Why it is not `following`. */
  error?: InboxFailure | undefined;
  /** When its push subscription ends unless it is renewed. Missing if it has none. */
  subscribedUntil?: Date | undefined;
  /** Why a subscription could not be made or renewed. The account is polled meanwhile. */
  pushError?: InboxFailure | undefined;
}

/** An event that kept failing, and was set aside so that its account could go on. */
export interface FailedEvent {
  /** The event's id. */
  id: string;
  /** The account's name. */
  account: string;
  /** The event. If its message could not be read, `item` has only an `id`. */
  event: InboxEvent;
  /** The last failure. */
  error: InboxFailure;
  /** How often it has been tried. */
  attempts: number;
  /** When it was set aside. */
  failedAt: Date;
  /** Whether `retry` was called, and the event waits for a started inbox. */
  retrying: boolean;
}

/** What to respond to a notification with. */
export interface PushResponse {
  /** The HTTP status. */
  status: number;
  /** The headers to send. */
  headers: Record<string, string>;
  /** Plain text. */
  body: string;
}

/** `horn.inbox`: hands every change of the followed accounts to one handler, at least once. */
export interface Inbox {
  /** Follows an account from this moment, until `unfollow`. Repeating it changes nothing; another folder starts anew. */
  follow(account: string, options?: FollowOptions): Promise<FollowedAccount>;
  /** Stops following an account, and removes its subscription and its failed events. Returns whether it was followed. */
  unfollow(account: string): Promise<boolean>;
  /** Returns the followed accounts, by name. */
  list(): Promise<FollowedAccount[]>;
  /** Starts handing events to `handler`, and resolves once it has started. It keeps the process alive until `stop`. */
  start(handler: InboxHandler): Promise<void>;
  /** Waits for the handler's calls that are under way, and leaves the accounts to other processes. */
  stop(): Promise<void>;
  /** Returns the events that were set aside, oldest first. */
  failed(query?: {
    /** Only this account's. */
    account?: string | undefined;
  }): Promise<FailedEvent[]>;
  /** Has a failed event tried once more, by whichever process owns its account. Throws `not-found` for another id. */
  retry(id: string): Promise<void>;
  /** Deletes a failed event. Throws `not-found` for another id. */
  discard(id: string): Promise<void>;
  /**
   * Serves a notification in a Node server, before any body parser. The last segment of the path is the provider's id,
   * as in `/push/google`. It never rejects, and works in a process whose inbox is not started.
   */
  handle(request: IncomingMessage, response: ServerResponse): Promise<void>;
  /** Does the same as `handle` for a request that a framework has read already. */
  receive(provider: string, request: PushRequest): Promise<PushResponse>;
}
