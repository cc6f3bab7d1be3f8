import { z } from 'zod';
import { defineList, field, type OperationContext, type Page } from '../../../core/plugin-entry.js';
import { needsUser, readScopes } from '../api/access.js';
import { id, isNewer } from '../api/responses.js';
import { userNamed } from './lookups.js';
import { MAX_PAGE_SIZE, readPage, wireTime } from './pages.js';
import { authors, type Post, postFields, postSchema, toPost } from './posts.js';
import { ownId, username } from './users.js';

/** The user whose list it is, so that no later page pays to find out; an `until_id`; and X's own token. */
const CURSOR = /^(?<owner>\d{1,19})?\.(?<until>\d{1,19})?\.(?<token>[!-~]{1,2000})?$/;

const SEARCH_LAG_MS = 30_000;

const range = z.strictObject({
  sinceId: id.optional().meta({ description: 'Only posts newer than this one' }),
  after: field.date().optional().meta({ description: 'Only posts from this time on' }),
  before: field.date().optional().meta({ description: 'Only posts before this time' }),
  authors,
  limit: z.int().positive().default(100).meta({ description: 'The most posts to read' }),
  pageSize: z
    .int()
    .min(1)
    .max(MAX_PAGE_SIZE)
    .default(20)
    .meta({ description: 'Posts to fetch per request; X charges for each' }),
  cursor: z
    .string()
    .regex(CURSOR, 'is not from a page of posts')
    .optional()
    .meta({ description: 'The cursor from the previous page' }),
});

interface Source {
  path(owner: string): string;
  owner(): Promise<string>;
  /** The lowest `max_results` that the endpoint takes. */
  minPageSize: number;
  /** The time at which the list ends by itself. X refuses an `end_time` that is much later. */
  endsAt?: number;
  /** Search refuses ids and times as bounds together. */
  oneKindOfBound?: boolean;
  hasReposts?: boolean;
  tokenName?: string;
  query?: Record<string, string | undefined>;
}

async function page(source: Source, input: z.output<typeof range>, context: OperationContext): Promise<Page<Post>> {
  const { sinceId, after, before, limit, pageSize, cursor = '' } = input;
  const { owner = await source.owner(), until, token } = CURSOR.exec(cursor)?.groups ?? {};
  // An `until_id` is the tighter of the two.
  const hasEnd = before && !until && before.getTime() < (source.endsAt ?? Infinity);
  const ids = { since_id: sinceId, until_id: until };
  const times = {
    start_time: after && wireTime(after),
    // Rounded up, so that no post of the last second is lost.
    end_time: hasEnd ? wireTime(Math.ceil(before.getTime() / 1000) * 1000) : undefined,
  };
  // The kind that sets the upper bound is sent, since the list starts there and can stop at the lower one by itself.
  const oneKind = until || (sinceId && !hasEnd) ? ids : times;
  const query = {
    ...source.query,
    ...postFields(input.authors, source.hasReposts),
    ...(source.oneKindOfBound ? oneKind : { ...ids, ...times }),
    max_results: Math.max(source.minPageSize, Math.min(limit, pageSize)),
    [source.tokenName ?? 'pagination_token']: token,
  };
  const { data, includes, meta } = await readPage(source.path(owner), query, context);
  const isTooOld = ({ id, createdAt }: Post): boolean =>
    (sinceId !== undefined && !isNewer(id, sinceId)) || (!!after && !!createdAt && createdAt < after);
  const all = data.map((wire) => toPost(wire, includes));
  const posts = all.filter((post) => !isTooOld(post) && !(before && post.createdAt && post.createdAt >= before));
  const items = posts.slice(0, limit);
  // X's token would skip the posts that its smallest page held beyond the limit.
  if (posts.length > limit) return { items, cursor: `${owner}.${items.at(-1)?.id}.` };
  if (source.oneKindOfBound && all.some(isTooOld)) return { items };
  return { items, cursor: meta?.next_token && `${owner}.${until ?? ''}.${meta.next_token}` };
}

const userRange = range
  .extend({
    username: username.optional().meta({ description: "Another user's, in place of the account's own" }),
    userId: id.optional().meta({ description: 'The same by id, which saves a request' }),
  })
  .refine(({ username, userId }) => !(username && userId), 'takes username or userId, not both');

const replies = z.boolean().optional().meta({ description: 'Leave out replies' });
const reposts = z.boolean().optional().meta({ description: 'Leave out reposts' });
const exclusions = z.object({ excludeReplies: replies, excludeReposts: reposts });

const excluded = ({ excludeReplies, excludeReposts }: z.output<typeof exclusions>): Partial<Source> => ({
  query: {
    exclude: [excludeReplies && 'replies', excludeReposts && 'retweets'].filter(Boolean).join(',') || undefined,
  },
  hasReposts: !excludeReposts,
});

const ofUser = (list: string, { username, userId }: z.output<typeof userRange>, context: OperationContext): Source => ({
  path: (owner) => `users/${owner}/${list}`,
  owner: async () => userId ?? (username ? (await userNamed(username, context)).id : ownId(context)),
  minPageSize: 5,
});

const posts = { output: postSchema, scopes: readScopes };

export const search = defineList({
  ...posts,
  summary: 'Search the posts of the last 7 days',
  argument: 'query',
  input: range.extend({
    query: z.string().max(4096).regex(/\S/, 'must not be blank').meta({ description: "In X's search syntax" }),
  }),
  page(input, context) {
    const source = { path: () => 'tweets/search/recent', owner: async () => '', query: { query: input.query } };
    const endsAt = context.clock.now() - SEARCH_LAG_MS;
    return page(
      { ...source, minPageSize: 10, endsAt, oneKindOfBound: true, hasReposts: true, tokenName: 'next_token' },
      input,
      context,
    );
  },
});

export const timeline = defineList({
  ...posts,
  summary: "List the account's posts, or another user's",
  input: userRange.safeExtend(exclusions.shape),
  page: (input, context) => page({ ...ofUser('tweets', input, context), ...excluded(input) }, input, context),
});

export const mentions = defineList({
  ...posts,
  summary: 'List the posts that mention the account, or another user',
  input: userRange,
  page: (input, context) => page(ofUser('mentions', input, context), input, context),
});

export const home = defineList({
  ...posts,
  summary: 'List the posts of those whom the account follows',
  input: range.extend(exclusions.shape),
  unsupported: needsUser,
  page(input, context) {
    const source = ofUser('timelines/reverse_chronological', input, context);
    return page({ ...source, minPageSize: 1, ...excluded(input) }, input, context);
  },
});
