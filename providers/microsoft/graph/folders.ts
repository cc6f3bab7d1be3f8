import { z } from 'zod';
import { type MailFolder, type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import { fetchJson, path, unlessMissing } from './api.js';
import { idSchema, optional } from './message.js';
import { allOf } from './paging.js';

const MAX_FOLDERS = 20_000;
const MAX_DEPTH = 300;

const ROLES = [
  ['inbox', 'inbox'],
  ['sent', 'sentitems'],
  ['drafts', 'drafts'],
  ['trash', 'deleteditems'],
  ['junk', 'junkemail'],
  ['archive', 'archive'],
] as const;

export const folderSchema = idSchema.extend({ displayName: z.string(), childFolderCount: optional(z.number()) });
export type Folder = z.infer<typeof folderSchema>;

export const same = (one: string, other: string): boolean => one.toLowerCase() === other.toLowerCase();

/** The role with this name, and what Graph calls its folder. */
export function wellKnown(folder: string): { role: MailFolder['role']; name: string } | undefined {
  const found = ROLES.find(([role]) => same(role, folder));
  return found && { role: found[0], name: found[1] };
}

export const childrenUrl = (parentId: string | undefined): string =>
  parentId === undefined ? '/mailFolders' : path`/mailFolders/${parentId}/childFolders`;

export const childrenOf = (context: OperationContext, parentId: string | undefined): Promise<Folder[]> =>
  allOf(
    context,
    { url: childrenUrl(parentId), query: { $select: 'id,displayName,childFolderCount', $top: 250 } },
    folderSchema,
  );

/** Every folder, parents first. Graph lists one level at a time. */
async function tree(context: OperationContext): Promise<MailFolder[]> {
  const found: MailFolder[] = [];
  const visit = async (parent: MailFolder | undefined, depth: number): Promise<void> => {
    for (const { id, displayName, childFolderCount } of await childrenOf(context, parent?.id)) {
      if (found.length >= MAX_FOLDERS || depth > MAX_DEPTH) {
        throw new PosthornError('too-large', `The mailbox has over ${MAX_FOLDERS} folders or ${MAX_DEPTH} levels`);
      }
      const folder = { id, name: parent ? `${parent.name}/${displayName}` : displayName };
      found.push(folder);
      if (childFolderCount) await visit(folder, depth + 1);
    }
  };
  await visit(undefined, 1);
  return found;
}

/** The id of the folder with this well-known name or id, as Graph writes it in lists of folders. */
async function idOf(context: OperationContext, folder: string): Promise<string | undefined> {
  const request = { url: path`/mailFolders/${folder}`, query: { $select: 'id' } };
  return (await fetchJson(context, request, idSchema).catch(unlessMissing))?.id;
}

/** Whether a folder is Deleted Items or within it, or outside the folders that a user sees, as Recoverable Items is. */
export async function isDeleted(context: OperationContext, folder: string): Promise<boolean> {
  if (folder === (await idOf(context, 'drafts'))) return false;
  const [id, trashId, all] = [await idOf(context, folder), await idOf(context, 'deleteditems'), await tree(context)];
  const [name, trash] = [id, trashId].map((wanted) => all.find((one) => one.id === wanted)?.name);
  return name === undefined || (trash !== undefined && `${name}/`.startsWith(`${trash}/`));
}

/** Names are in the mailbox's language, and a folder does not say its role, so each role is asked for. */
export async function folders(context: OperationContext): Promise<MailFolder[]> {
  const roles = new Map<string | undefined, MailFolder['role']>();
  for (const [role, name] of ROLES) roles.set(await idOf(context, name), role);
  return (await tree(context)).map((folder) => ({ ...folder, role: roles.get(folder.id) }));
}

/** What Graph calls the folder with this role, name or id. */
export async function folderId(context: OperationContext, folder: string): Promise<string> {
  return wellKnown(folder)?.name ?? folderIn(await tree(context), folder).id;
}

/** The folder with this id or name. */
export function folderIn(all: readonly MailFolder[], folder: string): MailFolder {
  const found = all.find(({ id }) => id === folder) ?? all.find(({ name }) => same(name, folder));
  if (found) return found;
  throw new PosthornError('not-found', `There is no folder ${JSON.stringify(folder)}`, {
    hint: 'folders() lists them, and createFolder() makes one.',
  });
}
