import { type MailBackend, type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import { COST, fetchJson, path } from './api.js';
import { createFolder, ensureLabel, findLabel, findLocation, folders, isOwnLabel, listLabels } from './labels.js';
import { messageSchema, stateRead } from './message.js';

const HOMES = ['INBOX', 'SPAM', 'TRASH'];

async function modify(context: OperationContext, id: string, add: string[], remove: string[]): Promise<void> {
  const json = { addLabelIds: add, removeLabelIds: remove.filter((label) => !add.includes(label)) };
  if (add.length + remove.length === 0) return;
  await context.request({ url: path`/messages/${id}/modify`, method: 'POST', json, cost: COST.modify });
}

async function trash(id: string, context: OperationContext): Promise<{ id: string }> {
  await context.request({ url: path`/messages/${id}/trash`, method: 'POST', cost: COST.trash });
  return { id };
}

async function move(id: string, folder: string, context: OperationContext): Promise<{ id: string }> {
  const location = await findLocation(context, folder);
  if (location.id === 'TRASH') return trash(id, context);
  if (['SENT', 'DRAFT', 'all'].includes(location.id)) {
    throw new PosthornError('unsupported', `Gmail cannot move a message to ${folder}`, {
      hint: 'Name inbox, archive, junk, trash or a label.',
    });
  }
  const { labelIds } = await fetchJson(context, stateRead(id), messageSchema);
  // Labels are both folders and tags. Only a lone label on a message that is nowhere else is surely its folder.
  const homes = labelIds.filter((label) => HOMES.includes(label));
  const own = labelIds.filter(isOwnLabel);
  const removed = homes.length === 0 && own.length === 1 ? own : homes;
  await modify(context, id, location.labelId ? [location.labelId] : [], removed);
  return { id };
}

export const messageActions = {
  folders,
  createFolder,
  move,
  trash,
  mark(id, { read, flagged }, context) {
    const named = (unread: boolean, starred: boolean): string[] => [
      ...(unread ? ['UNREAD'] : []),
      ...(starred ? ['STARRED'] : []),
    ];
    return modify(context, id, named(read === false, flagged === true), named(read === true, flagged === false));
  },
  async label(id, { add, remove }, context) {
    const labels = await listLabels(context);
    const added: string[] = [];
    for (const name of add) added.push((await ensureLabel(context, name, labels)).id);
    const removed = remove.flatMap((name) => findLabel(labels, name)?.id ?? []);
    await modify(context, id, added, removed);
  },
  async delete(id, context) {
    await context.request({ url: path`/messages/${id}`, method: 'DELETE', cost: COST.delete });
  },
} satisfies MailBackend;
