import { randomUUID } from 'node:crypto';
import { defineList, defineOperation, field, type OperationContext, readJson, z } from 'posthorn';
import { mediaFile, upload } from './media.js';

// Mastodon remembers an Idempotency-Key for an hour. The other half is left for a repeat's uploads.
const REPEAT_MS = 30 * 60_000;
const PAGE_SIZE = 40;

const id = z.string().regex(/^\w+$/, "must be a post's id");
const status = z.object({ id: z.string(), url: z.string().nullable(), html: z.string(), createdAt: field.date() });
const wireStatus = z
  .object({ id: z.string(), url: z.string().nullable(), content: z.string(), created_at: z.string() })
  .transform(({ content, created_at, ...rest }) => ({ ...rest, html: content, createdAt: created_at }));

export async function whoAmI(context: OperationContext): Promise<{ id: string; username: string }> {
  const reply = await context.request({ url: '/api/v1/accounts/verify_credentials' });
  return readJson(reply, z.object({ id, username: z.string() }));
}

export const post = defineOperation({
  summary: 'Publish a post',
  effect: 'deliver',
  input: z
    .strictObject({
      text: z.string().default('').meta({ description: 'The text', 'x-body': true }),
      media: z.array(mediaFile).max(4).default([]).meta({ description: 'Images, or one video' }),
      replyTo: id.optional().meta({ description: 'The post that it answers' }),
      warning: z.string().optional().meta({ description: 'A content warning, shown in place of the text' }),
      visibility: z.enum(['public', 'unlisted', 'private', 'direct']).optional().meta({ description: 'Who sees it' }),
    })
    .refine(({ text, media }) => text.trim() !== '' || media.length > 0, 'needs text or media'),
  output: status,
  scopes: (_, input) => [['write:statuses', 'write'], ...(input?.media.length ? [['write:media', 'write']] : [])],
  prepare: async () => randomUUID(),
  async run({ text, media, replyTo, warning, visibility }, context) {
    const mediaIds: string[] = [];
    for (const file of media) mediaIds.push(await upload(file, context));
    const reply = await context.request({
      method: 'POST',
      url: '/api/v1/statuses',
      headers: typeof context.handle === 'string' ? { 'idempotency-key': context.handle } : {},
      json: { status: text, media_ids: mediaIds, in_reply_to_id: replyTo, spoiler_text: warning, visibility },
    });
    return readJson(reply, wireStatus);
  },
  // A key cannot be looked up, but a repeat with it gives the first post back.
  confirm: async (_input, _context, since) => ({
    state: 'unknown',
    final: true,
    repeatUntil: new Date(since.getTime() + REPEAT_MS),
  }),
});

export const posts = defineList({
  summary: "List the account's posts, newest first",
  input: z.strictObject({ limit: z.int().positive().optional(), cursor: id.optional() }),
  output: status,
  scopes: () => [
    ['read:accounts', 'read'],
    ['read:statuses', 'read'],
  ],
  async page({ limit = PAGE_SIZE, cursor }, context) {
    const reply = await context.request({
      url: `/api/v1/accounts/${(await whoAmI(context)).id}/statuses`,
      query: { limit: Math.min(limit, PAGE_SIZE), max_id: cursor, exclude_reblogs: true },
    });
    const items = readJson(reply, z.array(wireStatus));
    return { items, cursor: reply.headers.link?.includes('rel="next"') ? items.at(-1)?.id : undefined };
  },
});

export const deletePost = defineOperation({
  summary: 'Delete a post',
  effect: 'idempotent',
  argument: 'id',
  input: z.strictObject({ id }),
  output: z.void(),
  scopes: () => [['write:statuses', 'write']],
  async run({ id }, context) {
    // A repeat after a lost reply finds it gone.
    await context.request({ method: 'DELETE', url: `/api/v1/statuses/${id}`, accept: [404] });
  },
});
