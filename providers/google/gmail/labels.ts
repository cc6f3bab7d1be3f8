import { z } from 'zod';
import { type MailFolder, type OperationContext, PosthornError, readJson } from '../../../core/plugin-entry.js';
import { COST, fetchJson, path } from './api.js';

export const labelSchema = z.object({ id: z.string(), name: z.string() });
export type Label = z.infer<typeof labelSchema>;

const LABELS = { url: path`/labels`, cost: COST.labels };
const labelsSchema = z.object({ labels: z.array(labelSchema).default([]) }).transform(({ labels }) => labels);

const ROLES = [
  ['inbox', 'INBOX'],
  ['sent', 'SENT'],
  ['drafts', 'DRAFT'],
  ['trash', 'TRASH'],
  ['junk', 'SPAM'],
] as const;
const MARKS = ['UNREAD', 'STARRED'];

const roleOf = (id: string): MailFolder['role'] => ROLES.find(([, label]) => label === id)?.[0];

/** Gmail's own labels have their names as ids. */
export const isOwnLabel = (id: string): boolean => !/^[A-Z_]+$/.test(id);

/** The names of a message's labels, less those that stand for a folder's role or a mark. */
export const labelNames = (ids: readonly string[], labels: readonly Label[]): string[] =>
  ids
    .filter((id) => !roleOf(id) && !MARKS.includes(id))
    .map((id) => labels.find((label) => label.id === id)?.name ?? id);

export const listLabels = (context: OperationContext): Promise<Label[]> => fetchJson(context, LABELS, labelsSchema);

export const findLabel = (labels: readonly Label[], name: string): Label | undefined =>
  labels.find((label) => label.id === name) ?? labels.find((label) => label.name.toLowerCase() === name.toLowerCase());

/** A folder in Gmail's terms. `archive` and `all` have no label. */
export interface Location {
  id: string;
  labelId?: string;
  /** Every label, if they had to be fetched. */
  labels?: Label[];
}

export async function findLocation(context: OperationContext, folder: string): Promise<Location> {
  const name = folder.toLowerCase();
  if (name === 'all' || name === 'archive') return { id: name };
  const [, labelId] = ROLES.find(([role, id]) => role === name || id === folder) ?? [];
  if (labelId) return { id: labelId, labelId };
  const labels = await listLabels(context);
  const label = findLabel(labels, folder);
  if (label) return { id: label.id, labelId: label.id, labels };
  throw new PosthornError('not-found', `There is no folder or label ${JSON.stringify(folder)}`, {
    hint: 'folders() lists them, and createFolder() makes one.',
  });
}

/** Whether a message with these labels is in a location. Trash and spam keep their other labels, but are not shown there. */
export function holds({ id, labelId }: Location, labelIds: readonly string[]): boolean {
  if (id === 'all') return true;
  if (labelId === undefined) return !labelIds.some(roleOf);
  const binned = labelIds.find((other) => other === 'TRASH') ?? labelIds.find((other) => other === 'SPAM');
  return binned ? binned === labelId : labelIds.includes(labelId);
}

export const toFolder = ({ id, name }: Label): MailFolder => ({ id, name, role: roleOf(id) });

export async function folders(context: OperationContext): Promise<MailFolder[]> {
  const labels = (await listLabels(context)).filter(({ id }) => !MARKS.includes(id));
  return [...labels.map(toFolder), { id: 'archive', name: 'Archive', role: 'archive' }];
}

/** Returns the label of this name, making it if need be. */
export async function ensureLabel(context: OperationContext, name: string, labels: readonly Label[]): Promise<Label> {
  const known = findLabel(labels, name);
  if (known) return known;
  const request = { ...LABELS, method: 'POST', json: { name }, cost: COST.modify, accept: [409] };
  const response = await context.request(request);
  if (response.status !== 409) return readJson(response, labelSchema);
  const raced = findLabel(await listLabels(context), name);
  if (raced) return raced;
  throw nameTaken(name);
}

export const nameTaken = (name: string): PosthornError =>
  new PosthornError('conflict', `Gmail finds the name ${JSON.stringify(name)} too like that of another label`, {
    hint: 'Choose another name.',
  });

export async function createFolder(name: string, context: OperationContext): Promise<MailFolder> {
  const known = await folders(context);
  const named = known.find((folder) => [folder.role, folder.name.toLowerCase()].includes(name.toLowerCase()));
  return named ?? toFolder(await ensureLabel(context, name, known));
}
