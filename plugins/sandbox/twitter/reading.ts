import { z } from 'zod';
import { json, type MockResponse } from '../harness/index.js';
import type { Call, Endpoint } from './api.js';
import { type TwitterContext, usernameSyntax } from './context.js';
import { commaList, id, selection, whole } from './fields.js';
import { type Post, timeOfId, type User } from './model.js';
import { invalid, notFound, refuse, valid } from './problems.js';
import { parseQuery } from './query.js';
import { Renderer, unlessEmpty } from './render.js';

const weekMs = 7 * 86_400_000;
const time = z.iso.datetime({ offset: true }).transform(Date.parse).optional();
const cursor = z
  .string()
  .regex(/^[ep][\da-f]{1,16}$/, 'Not a token that this API gave')
  .optional();
const username = z.string().regex(usernameSyntax);

const range = selection.extend({
  since_id: id.optional(),
  until_id: id.optional(),
  start_time: time,
  end_time: time,
  pagination_token: cursor,
  max_results: whole(5, 100).default(10),
});
const ownRange = range.extend({ exclude: commaList(z.enum(['replies', 'retweets'])).default([]) });
const homeRange = ownRange.extend({ max_results: whole(1, 100).default(100) });
const searchRange = range.extend({
  query: z.string().min(1).max(512),
  max_results: whole(10, 100).default(10),
  next_token: cursor,
  sort_order: z.enum(['recency', 'relevancy']).optional(),
});

const isExcluded = ({ parent, reposted }: Post, { exclude }: z.infer<typeof ownRange>): boolean =>
  (!!parent && exclude.includes('replies')) || (!!reposted && exclude.includes('retweets'));

export function readingEndpoints(context: TwitterContext): Endpoint[] {
  const { network, harness } = context;
  const indexed = new WeakMap<Post, () => boolean>();
  network.watchers.add((post) => indexed.set(post, harness.startIndexing()));

  /** A token is `e` or `p`, for whether an empty page comes first, and the newest id that its page may hold. */
  function page(
    query: z.infer<typeof range>,
    test: (post: Post) => boolean,
    depth = Number.POSITIVE_INFINITY,
  ): MockResponse {
    const token = query.pagination_token;
    const newest = token === undefined ? 2n ** 63n : BigInt(`0x${token.slice(1)}`);
    const [since, until] = [BigInt(query.since_id ?? 0), BigInt(query.until_id ?? 2n ** 63n)];
    const found = [...network.posts.values()]
      .filter((post) => !post.deleted && indexed.get(post)?.() && test(post))
      .reverse()
      .slice(0, depth)
      .filter((post) => BigInt(post.id) > since && BigInt(post.id) < until && BigInt(post.id) <= newest)
      .filter(({ createdAt }) => +createdAt >= (query.start_time ?? 0) && +createdAt < (query.end_time ?? Infinity));
    const tokenFor = (kind: string, post: Post | undefined): string | undefined =>
      post && kind + BigInt(post.id).toString(16);
    if (found.length === 0 || (context.quirks.emptyPages && !token?.startsWith('p'))) {
      return json(200, { meta: { result_count: 0, next_token: tokenFor('p', found[0]) } });
    }
    const posts = found.slice(0, query.max_results);
    const renderer = new Renderer(context, query);
    return json(200, {
      data: posts.map((post) => renderer.post(post)),
      includes: renderer.includes(posts),
      meta: {
        result_count: posts.length,
        newest_id: posts[0]?.id,
        oldest_id: posts.at(-1)?.id,
        next_token: tokenFor('e', found[posts.length]),
      },
    });
  }

  function search(call: Call): MockResponse {
    const query = call.query(searchRange);
    const oldest = Date.now() - weekMs;
    const { since_id, until_id, start_time, end_time } = query;
    const mixed =
      context.quirks.searchBounds === 'one-kind'
        ? (since_id ?? until_id) && (start_time ?? end_time)
        : (since_id && start_time) || (until_id && end_time);
    if (mixed)
      invalid('since_id', "Invalid use of 'since_id' or 'until_id' in conjunction with 'start_time' or 'end_time'.");
    if (query.since_id && timeOfId(query.since_id) < oldest) {
      invalid('since_id', `'since_id' must be a tweet id created after ${new Date(oldest).toISOString()}.`);
    }
    if ((query.start_time ?? oldest) < oldest) invalid('start_time', "'start_time' must be within the last 7 days.");
    if ((query.end_time ?? 0) > Date.now() - 10_000) invalid('end_time', "'end_time' must be 10 seconds ago or more.");
    const matches = parseQuery(query.query);
    if (typeof matches === 'string') invalid('query', `There were errors processing your request: ${matches}`);
    const newest = Date.now() - context.quirks.searchLagMs;
    const token = query.next_token ?? query.pagination_token;
    return page(
      { ...query, pagination_token: token },
      (post) => +post.createdAt <= newest && !post.reposted && matches(post),
    );
  }

  function aboutUser(call: Call, answer: (user: User) => MockResponse): MockResponse {
    const userId = valid(id, call.params.id);
    const user = network.users.get(userId);
    return user ? answer(user) : json(200, { errors: [notFound('user', 'id', userId)] });
  }

  function ownPosts(call: Call, user: User): MockResponse {
    const query = call.query(ownRange);
    const depth = query.exclude.includes('replies') ? 800 : 3200;
    return page(query, (post) => post.author === user && !isExcluded(post, query), depth);
  }

  /** Everyone follows everyone here. */
  function home(call: Call, user: User): MockResponse {
    const query = call.query(homeRange);
    if (user !== call.user()) refuse(403, 'The id must be that of the authenticated user.');
    return page(query, (post) => !isExcluded(post, query));
  }

  /** One key comes from the path and gives an object; a list comes from the query and gives an array. */
  function lookUp(call: Call, resource: 'tweet' | 'user', key: 'id' | 'username'): MockResponse {
    const syntax = key === 'id' ? id : username;
    const single = call.params[key];
    const { [`${key}s`]: list, ...rest } = call.query(z.record(z.string(), z.string()));
    const renderer = new Renderer(context, valid(selection, rest));
    const keys = single === undefined ? [...new Set(valid(commaList(syntax), list))] : [valid(syntax, single)];
    const findUser = (value: string): User | undefined =>
      key === 'id' ? network.users.get(value) : network.findUser(value);
    const found = keys.map((value) => (resource === 'tweet' ? network.findPost(value) : findUser(value)));
    const data = found.flatMap((item) => (item ? ('author' in item ? renderer.post(item) : renderer.user(item)) : []));
    const errors = keys.flatMap((value, at) => (found[at] ? [] : notFound(resource, single ? key : `${key}s`, value)));
    if (single && resource === 'tweet' && errors[0] && context.quirks.missingPostStatus === 404)
      return json(404, errors[0]);
    return json(200, {
      data: single || data.length === 0 ? data[0] : data,
      includes: renderer.includes(found.flatMap((item) => (item && 'author' in item ? item : []))),
      errors: unlessEmpty(errors),
    });
  }

  const users = (path: string, key: 'id' | 'username'): Endpoint => ({
    route: `GET /2/users${path}`,
    label: 'users',
    limit: { user: 900, app: 300 },
    handle: (call) => lookUp(call, 'user', key),
  });
  const posts = (path: string, limit: Endpoint['limit']): Endpoint => ({
    route: `GET /2/tweets${path}`,
    label: 'lookup',
    limit,
    handle: (call) => lookUp(call, 'tweet', 'id'),
  });

  return [
    { route: 'GET /2/tweets/search/recent', label: 'search', limit: { user: 300, app: 450 }, handle: search },
    posts('', { user: 5000, app: 3500 }),
    posts('/:id', { user: 900, app: 450 }),
    {
      route: 'GET /2/users/me',
      label: 'me',
      limit: { user: 75 },
      handle: (call) => json(200, { data: new Renderer(context, call.query(selection)).user(call.user()) }),
    },
    users('', 'id'),
    users('/by', 'username'),
    users('/by/username/:username', 'username'),
    users('/:id', 'id'),
    {
      route: 'GET /2/users/:id/mentions',
      label: 'mentions',
      limit: { user: 300, app: 450 },
      handle: (call) => aboutUser(call, (user) => page(call.query(range), (post) => post.mentions.includes(user), 800)),
    },
    {
      route: 'GET /2/users/:id/tweets',
      label: 'timeline',
      limit: { user: 900, app: 10_000 },
      handle: (call) => aboutUser(call, (user) => ownPosts(call, user)),
    },
    {
      route: 'GET /2/users/:id/timelines/reverse_chronological',
      label: 'home',
      limit: { user: 180 },
      handle: (call) => aboutUser(call, (user) => home(call, user)),
    },
  ];
}
