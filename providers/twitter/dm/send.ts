import { z } from 'zod';
import { defineOperation, type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import { DM_WRITE_SCOPES, needsUser } from '../api/access.js';
import { v2 } from '../api/client.js';
import { id, parseResponse } from '../api/responses.js';
import type { UserFilter } from '../types.js';
import { describeThread, mediaFile, processingTimeoutMs, text } from '../write/draft.js';
import { checkMedia } from '../write/media-file.js';
import { parseHandle, stillInDoubt } from '../write/position.js';
import { upload } from '../write/upload.js';
import { AcknowledgedDms, findSentDm } from './confirm.js';
import { otherUser, otherUserId } from './read.js';

const MAX_CHARACTERS = 10_000;

const dmInput = z
  .strictObject({
    ...otherUser,
    text: text
      .refine((value) => [...value].length <= MAX_CHARACTERS, `must have at most ${MAX_CHARACTERS} characters`)
      .optional()
      .meta({ description: 'What to send', 'x-body': true }),
    media: z
      .array(mediaFile)
      .max(1, 'a direct message takes one file')
      .optional()
      .meta({ description: 'One image, GIF or video' }),
    processingTimeoutMs,
  })
  .refine(({ username, userId }) => !username !== !userId, 'needs username or userId, and not both')
  .refine(({ text, media }) => text?.trim() || media?.length, { path: ['text'], error: 'is required without media' });

const handleSchema = z.object({
  format: z.literal(1),
  /** The recipient, fixed at the first try, since a name can pass to someone else. */
  userId: id,
  mediaId: id.optional(),
  /** Set from just before the message is sent until it is known to be refused. */
  sendingSince: z.number().optional(),
});
type Handle = z.infer<typeof handleSchema>;

const created = z.object({ data: z.object({ dm_event_id: id, dm_conversation_id: z.string().optional() }) });

const handleOf = async (input: UserFilter, context: OperationContext): Promise<Handle> =>
  context.handle === undefined
    ? { format: 1, userId: await otherUserId(input, context) }
    : parseHandle(handleSchema, context.handle);

async function uploadOf(
  { media: [file] = [], processingTimeoutMs }: z.output<typeof dmInput>,
  context: OperationContext,
): Promise<string | undefined> {
  if (!file) return undefined;
  const onBytes = (bytes: number): void => context.progress({ bytes, total: file.content.size });
  return (await upload(file, { use: 'dm', processingTimeoutMs, onBytes }, context)).id;
}

export const sendDm = defineOperation({
  summary: 'Send a direct message',
  effect: 'deliver',
  input: dmInput,
  output: z.object({ id, conversationId: z.string().optional() }),
  unsupported: needsUser,
  scopes: (_account, input) => (input?.media?.length ? [...DM_WRITE_SCOPES, 'media.write'] : DM_WRITE_SCOPES),
  check: ({ media = [] }) => checkMedia(media, 'media'),
  describe: ({ text, username, userId }) => ({
    ...describeThread({ drafts: [{ text }] }),
    recipients: [userId ?? `@${username}`],
  }),
  prepare: handleOf,
  async run(input, context) {
    const earlier = await handleOf(input, context);
    const api = await v2(context, { effect: 'deliver' });
    const mediaId = await uploadOf(input, context);
    await context.checkpoint({ ...earlier, mediaId, sendingSince: earlier.sendingSince ?? context.clock.now() });
    const message = { text: input.text || undefined, attachments: mediaId && [{ media_id: mediaId }] };
    let response: unknown;
    try {
      response = await api.post(`dm_conversations/with/${earlier.userId}/messages`, message);
    } catch (error) {
      if (error instanceof PosthornError && error.delivery === 'not-sent') await context.checkpoint(earlier);
      throw earlier.sendingSince === undefined ? error : stillInDoubt(error);
    }
    const { data } = parseResponse(created, response);
    context.shared(AcknowledgedDms).record(data.dm_event_id);
    return { id: data.dm_event_id, conversationId: data.dm_conversation_id };
  },
  async confirm(input, context, since) {
    const { userId, mediaId, sendingSince } = await handleOf(input, context);
    if (context.handle !== undefined && sendingSince === undefined) return { state: 'not-sent' };
    if (context.hasScope('dm.read') === false) return { state: 'unknown', final: true };
    const content = { text: input.text ?? '', hasMedia: !!input.media?.length, mediaId };
    const found = await findSentDm({ ...content, userId, sendingSince: sendingSince ?? since.getTime() }, context);
    return found
      ? { state: 'sent', output: { id: found.id, conversationId: found.conversationId } }
      : { state: 'unknown' };
  },
});
