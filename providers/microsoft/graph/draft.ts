import { z } from 'zod';
import { type ApiRequest, type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import { ID_HEADER } from '../../mailserver/vendor.js';
import { call, fetchJson, hasStatus, path, unlessMissing } from './api.js';
import { COPY_FIELDS, copySchema, findCopy, type Ids } from './copies.js';
import { recipients, text } from './message.js';
import { apart, type Outgoing, type Payload, recipient, requestBody, uniqueIdOf } from './outgoing.js';
import { addFiles } from './upload.js';

const statusSchema = z.intersection(
  copySchema,
  z.object({
    isDraft: z.boolean(),
    parentFolderId: text,
    toRecipients: recipients,
    ccRecipients: recipients,
    bccRecipients: recipients,
  }),
);

export interface DraftStatus {
  ids: Ids;
  /** No proof that it is unsent: Exchange keeps a submitted message in Drafts until its transport takes it. */
  isDraft: boolean;
  folderId: string | undefined;
  accepted: string[];
}

/** What has become of a draft; `undefined` if it is nowhere, as it is for a while after it was sent. */
export async function statusOf(context: OperationContext, draftId: string): Promise<DraftStatus | undefined> {
  const query = { $select: `${COPY_FIELDS},isDraft,parentFolderId,toRecipients,ccRecipients,bccRecipients` };
  const found = await fetchJson(context, { url: path`/messages/${draftId}`, query }, statusSchema).catch(unlessMissing);
  if (!found) return undefined;
  const { isDraft, parentFolderId, toRecipients, ccRecipients, bccRecipients, ...ids } = found;
  const accepted = new Set([...toRecipients, ...ccRecipients, ...bccRecipients].map(({ address }) => address));
  return { ids, isDraft, folderId: parentFolderId, accepted: [...accepted] };
}

interface DraftOptions {
  effect?: ApiRequest['effect'];
  /** The message that the draft answers. Headers alone may not put a reply into its conversation. */
  originalId?: string | undefined;
}

/** Makes a complete draft, or leaves none. `fitting` is the whole message, if one request can carry it. */
export async function buildDraft(
  context: OperationContext,
  mail: Outgoing,
  fitting: Payload | undefined,
  { effect = 'once', originalId }: DraftOptions = {},
): Promise<Ids> {
  const { payload, files } = fitting ? { payload: fitting, files: [] } : await apart(mail);
  const draft = await create(context, mail, payload, { effect, originalId });
  try {
    if (payload.sender) {
      const json = { from: recipient(payload.sender) };
      await call(context, { url: path`/messages/${draft.id}`, method: 'PATCH', json, effect: 'idempotent' });
    }
    await addFiles(context, draft.id, files);
    return draft;
  } catch (error) {
    await removeDraft(context, draft.id);
    throw error;
  }
}

async function create(
  context: OperationContext,
  mail: Outgoing,
  payload: Payload,
  { effect, originalId }: DraftOptions,
): Promise<Ids> {
  const internetMessageId = mail.composed.messageId;
  const message = payload.json && { ...payload.json, internetMessageId };
  const url = originalId === undefined ? '/messages' : path`/messages/${originalId}/createReply`;
  const body = message ? { json: originalId === undefined ? message : { message } } : requestBody(payload);
  const marks = { uniqueId: uniqueIdOf(mail), stamp: mail.stamp[ID_HEADER], at: context.clock.now() };
  try {
    return await fetchJson(context, { url, method: 'POST', ...body, effect }, copySchema);
  } catch (error) {
    if (error instanceof PosthornError && error.status !== undefined && error.status < 500) throw error;
    // The draft may exist though its id never came.
    const drafts = { url: '/mailFolders/drafts/messages', cleanup: true };
    const orphan = await findCopy(context, drafts, marks).catch(() => undefined);
    if (orphan) await removeDraft(context, orphan.id);
    throw error;
  }
}

/** DELETE may only move a draft to Deleted Items, where it could still be sent. A second one ends it there. */
export async function deleteForGood(context: OperationContext, draftId: string, cleanup = false): Promise<void> {
  const request = { url: path`/messages/${draftId}`, method: 'DELETE', effect: 'idempotent', cleanup } as const;
  const { status } = await call(context, { ...request, accept: [404] });
  // What has skipped Deleted Items is in Recoverable Items, which a hold may keep it in.
  if (status !== 404) await call(context, { ...request, accept: [400, 403, 404] });
}

/** Clears up after a failure, even an abort, without hiding that failure behind its own. */
export async function removeDraft(context: OperationContext, draftId: string): Promise<void> {
  // A cleanup step is not retried, so an ordinary one follows it, which waits out a throttle.
  await deleteForGood(context, draftId, true)
    .catch(() => deleteForGood(context, draftId))
    .catch(() => context.logger.warn({ account: context.account.name, draftId }, 'a draft could not be removed'));
}

export async function submitDraft(context: OperationContext, draftId: string): Promise<void> {
  await call(context, { url: path`/messages/${draftId}/send`, method: 'POST', effect: 'deliver' });
}

export const draftGone = (cause?: unknown): PosthornError =>
  new PosthornError('not-found', 'The draft is gone, and may have been sent', {
    hint: 'Look in Sent Items.',
    delivery: 'unknown',
    cause,
  });

export const draftInDoubt = (): PosthornError =>
  new PosthornError('conflict', 'An earlier attempt may have submitted the draft, though it still reads as one', {
    hint: 'Look in Sent Items, then resolve or retry the job.',
    delivery: 'unknown',
  });

/** Whether Graph refused to send an item in a way that it would if the item had been sent already. */
export const mayBeSentAlready = (error: unknown): boolean => hasStatus(error, 400, 404) && error.affects === undefined;
