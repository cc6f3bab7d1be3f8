import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import {
  type Confirmation,
  type MailReceipt,
  type OperationContext,
  type OutgoingMail,
  PosthornError,
} from '../../../core/plugin-entry.js';
import { hasReason, restated } from '../errors.js';
import { READ, WRITE } from '../scopes.js';
import { addressOf, call, hasStatus, may } from './api.js';
import { findCopy, type Ids, idsSchema, SENT } from './copies.js';
import { buildDraft, draftGone, draftInDoubt, mayBeSentAlready, removeDraft, statusOf, submitDraft } from './draft.js';
import { needsDraft } from './limits.js';
import { type Outgoing, otherSender, outgoing, type Payload, requestBody, uniqueIdOf, whole } from './outgoing.js';

const handleSchema = z.object({
  format: z.literal(1),
  /** The value of the stamp header. */
  id: z.string(),
  at: z.number(),
  accepted: z.array(z.string()),
  uniqueId: z.string().optional(),
  draft: idsSchema.optional(),
  /**
   * What the last look after an attempt in doubt found. Only the first release wrote `draft`, and it queued such a job
   * again by itself. After the other two, a further attempt is someone's choice.
   */
  seen: z.enum(['draft', 'unproven', 'nothing']).optional(),
});
type Handle = z.infer<typeof handleSchema>;

export const receiptOf = (ids: Ids | undefined, accepted: string[]): MailReceipt => ({
  ...ids,
  accepted,
  rejected: [],
});

export async function send(message: OutgoingMail, context: OperationContext): Promise<MailReceipt> {
  const handle = context.handle === undefined ? undefined : handleSchema.parse(context.handle);
  try {
    return await (handle?.draft
      ? sendPrepared(message, context, handle, handle.draft)
      : sendNew(message, context, handle));
  } catch (error) {
    if (!hasReason(error, 'ErrorSendAsDenied') || (await otherSender(await outgoing(message, context.account))))
      throw error;
    const hint = `Have an administrator give the user the Send As or On Behalf right to ${addressOf(context.account)}.`;
    throw restated(error, { code: error.code, hint, affects: 'account' }, error.message);
  }
}

async function sendNew(message: OutgoingMail, context: OperationContext, handle?: Handle): Promise<MailReceipt> {
  const named = handle?.uniqueId ? { ...message, messageId: handle.uniqueId } : message;
  const mail = await outgoing(named, context.account, handle?.id);
  // A message that fits in one request only without the stamp goes without it.
  const payload = (await whole(mail)) ?? (handle && (await whole(await outgoing(named, context.account))));
  // Only a draft can be told its sender for certain.
  const forSender = payload?.sender && !handle && (may(context, WRITE) ?? false);
  if (payload && !forSender) {
    await call(context, { url: '/sendMail', method: 'POST', ...requestBody(payload) });
    return receiptOf(undefined, mail.composed.envelope.to);
  }
  const stamped = await outgoing(named, context.account, handle?.id ?? randomUUID());
  const draft = await draftToSend(context, stamped, payload && (await whole(stamped)));
  try {
    await submitDraft(context, draft.id);
  } catch (error) {
    // Otherwise it stays: its id may by now be that of the sent copy.
    if (error instanceof PosthornError && error.delivery === 'not-sent') await removeDraft(context, draft.id);
    throw error;
  }
  return receiptOf(draft, mail.composed.envelope.to);
}

async function draftToSend(context: OperationContext, mail: Outgoing, payload: Payload | undefined): Promise<Ids> {
  const allowed = may(context, WRITE);
  if (allowed === false) throw needsDraft(context.account);
  return buildDraft(context, mail, payload).catch((error: unknown) => {
    throw !allowed && !payload && hasReason(error, 'ErrorAccessDenied') ? needsDraft(context.account, error) : error;
  });
}

/** Looks for the sent copy by the draft's id, and then by its marks, since the copy may have an id of its own. */
async function findSentCopy(
  context: OperationContext,
  { draft, uniqueId, id: stamp, at }: Handle,
): Promise<{ copy: Ids | undefined; hasDraft: boolean }> {
  const found = draft && (await statusOf(context, draft.id));
  const copy = found?.isDraft === false ? found.ids : await findCopy(context, SENT, { uniqueId, stamp, at });
  return { copy, hasDraft: found?.isDraft === true };
}

async function sendPrepared(
  message: OutgoingMail,
  context: OperationContext,
  handle: Handle,
  draft: Ids,
): Promise<MailReceipt> {
  if (handle.seen) {
    const { copy, hasDraft } = await findSentCopy(context, handle);
    if (copy) return receiptOf(copy, handle.accepted);
    if (handle.seen === 'draft') throw draftInDoubt();
    if (handle.seen === 'nothing' && !hasDraft) {
      await context.checkpoint(await prepare(message, context));
      return send(message, context);
    }
  }
  await submitDraft(context, draft.id).catch((error: unknown) => {
    // Even at the first attempt: while the job waited, the mailbox's owner could send its draft.
    throw mayBeSentAlready(error) && (handle.seen || hasStatus(error, 404) || hasReason(error, 'ErrorInvalidOperation'))
      ? draftGone(error)
      : error;
  });
  return receiptOf(draft, handle.accepted);
}

/** Makes a draft, whose id will find the sent copy. Without the scope for that, the message is only marked. */
export async function prepare(message: OutgoingMail, context: OperationContext): Promise<Handle> {
  const id = randomUUID();
  const mail = await outgoing(message, context.account, id);
  const uniqueId = uniqueIdOf(mail);
  const marked: Handle = { format: 1, id, at: context.clock.now(), accepted: mail.composed.envelope.to, uniqueId };
  if (may(context, WRITE) === false) return marked;
  const draft = await draftToSend(context, mail, await whole(mail)).catch((error: unknown) => {
    // Sending may be allowed where drafts are not. If it is not, the attempt says why.
    if (hasStatus(error, 403) && (error.code === 'scope-missing' || error.affects !== 'message')) return undefined;
    throw error;
  });
  return draft ? { ...marked, draft, uniqueId: uniqueId && draft.messageId } : marked;
}

/** It never answers `not-sent`, for Graph shows nothing that would prove it. */
export async function confirm(context: OperationContext): Promise<Confirmation<MailReceipt>> {
  if (context.handle === undefined || may(context, READ) === false) return { state: 'unknown', final: true };
  const handle = handleSchema.parse(context.handle);
  try {
    const { copy, hasDraft } = await findSentCopy(context, handle);
    if (copy) return { state: 'sent', output: receiptOf(copy, handle.accepted) };
    const seen = hasDraft ? 'unproven' : 'nothing';
    if (handle.draft && seen !== handle.seen) await context.checkpoint({ ...handle, seen });
    return { state: 'unknown' };
  } catch (error) {
    if (hasStatus(error, 403) && !error.retryable) return { state: 'unknown', final: true };
    throw error;
  }
}

export async function discard(context: OperationContext): Promise<void> {
  const { draft, seen } = handleSchema.safeParse(context.handle).data ?? {};
  // After an attempt in doubt the draft may be waiting for transport, and deleting it would lose the message.
  if (draft && !seen && (await statusOf(context, draft.id))?.isDraft) await removeDraft(context, draft.id);
}
