import { z } from 'zod';
import { type MailBackend, type MailFolder, type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import { call, fetchJson, hasStatus, path, unlessMissing } from './api.js';
import { childrenOf, childrenUrl, type Folder, folderIn, folderSchema, folders, same, wellKnown } from './folders.js';
import { idSchema } from './message.js';

const countsSchema = folderSchema.extend({ totalItemCount: z.number(), unreadItemCount: z.number() });

function levelsOf(name: string): string[] {
  const levels = name.split('/');
  if (levels.every((level) => level.trim() !== '')) return levels;
  throw new PosthornError('invalid-input', `The folder name ${JSON.stringify(name)} has an empty level`);
}

const named = (all: readonly MailFolder[], name: string): MailFolder | undefined =>
  all.find(({ role }) => role && same(role, name)) ?? all.find((folder) => same(folder.name, name));

const nameUnder = (parent: MailFolder | undefined, displayName: string): string =>
  parent ? `${parent.name}/${displayName}` : displayName;

/** The folder at this path, which is created with its parents if it is not among `all`. */
async function ensure(context: OperationContext, all: readonly MailFolder[], levels: string[]): Promise<MailFolder> {
  const known = named(all, levels.join('/'));
  if (known) return known;
  const parent = levels.length > 1 ? await ensure(context, all, levels.slice(0, -1)) : undefined;
  const { id, displayName } = await addChild(context, parent?.id, levels.at(-1) ?? '');
  return { id, name: nameUnder(parent, displayName) };
}

async function addChild(context: OperationContext, parentId: string | undefined, displayName: string): Promise<Folder> {
  try {
    return await fetchJson(
      context,
      { url: childrenUrl(parentId), method: 'POST', json: { displayName } },
      folderSchema,
    );
  } catch (error) {
    const siblings = hasStatus(error, 409) ? await childrenOf(context, parentId) : [];
    const raced = siblings.find((folder) => same(folder.displayName, displayName));
    if (raced) return raced;
    throw error;
  }
}

/** The folder with this name or id, unless it has a role. */
function ownFolder(all: readonly MailFolder[], folder: string, verb: string): MailFolder {
  const found = (wellKnown(folder) && named(all, folder)) || folderIn(all, folder);
  if (!found.role) return found;
  throw new PosthornError('invalid-input', `The ${found.role} folder cannot be ${verb}`);
}

const isWithin = (name: string, folder: MailFolder): boolean =>
  name.toLowerCase().startsWith(`${folder.name.toLowerCase()}/`);

async function renameFolder(folder: string, name: string, context: OperationContext): Promise<MailFolder> {
  const levels = levelsOf(name);
  const displayName = levels.pop() ?? name;
  const all = await folders(context);
  const old = ownFolder(all, folder, 'renamed');
  if ((named(all, name) ?? old).id !== old.id) {
    throw new PosthornError('conflict', `There is a folder ${JSON.stringify(name)} already`, {
      hint: 'Choose another name.',
    });
  }
  if (isWithin(name, old)) throw new PosthornError('invalid-input', 'A folder cannot be moved into itself');
  const parent = levels.length > 0 ? await ensure(context, all, levels) : undefined;
  // Parents come before their children, so the last one is the nearest.
  const oldParent = all.findLast((one) => isWithin(old.name, one));
  const url = path`/mailFolders/${old.id}`;
  const rename = (to: string): Promise<unknown> =>
    call(context, { url, method: 'PATCH', json: { displayName: to }, effect: 'idempotent' });
  let { id } = old;
  if (parent?.id !== oldParent?.id) {
    // Renaming and moving are two requests, and a sibling on either side may have the other side's name.
    const oldName = old.name.slice(nameUnder(oldParent, '').length);
    if (all.some((one) => same(one.name, nameUnder(parent, oldName)))) await rename(`${displayName} (moving)`);
    const json = { destinationId: parent?.id ?? 'msgfolderroot' };
    ({ id } = await fetchJson(context, { url: `${url}/move`, method: 'POST', json, effect: 'idempotent' }, idSchema));
  }
  await rename(displayName);
  return { id, name: nameUnder(parent, displayName) };
}

export const folderActions = {
  folders,
  renameFolder,

  async createFolder(name, context) {
    const levels = levelsOf(name);
    return ensure(context, await folders(context), levels);
  },

  async folder(folder, context) {
    const known = wellKnown(folder);
    const found = known ? undefined : folderIn(await folders(context), folder);
    const { id, displayName, totalItemCount, unreadItemCount } = await fetchJson(
      context,
      {
        url: path`/mailFolders/${found?.id ?? known?.name ?? folder}`,
        query: { $select: 'id,displayName,totalItemCount,unreadItemCount' },
      },
      countsSchema,
    );
    return { id, name: displayName, role: known?.role, ...found, total: totalItemCount, unread: unreadItemCount };
  },

  async deleteFolder(folder, context) {
    const { id } = ownFolder(await folders(context), folder, 'deleted');
    const url = path`/mailFolders/${id}`;
    // Not repeated: where the first request moves the folder to Deleted Items, a second would end its mail for good.
    await call(context, { url, method: 'DELETE', effect: 'once' });
    const left = await fetchJson(context, { url }, countsSchema).catch(unlessMissing);
    if (left?.totalItemCount !== 0 || left.childFolderCount !== 0) return;
    // An empty one need not stay there. If it is in Recoverable Items instead, a hold may keep it.
    await call(context, { url, method: 'DELETE', effect: 'idempotent', accept: [400, 403, 404] });
  },
} satisfies MailBackend;
