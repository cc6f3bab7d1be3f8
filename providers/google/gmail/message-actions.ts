import { type MailBackend, type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import { COST, fetchJson, path } from './api.js';
import {
  createFolder,
  ensureLabel,
  findLabel,
  findLocation,
  folders,
  isOwnLabel,
  type Location,
  listLabels,
} from './labels.js';
import { messageSchema, stateRead } from './message.js';

export const HOMES = ['INBOX', 'SPAM', 'TRASH'];

/** Labels to put on a message and to take off it, by id. */
export interface LabelChange {
  add: readonly string[];
  remove: readonly string[];
}

/** Gmail refuses a label that is in both lists. */
export const changeBody = ({ add, remove }: LabelChange): object => ({
  addLabelIds: [...new Set(add)],
  removeLabelIds: [...new Set(remove)].filter((label) => !add.includes(label)),
});

export const isEmpty = ({ add, remove }: LabelChange): boolean => add.length + remove.length === 0;

export async function modify(context: OperationContext, id: string, change: LabelChange): Promise<void> {
  if (isEmpty(change)) return;
  await context.request({
    url: path`/messages/${id}/modify`,
    method: 'POST',
    json: changeBody(change),
    cost: COST.modify,
  });
}

export function markChange({
  read,
  flagged,
}: {
  read?: boolean | undefined;
  flagged?: boolean | undefined;
}): LabelChange {
  const named = (unread: boolean, starred: boolean): string[] => [
    ...(unread ? ['UNREAD'] : []),
    ...(starred ? ['STARRED'] : []),
  ];
  return { add: named(read === false, flagged === true), remove: named(read === true, flagged === false) };
}

/** Turns names into ids, and makes the labels to add if need be. */
export async function resolveLabels(context: OperationContext, names: LabelChange): Promise<LabelChange> {
  if (isEmpty(names)) return names;
  const labels = await listLabels(context);
  const add: string[] = [];
  for (const name of names.add) add.push((await ensureLabel(context, name, labels)).id);
  return { add, remove: names.remove.flatMap((name) => findLabel(labels, name)?.id ?? []) };
}

export async function findDestination(context: OperationContext, folder: string): Promise<Location> {
  const location = await findLocation(context, folder);
  if (!['SENT', 'DRAFT', 'all'].includes(location.id)) return location;
  throw new PosthornError('unsupported', `Gmail cannot move a message to ${folder}`, {
    hint: 'Name inbox, archive, junk, trash or a label.',
  });
}

/** Labels are both folders and tags. Only a lone label on a message that is nowhere else is surely its folder. */
export function loneLabel(labelIds: readonly string[]): string | undefined {
  const own = labelIds.filter(isOwnLabel);
  return own.length === 1 && !labelIds.some((label) => HOMES.includes(label)) ? own[0] : undefined;
}

async function trash(id: string, context: OperationContext): Promise<{ id: string }> {
  await context.request({ url: path`/messages/${id}/trash`, method: 'POST', cost: COST.trash });
  return { id };
}

async function move(id: string, folder: string, context: OperationContext): Promise<{ id: string }> {
  const { labelId } = await findDestination(context, folder);
  if (labelId === 'TRASH') return trash(id, context);
  const { labelIds } = await fetchJson(context, stateRead(id), messageSchema);
  const lone = loneLabel(labelIds);
  const remove = lone ? [lone] : labelIds.filter((label) => HOMES.includes(label));
  await modify(context, id, { add: labelId ? [labelId] : [], remove });
  return { id };
}

export const messageActions = {
  folders,
  createFolder,
  move,
  trash,
  mark: (id, marks, context) => modify(context, id, markChange(marks)),
  label: async (id, names, context) => modify(context, id, await resolveLabels(context, names)),
  async delete(id, context) {
    await context.request({ url: path`/messages/${id}`, method: 'DELETE', cost: COST.delete });
  },
} satisfies MailBackend;
