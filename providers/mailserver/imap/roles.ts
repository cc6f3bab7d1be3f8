import type { ListResponse } from 'imapflow';
import type { MailFolder } from '../../../core/plugin-entry.js';
import type { ImapSession, ListedFolder } from './imap-client.js';

/** The role of each special use (RFC 6154). */
export const ROLES = new Map<string | undefined, MailFolder['role']>([
  ['\\Inbox', 'inbox'],
  ['\\Sent', 'sent'],
  ['\\Drafts', 'drafts'],
  ['\\Trash', 'trash'],
  ['\\Junk', 'junk'],
  ['\\Archive', 'archive'],
]);

// The Chinese names that imapflow's table lacks.
const TRASH_NAMES = /^(?:已[删刪]除(?:项目|郵件)?|刪除的郵件|废件箱|回收站)$/;
// Where other people's folders usually are, for a server that does not say (RFC 2342 §5).
const USUAL_FOREIGN = /^(?:[#~]|(?:other users|users?|(?:shared|public)(?: folders)?)[./])/i;
const BEST_FIRST = ['extension', 'name', 'name-guess'];

interface Claim {
  folder: ListedFolder;
  use: string;
  rank: number;
}

/** Whether a folder is in the user's personal namespace (RFC 2342). The longest prefix that fits decides. */
function isOwn(session: ImapSession, { path, pathAsListed, delimiter }: ListResponse): boolean {
  if (path === 'INBOX') return true;
  const { namespaces } = session.client;
  if (!namespaces || !session.has('NAMESPACE')) return !USUAL_FOREIGN.test(pathAsListed);
  const longest = (spaces: typeof namespaces.other): number =>
    (spaces || [])
      // Imapflow ends every prefix with the delimiter, though that of `~bob/Sent` has none.
      .map(({ prefix }) => (prefix === `~${delimiter}` ? '~' : prefix))
      .filter((prefix) => `${pathAsListed}${delimiter}`.toLowerCase().startsWith(prefix.toLowerCase()))
      .reduce((most, { length }) => Math.max(most, length), -1);
  return longest(namespaces.personal) >= Math.max(longest(namespaces.other), longest(namespaces.shared));
}

function isTopLevel(session: ImapSession, { path, name, delimiter }: ListResponse): boolean {
  if (path === `${session.client.namespace?.prefix ?? ''}${name}`) return true;
  // A server that keeps every folder under INBOX can say so only through NAMESPACE.
  return !session.has('NAMESPACE') && path === `INBOX${delimiter}${name}`;
}

/**
 * Gives each special use to at most one of the user's own folders: to one that the server marks, or else to one at the
 * top level that has a usual name. Imapflow's own choice may be `Invoices/Sent`, or a colleague's folder.
 */
export async function withRoles(session: ImapSession, listed: readonly ListResponse[]): Promise<ListedFolder[]> {
  const { specialUse } = await import('imapflow/lib/special-use.js');
  const folders = listed.map((entry): ListedFolder => ({ ...entry, isOwn: isOwn(session, entry) }));

  function claimOf(folder: ListedFolder): Claim | [] {
    if (!folder.isOwn) return [];
    if (folder.specialUse === '\\Inbox') return { folder, use: '\\Inbox', rank: 0 };
    const { flag, source = 'name' } = specialUse(true, folder);
    const use = flag ?? (TRASH_NAMES.test(folder.name) ? '\\Trash' : undefined);
    if (!use || (source !== 'extension' && !isTopLevel(session, folder))) return [];
    // On Gmail, to archive is to leave a message in All Mail alone.
    return { folder, use: session.isGmail && use === '\\All' ? '\\Archive' : use, rank: BEST_FIRST.indexOf(source) };
  }

  const claims = folders
    .flatMap(claimOf)
    .sort(
      (one, other) =>
        one.rank - other.rank ||
        one.folder.parent.length - other.folder.parent.length ||
        one.folder.path.localeCompare(other.folder.path),
    );
  const chosen = new Map<string, string>();
  for (const { use, folder } of claims) if (!chosen.has(use)) chosen.set(use, folder.path);
  const uses = new Map([...chosen].map(([use, path]) => [path, use]));
  return folders.map((folder) => ({ ...folder, specialUse: uses.get(folder.path) }));
}
