import { z } from 'zod';

/** Where X's behaviour varies or is not documented, so that a client must cope either way. */
export interface TwitterQuirks {
  /** Whether responses say `referenced_tweets` and `note_tweet`, or `referenced_posts` and `note_post`. Default: `tweet`. */
  fieldNames: 'tweet' | 'post';
  /** Whose posts must mention or quote you before you may reply. Default: `others`, so threads work. */
  replyRule: 'others' | 'everyone' | 'off';
  /** False refuses quote posts, as X does below Enterprise. Default: true. */
  quotes: boolean;
  /** How long after its first version a post can be edited. 0 refuses every edit, as without Premium. Default: 30 minutes. */
  editWindowMs: number;
  /** The names of users who take no direct messages. Default: none. */
  closedDms: readonly string[];
  /** How long the same text is refused as a duplicate; 0 accepts every duplicate. Default: a day. */
  duplicateWindowMs: number;
  /** Whether white space around a post is removed. Default: true. */
  trimsText: boolean;
  /** What `start` and `end` count in entities. Default: `code-points`. */
  entityOffsets: 'code-points' | 'utf-16';
  /** The status for one missing post. Default: 200, with `errors`. */
  missingPostStatus: 200 | 404;
  /** Puts an empty page with a `next_token` before each page of posts. Default: false. */
  emptyPages: boolean;
  /** How long search takes to find a post, beyond the index lag. X's takes 30,000. Default: 0. */
  searchLagMs: number;
  /** Whether search refuses any id as a bound with any time, or only two bounds of one end. Default: `one-kind`. */
  searchBounds: 'one-kind' | 'one-per-end';
  /** Whether the app's plan includes the endpoint that revokes OAuth 1.0a tokens. Default: true. */
  revokesOAuth1: boolean;
  /** Whether failed media stays `in_progress`, with its error beside that state. Default: false. */
  failedMediaStaysInProgress: boolean;
  /** Whether posting answers with the 24-hour limit headers. Default: true. */
  dailyHeaders: boolean;
  /** Refuses twitter-api-v2's liberties: JSON token calls, `s256`, a repeated `oauth_token`. Default: false. */
  strictSignIn: boolean;
  /** What a GIF or video reports at finalize and at each poll; the last stays. Default: pending, in_progress, succeeded. */
  mediaStates: readonly ('pending' | 'in_progress' | 'succeeded' | 'failed')[];
  /** `check_after_secs` while media is processed; null leaves it out. Default: 1. */
  checkAfterSecs: number | null;
  /** The time between the stream's keep-alive lines. Default: 20,000. */
  keepAliveMs: number;
}

export const twitterQuirksSchema = z.strictObject({
  fieldNames: z.enum(['tweet', 'post']).default('tweet'),
  replyRule: z.enum(['others', 'everyone', 'off']).default('others'),
  quotes: z.boolean().default(true),
  editWindowMs: z.number().min(0).default(1_800_000),
  closedDms: z.array(z.string()).default([]),
  duplicateWindowMs: z.number().min(0).default(86_400_000),
  trimsText: z.boolean().default(true),
  entityOffsets: z.enum(['code-points', 'utf-16']).default('code-points'),
  missingPostStatus: z.literal([200, 404]).default(200),
  emptyPages: z.boolean().default(false),
  searchLagMs: z.number().min(0).default(0),
  searchBounds: z.enum(['one-kind', 'one-per-end']).default('one-kind'),
  revokesOAuth1: z.boolean().default(true),
  failedMediaStaysInProgress: z.boolean().default(false),
  dailyHeaders: z.boolean().default(true),
  strictSignIn: z.boolean().default(false),
  mediaStates: z
    .array(z.enum(['pending', 'in_progress', 'succeeded', 'failed']))
    .min(1)
    .default(['pending', 'in_progress', 'succeeded']),
  checkAfterSecs: z.int().min(0).nullable().default(1),
  keepAliveMs: z.int().min(1).default(20_000),
}) satisfies z.ZodType<TwitterQuirks>;
