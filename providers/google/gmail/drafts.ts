import { z } from 'zod';
import {
  hasErrorCode,
  type MailBackend,
  type OperationContext,
  type OutgoingMail,
  PosthornError,
  readJson,
} from '../../../core/plugin-entry.js';
import { isNotADraft } from '../errors.js';
import { READ, READ_HEADERS } from '../scopes.js';
import { COST, fetchJson, path } from './api.js';
import { type Read, readAll } from './batch.js';
import { fetchThread, headerOf, listIds, type Message, messageSchema, summaryOf } from './message.js';
import { type GmailList, pageOfIds } from './paging.js';
import { quoted } from './query.js';
import { compose, receiptOf } from './sending.js';
import { CLOCK_SKEW_MS, findInSent, sentAs } from './sent-copy.js';
import { type Destination, submit } from './upload.js';

const idSchema = z.object({ id: z.string() });
const draftSchema = idSchema.extend({ message: messageSchema });
const pageSchema = z
  .object({
    drafts: z.array(idSchema.extend({ message: idSchema.optional() })).default([]),
    nextPageToken: z.string().optional(),
  })
  .default({ drafts: [] });

/** Sending deletes the draft, so what would find its sent copy is noted beforehand. */
const handleSchema = z.object({
  format: z.literal(1),
  threadId: z.string(),
  subject: z.string(),
  accepted: z.array(z.string()),
  /** Messages of the thread that had been sent before, and so are not this one. */
  earlier: z.array(z.string()),
});

const draftRead = (id: string): Read => ({ url: `${path`/drafts/${id}`}?format=metadata`, cost: COST.get, id });

/** The id of a draft that was sent can go on standing for the sent message. */
const isDraft = ({ labelIds }: Message): boolean => labelIds.includes('DRAFT') && !labelIds.includes('SENT');

const messageBehind = async (context: OperationContext, id: string): Promise<Message | undefined> =>
  (await readAll(context, [draftRead(id)], draftSchema))[0]?.message;

async function requireDraft(context: OperationContext, id: string): Promise<Message> {
  const { message } = await fetchJson(context, draftRead(id), draftSchema);
  if (isDraft(message)) return message;
  throw new PosthornError('not-found', `${JSON.stringify(id)} is no longer a draft`, {
    hint: 'It has been sent or discarded. Look in Sent.',
    affects: 'message',
  });
}

async function recipientsOf(message: Message): Promise<string[]> {
  const { to, cc, bcc } = await summaryOf(message, []);
  return [...new Set([...to, ...cc, ...bcc].map(({ address }) => address))];
}

const create = (message: OutgoingMail, context: OperationContext, effect?: 'once'): Promise<{ id: string }> =>
  save(message, context, { url: path`/drafts`, method: 'POST', cost: COST.createDraft, effect });

/** Gmail files a draft in a thread only when it is given the thread's id, whatever the headers say. */
async function threadAnswered({ inReplyTo }: OutgoingMail, context: OperationContext): Promise<string | undefined> {
  if (!inReplyTo || context.hasScope(...READ) === false) return undefined;
  const q = `rfc822msgid:${quoted(inReplyTo.replace(/^<|>$/g, ''))}`;
  try {
    return (await listIds(context, { q, includeSpamTrash: true, maxResults: 1 })).messages[0]?.threadId;
  } catch (error) {
    if (hasErrorCode(error, 'scope-missing')) return undefined;
    throw error;
  }
}

async function deleteDraft(id: string, context: OperationContext): Promise<void> {
  await requireDraft(context, id);
  await context.request({ url: path`/drafts/${id}`, method: 'DELETE', cost: COST.delete });
}

async function save(
  message: OutgoingMail,
  context: OperationContext,
  where: Omit<Destination, 'wrap'>,
): Promise<{ id: string }> {
  const { content } = await compose(message, context);
  const destination = { ...where, wrap: (inner: unknown) => ({ message: inner }) };
  return readJson(await submit(context, destination, content, message.threadId), idSchema);
}

const sentInThread = async (context: OperationContext, threadId: string): Promise<Message[]> =>
  (await fetchThread(context, threadId)).filter(({ labelIds }) => labelIds.includes('SENT'));

export const drafting = {
  async drafts(query, context) {
    const all: GmailList = {
      async request(paging) {
        const request = { url: path`/drafts`, query: paging, cost: COST.list };
        const { drafts, nextPageToken } = await fetchJson(context, request, pageSchema);
        return { listed: drafts.map(({ id, message }) => ({ id, messageId: message?.id ?? id })), nextPageToken };
      },
      dateOf: async (id) => (await messageBehind(context, id))?.internalDate,
    };
    const page = await pageOfIds(all, query);
    const drafts = (await readAll(context, page.ids.map(draftRead), draftSchema)).filter(({ message }) =>
      isDraft(message),
    );
    // The scope for drafts does not allow reading the names of labels.
    const items = drafts.map(async ({ id, message }) => ({ ...(await summaryOf(message, [])), id, labels: undefined }));
    return { items: await Promise.all(items), cursor: page.cursorAfter(drafts.at(-1)?.message.internalDate) };
  },

  createDraft: async (message, context) =>
    create({ ...message, threadId: message.threadId ?? (await threadAnswered(message, context)) }, context),

  async updateDraft(id, given, context) {
    const old = await requireDraft(context, id);
    // Without the thread's id, an update takes a reply out of its thread.
    const message = { ...given, threadId: given.threadId ?? (old.threadId === old.id ? undefined : old.threadId) };
    try {
      return await save(message, context, { url: path`/drafts/${id}`, method: 'PUT', cost: COST.updateDraft });
    } catch (error) {
      if (!isNotADraft(error)) throw error;
    }
    // Gmail is reported to say this of a sound draft in a thread too. The old one goes last, so that nothing is lost.
    await requireDraft(context, id);
    const replacement = await create(message, context, 'once');
    await deleteDraft(id, context);
    return replacement;
  },

  deleteDraft,

  async sendDraft(id, context) {
    const triedBefore = context.handle !== undefined;
    try {
      const message = await requireDraft(context, id);
      const { threadId = message.id } = message;
      const accepted = await recipientsOf(message);
      const subject = headerOf(message.payload, 'Subject') ?? '';
      context.describe({ subject: (await summaryOf(message, [])).subject, recipients: accepted });
      const mayRead = threadId !== message.id && context.hasScope(...READ_HEADERS) === true;
      const earlier = mayRead ? (await sentInThread(context, threadId)).map((sent) => sent.id) : [];
      await context.checkpoint({ format: 1, threadId, subject, accepted, earlier });
      const request = { url: path`/drafts/send`, method: 'POST', json: { id }, cost: COST.send };
      return receiptOf(await context.request(request), accepted);
    } catch (cause) {
      if (!triedBefore || !(hasErrorCode(cause, 'not-found') || isNotADraft(cause))) throw cause;
      throw new PosthornError('not-found', 'The draft is gone, and an earlier attempt may have sent it', {
        hint: 'Look in Sent.',
        delivery: 'unknown',
        cause,
      });
    }
  },

  async confirmDraft(id, context, since) {
    const message = await messageBehind(context, id);
    if (message?.labelIds.includes('SENT')) return sentAs(message, await recipientsOf(message));
    const remains = message !== undefined && isDraft(message);
    // The handle is stored before the request to send, so without one no such request was made.
    if (context.handle === undefined) return remains ? { state: 'not-sent' } : { state: 'unknown', final: true };
    // Gmail may still be working on the request, and does not promise that a second one would then fail.
    if (remains) return { state: 'unknown' };
    const { threadId, subject, accepted, earlier } = handleSchema.parse(context.handle);
    return findInSent(context, accepted, async () =>
      (await sentInThread(context, threadId)).findLast(
        ({ id: sentId, internalDate = 0, payload }) =>
          !earlier.includes(sentId) &&
          internalDate >= since.getTime() - CLOCK_SKEW_MS &&
          (headerOf(payload, 'Subject') ?? '') === subject,
      ),
    );
  },
} satisfies MailBackend;
