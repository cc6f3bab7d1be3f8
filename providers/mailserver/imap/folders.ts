import { type MailFolder, PosthornError } from '../../../core/plugin-entry.js';
import { amended } from '../connection/failures.js';
import type { ImapSession, ListedFolder } from './imap-client.js';
import { ROLES, withRoles } from './roles.js';

/** Gmail's search for what has been archived. */
export const NOT_FILED = '-in:inbox -in:sent -in:drafts';

export const roleNamed = (name: string): MailFolder['role'] =>
  [...ROLES.values()].find((role) => role === name.toLowerCase());

export const titleOf = (role: string): string => role.charAt(0).toUpperCase() + role.slice(1).toLowerCase();

export const noFolder = (folder: string): PosthornError =>
  new PosthornError('not-found', `There is no folder ${JSON.stringify(folder)}`, {
    hint: 'folders() lists them, and createFolder() makes one.',
  });

/** Any call may need the list of folders, or a new Drafts or Sent, so a refusal is not about one message. */
const blameAccount =
  (session: ImapSession) =>
  (error: unknown): never => {
    const refusal = session.refusalOf(error);
    throw refusal ? amended(refusal, { affects: 'account' }) : error;
  };

async function entries(session: ImapSession, { fresh }: { fresh: boolean }): Promise<ListedFolder[]> {
  if (fresh || !session.folders) {
    const listed = await session.client.list().catch(blameAccount(session));
    session.folders = await withRoles(
      session,
      listed.filter(({ flags }) => ![...flags].some((flag) => /^\\(?:Noselect|NonExistent)$/i.test(flag))),
    );
  }
  return session.folders;
}

function toFolder(session: ImapSession, { path, delimiter, specialUse }: ListedFolder): MailFolder {
  const prefix = session.client.namespace?.prefix ?? '';
  const own = path.startsWith(prefix) ? path.slice(prefix.length) : path;
  return { id: path, name: delimiter ? own.replaceAll(delimiter, '/') : own, role: ROLES.get(specialUse) };
}

/** The user's folder that shows every message, if the last LIST had one. */
export const allMailPath = (session: ImapSession): string | undefined =>
  session.folders?.find(({ isOwn, flags }) => isOwn && flags.has('\\All'))?.path;

/** Whether this is Gmail's archive: the part of All Mail that {@link NOT_FILED} finds. Folders must have been listed. */
export const showsArchive = (session: ImapSession, folder: string): boolean =>
  session.isGmail && roleNamed(folder) === 'archive' && allMailPath(session) !== undefined;

export const listFolders = async (session: ImapSession): Promise<MailFolder[]> =>
  (await entries(session, { fresh: true })).map((entry) => toFolder(session, entry));

/** By role, then by id, then by name, and last by name in any letter case. */
export async function find(session: ImapSession, wanted: string): Promise<MailFolder | undefined> {
  const lower = wanted.normalize().toLowerCase();
  for (const fresh of session.folders ? [false, true] : [true]) {
    const folders = (await entries(session, { fresh }))
      .filter(({ isOwn }) => isOwn || !roleNamed(wanted))
      .map((entry) => toFolder(session, entry));
    const found =
      folders.find(({ role }) => role === lower) ??
      folders.find(({ id }) => id === wanted) ??
      folders.find(({ name }) => name === wanted) ??
      folders.find(({ name }) => name.normalize().toLowerCase() === lower);
    if (found) return found;
  }
  return undefined;
}

/** A folder's path. A role that has no folder yet returns `undefined`; any other name must exist. */
export async function pathOf(session: ImapSession, folder: string): Promise<string | undefined> {
  if (roleNamed(folder) === 'inbox') return 'INBOX';
  const found = await find(session, folder);
  if (found || roleNamed(folder)) return found?.id;
  throw noFolder(folder);
}

/** The same for a folder that is needed: a new mailbox may have no Sent, Drafts or Trash until somebody makes it. */
export async function neededPath(session: ImapSession, folder: string): Promise<string> {
  return (
    (await pathOf(session, folder)) ?? (await createFolder(session, titleOf(folder)).catch(blameAccount(session))).id
  );
}

/** The folders that a search looks in. `all` is the user's own, without trash and junk, as on Gmail. */
export async function pathsToSearch(session: ImapSession, folder: string): Promise<string[]> {
  if (folder.toLowerCase() !== 'all') return [await pathOf(session, folder)].filter((path) => path !== undefined);
  const listed = await entries(session, { fresh: true });
  const everything = allMailPath(session);
  if (everything) return [everything];
  return listed
    .filter(({ isOwn, specialUse = '' }) => isOwn && !/Trash|Junk|Flagged/.test(specialUse))
    .map(({ path }) => path);
}

/** A new folder's name, with the server's delimiter. Imapflow adds the namespace. */
export function pathFor(session: ImapSession, name: string): string {
  const delimiter = session.client.namespace?.delimiter ?? '/';
  const levels = name.split('/');
  if (levels.some((level) => level === '' || level.includes(delimiter))) {
    throw new PosthornError('invalid-input', `${JSON.stringify(name)} cannot be a folder's name on this server`, {
      hint: `Put / between levels. No level may be empty or hold ${JSON.stringify(delimiter)}.`,
    });
  }
  return levels.join(delimiter);
}

export async function createFolder(session: ImapSession, name: string): Promise<MailFolder> {
  // It may have been deleted or renamed since the last LIST.
  session.folders = undefined;
  const existing = await find(session, name);
  if (existing) return existing;
  const { path } = await session.client.mailboxCreate(pathFor(session, name)).catch(async (error: unknown) => {
    // Another call may have made it meanwhile, and not every server says ALREADYEXISTS.
    const made = await find(session, name);
    if (!made) throw error;
    return { path: made.id };
  });
  return (await listFolders(session)).find(({ id }) => id === path) ?? { id: path, name };
}
