import { z } from 'zod';

/** Where Google is known or reported to behave in more than one way. */
export interface GoogleQuirks {
  /** An id_token's `iss` has no scheme. Default: false. */
  bareIssuer: boolean;
  /** The redirect carries `iss`. Default: true. */
  issuerInRedirect: boolean;
  /** A refresh gives a new refresh token. Default: false. */
  newRefreshTokens: boolean;
  /** Seconds between polls of the device flow. Default: 1 (Google asks for 5). */
  deviceIntervalSeconds: number;
  /** A sent message keeps its Message-ID. Default: false. */
  keepMessageId: boolean;
  /** A From that is neither the mailbox nor a verified alias is replaced by the mailbox. Default: true. */
  rewriteFrom: boolean;
  /** Sending a draft drops its `X-` headers. Default: false. */
  draftsLoseCustomHeaders: boolean;
  /** The largest message that JSON `raw` takes. Default: 5 MiB. */
  jsonLimitBytes: number;
  /** A finished upload session answers 404 instead of its result. Default: false. */
  forgetFinishedUploads: boolean;
  /** An upload's Range header lacks `bytes=`. Default: false. */
  bareRange: boolean;
  /** base64url ends in `=`. Default: true. */
  padBase64: boolean;
  /** An attachment has another id on each read. Default: true. */
  attachmentIdsVary: boolean;
  /** Subject and address headers come with their encoded words decoded. Default: true. */
  decodeHeaders: boolean;
  /** A response that `fields` leaves empty is a 204. Default: true. */
  emptyIs204: boolean;
  /** The id of a sent draft goes on standing for the sent message. Default: false. */
  sentDraftsLinger: boolean;
  /** Updating a draft in a thread fails with "Message not a draft". Default: false. */
  threadedDraftsRefuseUpdates: boolean;
  /** A finished upload session answers a status probe as if it had no bytes. Default: false. */
  staleUploadStatus: boolean;
  /** A list's page token is an offset, so that changes to the list shift later pages. Default: false. */
  offsetPageTokens: boolean;
  /** The calls of a batch after this many are refused as too many concurrent requests. Default: 100. */
  callsPerBatch: number;
  /** The history for a `labelId` also tells of messages that lost the label. Default: false. */
  historyFilterKeepsRemovals: boolean;
  /** The messages in history records come without their labels. Default: false. */
  historyOmitsLabels: boolean;
  /** `gmail.metadata` blocks searches and bodies even beside a wider scope. Default: true. */
  metadataScopeNarrows: boolean;
  /** A finished upload session sends again when it is given the whole message again. Default: false. */
  resendsFinishedUploads: boolean;
  /** The Sent copy of a message lacks its `X-` headers. Default: false. */
  sentLosesCustomHeaders: boolean;
  /** A message for a thread that does not exist goes out, and is then refused. Default: false. */
  sendsBeforeCheckingThread: boolean;
  /** An id that does not exist fails a whole `batchModify`. Default: false. */
  unknownIdFailsBatch: boolean;
  /** A thread leaves out its drafts and trashed messages. Default: false. */
  threadsHideTrash: boolean;
  /** A label's count of 0 is left out. Default: false. */
  omitsZeroCounts: boolean;
  /** The share of notifications, from 0 to 1, that is never published. Default: 0. */
  loseNotifications: number;
  /** The share of notifications, from 0 to 1, that is delivered twice. Default: 0. */
  repeatNotifications: number;
  /** How long after a change its notification is published. Default: 0. */
  notificationDelayMs: number;
  /** A notification is in base64url and has its history id as a string, as Gmail's guide shows. Default: false. */
  notificationsAsInGuide: boolean;
  /** How long a watch lasts. Default: 7 days. */
  subscriptionLifetimeMs: number;
  /** How long a Pub/Sub pull waits for a message. Default: 20000. */
  pullWaitMs: number;
}

export const googleQuirksSchema = z.strictObject({
  bareIssuer: z.boolean().default(false),
  issuerInRedirect: z.boolean().default(true),
  newRefreshTokens: z.boolean().default(false),
  deviceIntervalSeconds: z.number().min(0).default(1),
  keepMessageId: z.boolean().default(false),
  rewriteFrom: z.boolean().default(true),
  draftsLoseCustomHeaders: z.boolean().default(false),
  jsonLimitBytes: z.number().default(5 * 1024 * 1024),
  forgetFinishedUploads: z.boolean().default(false),
  bareRange: z.boolean().default(false),
  padBase64: z.boolean().default(true),
  attachmentIdsVary: z.boolean().default(true),
  decodeHeaders: z.boolean().default(true),
  emptyIs204: z.boolean().default(true),
  sentDraftsLinger: z.boolean().default(false),
  threadedDraftsRefuseUpdates: z.boolean().default(false),
  staleUploadStatus: z.boolean().default(false),
  offsetPageTokens: z.boolean().default(false),
  callsPerBatch: z.number().default(100),
  historyFilterKeepsRemovals: z.boolean().default(false),
  historyOmitsLabels: z.boolean().default(false),
  metadataScopeNarrows: z.boolean().default(true),
  resendsFinishedUploads: z.boolean().default(false),
  sentLosesCustomHeaders: z.boolean().default(false),
  sendsBeforeCheckingThread: z.boolean().default(false),
  unknownIdFailsBatch: z.boolean().default(false),
  threadsHideTrash: z.boolean().default(false),
  omitsZeroCounts: z.boolean().default(false),
  loseNotifications: z.number().min(0).max(1).default(0),
  repeatNotifications: z.number().min(0).max(1).default(0),
  notificationDelayMs: z.number().min(0).default(0),
  notificationsAsInGuide: z.boolean().default(false),
  subscriptionLifetimeMs: z
    .int()
    .positive()
    .default(7 * 86_400_000),
  pullWaitMs: z.number().min(0).default(20_000),
}) satisfies z.ZodType<GoogleQuirks>;
