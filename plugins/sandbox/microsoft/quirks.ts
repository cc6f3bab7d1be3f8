import { z } from 'zod';

/** Where Microsoft is known or reported to behave in more than one way. */
export interface MicrosoftQuirks {
  /** The tenant blocks the device flow and SMTP AUTH. Default: false. */
  securityDefaults: boolean;
  /** Seconds between polls of the device flow. Default: 1 (Microsoft asks for 5). */
  deviceIntervalSeconds: number;
  /** Asking for two resources is AADSTS28000 instead of 700022. Default: false. */
  twoResourcesAs28000: boolean;
  /** The largest request body. Default: 4 MiB. */
  requestLimitBytes: number;
  /** The smallest file that an upload session takes. Default: 3,000,000. */
  sessionMinimumBytes: number;
  /** Every chunk but the last must be a multiple of this. Default: 1 (OneDrive asks for 327,680). */
  chunkUnitBytes: number;
  /** How much a message's attachments may weigh together. Default: 150 MiB (a new tenant allows 35 MB). */
  messageLimitBytes: number;
  /** A user's token may open an upload session in a shared mailbox. Default: false. */
  sharedUploads: boolean;
  /** A message keeps the Message-ID that it was given. Default: true. */
  keepMessageId: boolean;
  /** A MIME From that is not the mailbox is replaced by it, instead of being checked. Default: true. */
  rewriteFrom: boolean;
  /** The Sent copy of a MIME message lacks its `X-` headers. Default: false. */
  sentLosesCustomHeaders: boolean;
  /** A Sent copy's `internetMessageHeaders` has only the `X-` headers. Default: true. */
  sentHidesStandardHeaders: boolean;
  /** Until its Sent copy shows, a sent draft still reads as a draft, instead of 404. Default: false. */
  sentDraftsLinger: boolean;
  /** DELETE skips Deleted Items. Default: true. */
  deleteSkipsTrash: boolean;
  /** A list of messages starts with an empty page that has a next link. Default: false. */
  emptyFirstPage: boolean;
  /** A round of delta repeats the last change of the round before. Default: false. */
  deltaReplays: boolean;
  /** Which delta links stay valid: all, the last three generations, or those of the last three rounds. Default: `all`. */
  deltaLinksKept: 'all' | 'three-generations' | 'three-rounds';
  /** A delta link that has expired is refused with 400, instead of 410. Default: false. */
  expiredDeltaAs400: boolean;
  /** A sent draft whose copy does not show yet goes out again if it is submitted again, instead of 404. Default: false. */
  resubmitsDrafts: boolean;
  /** A Sent copy does not have its draft's immutable id. Default: false. */
  sentCopyGetsNewId: boolean;
  /** `$search` gives ids that change with a move, whatever the request prefers. Default: true. */
  searchIgnoresIdType: boolean;
  /** `eq` on the sender's address misses senders of the same tenant. Default: false. */
  equalsMissesColleagues: boolean;
  /** Every nth update, move or submission of a draft is refused with 412. Default: 0, for none. */
  conflictEvery: number;
  /** Users are guests of the tenant: the directory knows them, and the mailbox answers a bare 401. Default: false. */
  guestUsers: boolean;
  /** Graph refuses every send with 554, as Outlook.com does until an account is verified. Default: false. */
  sendingBlocked: boolean;
  /** Further addresses of the default user, who may send as them. Default: none. */
  aliases: readonly string[];
  /** Adding a file to a draft in one request drops the draft's `X-` headers and its invitation. Default: false. */
  attachingLosesMimeParts: boolean;
  /** A sent message loses its text parts other than plain text, HTML and an invitation. Default: false. */
  dropsAlternatives: boolean;
  /** A reply that is sent as MIME starts a conversation of its own. Default: false. */
  mimeRepliesStartThreads: boolean;
  /** A filter on `conversationId` is refused, as is reported of Outlook.com. Default: false. */
  refusesConversationFilter: boolean;
  /** The share of notifications, from 0 to 1, that are never posted. Default: 0. */
  loseNotifications: number;
  /** The share of notifications, from 0 to 1, that are posted twice. Default: 0. */
  repeatNotifications: number;
  /** How long a notification waits before it is posted. Default: 0. */
  notificationDelayMs: number;
  /** The longest life that a subscription is granted, whatever it asks for. Default: 7 days. */
  subscriptionLifetimeMs: number;
  /** A second subscription to the same changes is created, instead of being refused with 409. Default: false. */
  duplicateSubscriptions: boolean;
}

export const microsoftQuirksSchema = z.strictObject({
  securityDefaults: z.boolean().default(false),
  deviceIntervalSeconds: z.number().min(0).default(1),
  twoResourcesAs28000: z.boolean().default(false),
  requestLimitBytes: z.number().default(4 * 1024 * 1024),
  sessionMinimumBytes: z.number().default(3_000_000),
  chunkUnitBytes: z.int().min(1).default(1),
  messageLimitBytes: z.number().default(150 * 1024 * 1024),
  sharedUploads: z.boolean().default(false),
  keepMessageId: z.boolean().default(true),
  rewriteFrom: z.boolean().default(true),
  sentLosesCustomHeaders: z.boolean().default(false),
  sentHidesStandardHeaders: z.boolean().default(true),
  sentDraftsLinger: z.boolean().default(false),
  deleteSkipsTrash: z.boolean().default(true),
  emptyFirstPage: z.boolean().default(false),
  deltaReplays: z.boolean().default(false),
  deltaLinksKept: z.enum(['all', 'three-generations', 'three-rounds']).default('all'),
  expiredDeltaAs400: z.boolean().default(false),
  resubmitsDrafts: z.boolean().default(false),
  sentCopyGetsNewId: z.boolean().default(false),
  searchIgnoresIdType: z.boolean().default(true),
  equalsMissesColleagues: z.boolean().default(false),
  conflictEvery: z.int().min(0).default(0),
  guestUsers: z.boolean().default(false),
  sendingBlocked: z.boolean().default(false),
  aliases: z.array(z.string()).default([]),
  attachingLosesMimeParts: z.boolean().default(false),
  dropsAlternatives: z.boolean().default(false),
  mimeRepliesStartThreads: z.boolean().default(false),
  refusesConversationFilter: z.boolean().default(false),
  loseNotifications: z.number().min(0).max(1).default(0),
  repeatNotifications: z.number().min(0).max(1).default(0),
  notificationDelayMs: z.number().min(0).default(0),
  subscriptionLifetimeMs: z
    .number()
    .positive()
    .default(7 * 86_400_000),
  duplicateSubscriptions: z.boolean().default(false),
}) satisfies z.ZodType<MicrosoftQuirks>;
