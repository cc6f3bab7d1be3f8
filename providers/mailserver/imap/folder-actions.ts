import { type FolderCounts, type MailFolder, PosthornError } from '../../../core/plugin-entry.js';
import { badResponse } from '../connection/failures.js';
import { find, listFolders, NOT_FILED, noFolder, pathFor, roleNamed, showsArchive, titleOf } from './folders.js';
import type { ImapSession } from './imap-client.js';

export async function countFolder(session: ImapSession, wanted: string): Promise<FolderCounts> {
  const folder = await find(session, wanted);
  if (!folder) {
    const role = roleNamed(wanted);
    if (!role) throw noFolder(wanted);
    // It is made when it is first needed, and lists as empty until then.
    return { id: role, name: titleOf(role), role, total: 0, unread: 0 };
  }
  if (showsArchive(session, wanted)) {
    await session.open(folder.id, 'read');
    const total = (await session.search({ gmraw: NOT_FILED })).length;
    return { ...folder, total, unread: (await session.search({ gmraw: NOT_FILED, seen: false })).length };
  }
  const { client } = session;
  // Of the open folder, a server may count only what it has told this connection (RFC 3501 §6.3.10).
  if (client.mailbox && client.mailbox.path === folder.id) await client.noop();
  const { messages, unseen } = await session
    .must(client.status(folder.id, { messages: true, unseen: true }))
    .catch((error: unknown) => {
      throw error instanceof Error && 'code' in error && error.code === 'NotFound' ? noFolder(wanted) : error;
    });
  if (messages === undefined || unseen === undefined)
    throw badResponse(session.connection.endpoint, `gave no counts for ${folder.id}`);
  return { ...folder, total: messages, unread: unseen };
}

/** A folder that may be renamed or deleted, as the server has it now, and the folders inside it. */
async function changeable(session: ImapSession, wanted: string): Promise<{ folder: MailFolder; inside: MailFolder[] }> {
  const all = await listFolders(session);
  const folder = await find(session, wanted);
  const inside = folder ? all.filter(({ name }) => name.startsWith(`${folder.name}/`)) : [];
  const role = folder ? [folder, ...inside].find((one) => one.role)?.role : roleNamed(wanted);
  if (role) {
    throw new PosthornError(
      'invalid-input',
      `${JSON.stringify(wanted)} cannot be renamed or deleted: the mailbox needs its ${role} folder`,
    );
  }
  if (!folder) throw noFolder(wanted);
  // Courier will not rename the open folder, nor one above it.
  await session.open('INBOX', 'read');
  return { folder, inside };
}

export async function renameFolder(session: ImapSession, wanted: string, name: string): Promise<MailFolder> {
  const { folder, inside } = await changeable(session, wanted);
  if (folder.name === name) return folder;
  const taken = await find(session, name);
  if (taken && taken.id !== folder.id)
    throw new PosthornError('invalid-input', `There is already a folder ${JSON.stringify(taken.name)}`);
  if (name.startsWith(`${folder.name}/`))
    throw new PosthornError('invalid-input', `${JSON.stringify(folder.name)} cannot be moved into itself`);
  const { client } = session;
  const { newPath } = await session.write(client.mailboxRename(folder.id, pathFor(session, name)));
  // Many mail programs show only the subscribed folders, and a subscription stays with the old name.
  for (const { id } of [folder, ...inside]) {
    await client.mailboxUnsubscribe(id);
    await client.mailboxSubscribe(newPath + id.slice(folder.id.length));
  }
  return (await listFolders(session)).find(({ id }) => id === newPath) ?? { id: newPath, name };
}

export async function deleteFolder(session: ImapSession, wanted: string): Promise<void> {
  const { folder, inside } = await changeable(session, wanted);
  // Servers differ: some refuse, some keep the folders inside, and some delete them too.
  if (inside.length > 0) {
    throw new PosthornError('invalid-input', `${JSON.stringify(folder.name)} has folders inside it`, {
      hint: 'Delete or move those first.',
    });
  }
  await session.write(session.client.mailboxDelete(folder.id));
  session.folders = undefined;
  await session.client.mailboxUnsubscribe(folder.id);
}
