import { z } from 'zod';
import { backOff, defineStream, field, type OperationContext, sleep } from '../../../core/plugin-entry.js';
import { needsUser, readScopes } from '../api/access.js';
import { id, isNewer } from '../api/responses.js';
import { timelinePages, wireTime } from './pages.js';
import { authors, type Post, postFields, postSchema, toPost } from './posts.js';
import { ownId } from './users.js';

const MAX_BACKOFF_MS = 15 * 60_000;
const BEGINNING = '0';

const input = z.strictObject({
  cursor: id.optional().meta({ description: 'Resume after the mention that has this cursor' }),
  after: field.date().optional().meta({ description: 'Without a cursor, start at this time and not now' }),
  intervalMs: z.int().min(10).default(60_000).meta({ description: 'How often to poll' }),
  authors,
});

async function newestId(path: string, context: OperationContext): Promise<string> {
  for await (const { data } of timelinePages(path, {}, context)) if (data[0]) return data[0].id;
  return BEGINNING;
}

/** Oldest first. X lists the newest first, so all pages are read before any mention can move the cursor. */
async function mentionsSince(
  path: string,
  cursor: string,
  { after, authors }: z.output<typeof input>,
  context: OperationContext,
): Promise<Post[]> {
  const start = cursor === BEGINNING ? { start_time: after && wireTime(after) } : { since_id: cursor };
  const posts = new Map<string, Post>();
  for await (const { data, includes } of timelinePages(path, { ...postFields(authors), ...start }, context)) {
    for (const wire of data) if (isNewer(wire.id, cursor)) posts.set(wire.id, toPost(wire, includes));
  }
  return [...posts.values()].sort((one, other) => (isNewer(one.id, other.id) ? 1 : -1));
}

export const watch = defineStream({
  summary: 'Follow the posts that mention the account',
  input,
  output: postSchema.extend({ cursor: id }),
  unsupported: needsUser,
  scopes: readScopes,
  async poll(options, context) {
    const self = await ownId(context);
    const path = `users/${self}/mentions`;
    if (options.cursor === undefined) return { items: [], cursor: await newestId(path, context) };
    const posts = await mentionsSince(path, options.cursor, options, context);
    const items = posts.filter((post) => post.authorId !== self).map((post) => ({ ...post, cursor: post.id }));
    return { items, cursor: posts.at(-1)?.id ?? options.cursor };
  },
  async *stream(options, context) {
    const { intervalMs, after } = options;
    let cursor = options.cursor ?? (after && BEGINNING);
    let self: string | undefined;
    for (let failures = 0; ; ) {
      try {
        self ??= await ownId(context);
        const path = `users/${self}/mentions`;
        const posts = cursor === undefined ? [] : await mentionsSince(path, cursor, options, context);
        cursor ??= await newestId(path, context);
        failures = 0;
        for (const post of posts) {
          cursor = post.id;
          // A bot that answered its own mentions would never stop.
          if (post.authorId !== self) yield { ...post, cursor };
        }
        await sleep(intervalMs, context);
      } catch (error) {
        await backOff(error, () => Math.min(MAX_BACKOFF_MS, intervalMs * 2 ** failures++), context);
      }
    }
  },
});
