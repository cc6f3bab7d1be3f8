import { z } from 'zod';
import { defineList, field, type OperationContext } from '../../../core/plugin-entry.js';
import { DM_READ_SCOPES, needsUser } from '../api/access.js';
import { recordingLimits } from '../api/client.js';
import { id, isNewer, parseResponse, problems, resource } from '../api/responses.js';
import { userNamed } from '../read/lookups.js';
import { MAX_PAGE_SIZE, requireList } from '../read/pages.js';
import { link, mediaIdOf, writtenText } from '../read/posts.js';
import { username } from '../read/users.js';
import type { DirectMessage, UserFilter } from '../types.js';

const links = z.array(link).nullish();

const wireDm = resource({
  id,
  text: z.string().default(''),
  sender_id: id.optional(),
  dm_conversation_id: z.string().optional(),
  created_at: field.date().optional(),
  attachments: z.object({ media_keys: z.array(z.string()).nullish() }).optional(),
  // X's two OpenAPI files disagree on where the links are.
  entities: z.object({ urls: links }).optional(),
  urls: links,
});
type WireDm = z.output<typeof wireDm>;

const dmsResponse = z.object({
  data: z.array(wireDm).default([]),
  errors: problems,
  meta: z.object({ next_token: z.string().optional() }).optional(),
});

/** `keep` holds t.co links that the sender wrote as such. */
export function toDm(wire: WireDm, keep?: string): DirectMessage {
  const mediaIds = wire.attachments?.media_keys?.map(mediaIdOf) ?? [];
  const text = writtenText(
    { id: wire.id, text: wire.text, entities: { urls: wire.entities?.urls ?? wire.urls ?? [] } },
    keep,
  );
  return {
    id: wire.id,
    text: mediaIds.length > 0 ? text.replace(/ ?https:\/\/(twitter|x)\.com\/messages\/media\/\d+$/, '') : text,
    senderId: wire.sender_id,
    conversationId: wire.dm_conversation_id,
    createdAt: wire.created_at,
    mediaIds,
  };
}

/** One page of the messages with a user, or of all, newest first. `date` is the response's Date header. */
export async function readDms(
  { userId, size, token }: { userId: string | undefined; size: number; token: string | undefined },
  context: OperationContext,
): Promise<{ events: WireDm[]; next: string | undefined; date: string | undefined }> {
  const request = {
    url: userId ? `2/dm_conversations/with/${userId}/dm_events` : '2/dm_events',
    query: {
      event_types: 'MessageCreate',
      'dm_event.fields': 'attachments,created_at,dm_conversation_id,entities,sender_id,text',
      max_results: size,
      pagination_token: token,
    },
  };
  const response = await recordingLimits(context, request, () => context.request(request));
  const { data, meta } = requireList(parseResponse(dmsResponse, response.json()));
  return { events: data, next: meta?.next_token, date: response.headers.date };
}

export const otherUser = {
  username: username.optional().meta({ description: "The other user's name" }),
  userId: id.optional().meta({ description: 'The same by id, which saves a request' }),
};

export const otherUserId = async ({ userId, username = '' }: UserFilter, context: OperationContext): Promise<string> =>
  userId ?? (await userNamed(username, context)).id;

/** The other user, so that no later page pays to find out, and X's own token. */
const CURSOR = /^(?<userId>\d{1,19})?\.(?<token>[!-~]{1,2000})$/;

export const dms = defineList({
  summary: 'List the direct messages of the last 30 days, or those with one user',
  input: z
    .strictObject({
      ...otherUser,
      sinceId: id.optional().meta({ description: 'Only messages newer than this one' }),
      after: field.date().optional().meta({ description: 'Only messages from this time on' }),
      limit: z.int().positive().default(100).meta({ description: 'The most messages to read' }),
      pageSize: z
        .int()
        .min(1)
        .max(MAX_PAGE_SIZE)
        .default(20)
        .meta({ description: 'Messages to fetch per request; X charges for each' }),
      cursor: z
        .string()
        .regex(CURSOR, 'is not from a page of messages')
        .optional()
        .meta({ description: 'The cursor from the previous page' }),
    })
    .refine(({ username, userId }) => !(username && userId), 'takes username or userId, not both'),
  output: z.object({
    id,
    text: z.string(),
    senderId: id.optional(),
    conversationId: z.string().optional(),
    createdAt: field.date().optional(),
    mediaIds: z.array(z.string()),
  }),
  unsupported: needsUser,
  scopes: () => DM_READ_SCOPES,
  async page(input, context) {
    const { sinceId, after, limit, pageSize, cursor = '' } = input;
    const from = CURSOR.exec(cursor)?.groups ?? {};
    const userId = from.userId ?? (input.username ? await otherUserId(input, context) : input.userId);
    const { events, next } = await readDms({ userId, size: Math.min(limit, pageSize), token: from.token }, context);
    // X takes no bounds here, so the list ends at the first message that is too old.
    const items = events
      .map((event) => toDm(event))
      .filter((dm) => (!sinceId || isNewer(dm.id, sinceId)) && !(after && dm.createdAt && dm.createdAt < after));
    return { items, cursor: next && items.length === events.length ? `${userId ?? ''}.${next}` : undefined };
  },
});
