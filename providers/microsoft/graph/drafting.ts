import { z } from 'zod';
import {
  type MailBackend,
  type MailReceipt,
  type OperationContext,
  PosthornError,
} from '../../../core/plugin-entry.js';
import { hasStatus } from './api.js';
import { findCopy, SENT } from './copies.js';
import {
  buildDraft,
  type DraftStatus,
  deleteForGood,
  draftGone,
  draftInDoubt,
  mayBeSentAlready,
  removeDraft,
  statusOf,
  submitDraft,
} from './draft.js';
import { isDeleted } from './folders.js';
import { list } from './listing.js';
import { outgoing, whole } from './outgoing.js';
import { receiptOf } from './sending.js';

/** Stored before a draft is submitted. The first release stored only the format, and retried attempts in doubt. */
const handleSchema = z.object({
  format: z.literal(1),
  attempt: z.object({ uniqueId: z.string().optional(), accepted: z.array(z.string()) }).optional(),
});

const noDraft = (): PosthornError =>
  new PosthornError('not-found', 'There is no such draft', {
    hint: 'It may have been sent or deleted. drafts() lists the others.',
  });

/** A sent message keeps its draft's id, and a draft in Deleted Items keeps both its id and `isDraft`. */
const isLiveDraft = async (context: OperationContext, found: DraftStatus | undefined): Promise<boolean> =>
  found?.isDraft === true && !(found.folderId !== undefined && (await isDeleted(context, found.folderId)));

/** The receipt of an earlier attempt, if its sent copy shows, under the draft's id or under one of its own. */
async function earlierReceipt(
  context: OperationContext,
  found: DraftStatus | undefined,
): Promise<MailReceipt | undefined> {
  if (found?.isDraft === false) return receiptOf(found.ids, found.accepted);
  const { uniqueId, accepted = [] } = handleSchema.safeParse(context.handle).data?.attempt ?? {};
  const copy = await findCopy(context, SENT, { uniqueId, at: context.clock.now() });
  return copy && receiptOf(copy, accepted);
}

/** Stores what will find the sent copy. The draft's author chose its Message-ID, so an earlier message may have it. */
async function recordAttempt(context: OperationContext, { ids, accepted }: DraftStatus): Promise<void> {
  const isReused = await findCopy(context, SENT, { uniqueId: ids.messageId, at: context.clock.now() });
  await context.checkpoint({ format: 1, attempt: { uniqueId: isReused ? undefined : ids.messageId, accepted } });
}

export const drafting = {
  drafts: (query, context) => list({ ...query, folder: 'drafts' }, context),

  async createDraft(message, context) {
    const mail = await outgoing(message, context.account);
    return buildDraft(context, mail, await whole(mail), { effect: 'deliver' });
  },

  async draftReply(originalId, message, context) {
    const mail = await outgoing(message, context.account);
    return buildDraft(context, mail, await whole(mail), { effect: 'deliver', originalId });
  },

  // Neither MIME nor headers can be written into a draft that exists, so a new one takes its place.
  async updateDraft(id, message, context) {
    if (!(await isLiveDraft(context, await statusOf(context, id)))) throw noDraft();
    const mail = await outgoing(message, context.account);
    const draft = await buildDraft(context, mail, await whole(mail));
    await deleteForGood(context, id).catch(async (error: unknown) => {
      // Without a refusal the old one may be gone, and two drafts are better than none.
      if (hasStatus(error, 400, 403, 429)) await removeDraft(context, draft.id);
      throw error;
    });
    return draft;
  },

  async deleteDraft(id, context) {
    if (!(await statusOf(context, id))?.isDraft) throw noDraft();
    await deleteForGood(context, id);
  },

  async sendDraft(id, context) {
    const earlier = handleSchema.safeParse(context.handle).data;
    const found = await statusOf(context, id);
    const receipt = earlier && (await earlierReceipt(context, found));
    if (receipt) return receipt;
    if (!found || !(await isLiveDraft(context, found))) throw earlier ? draftGone() : noDraft();
    await recordAttempt(context, found);
    if (earlier && !earlier.attempt) throw draftInDoubt();
    await submitDraft(context, id).catch((error: unknown) => {
      throw earlier && mayBeSentAlready(error) ? draftGone(error) : error;
    });
    return receiptOf(found.ids, found.accepted);
  },

  async confirmDraft(id, context) {
    const output = await earlierReceipt(context, await statusOf(context, id));
    return output ? { state: 'sent', output } : { state: 'unknown' };
  },
} satisfies MailBackend;
