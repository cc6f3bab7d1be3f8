import { type MailBackend, type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import { listAttachments, openAttachment } from './attachments.js';
import { updateMany } from './bulk.js';
import { changesSince } from './changes.js';
import { conversation } from './conversation.js';
import { countFolder, deleteFolder, renameFolder } from './folder-actions.js';
import { createFolder, listFolders } from './folders.js';
import { waitForChange } from './idle.js';
import type { Imap } from './imap-client.js';
import { listPage } from './listing.js';
import { label, mark, markAnswered, move, purge } from './message-actions.js';
import { findMessage, STATE, stateOf } from './messages.js';

type Reading = 'list' | 'get' | 'conversation' | 'attachments' | 'attachment' | 'changes' | 'waitForChange';
type Folders = 'folders' | 'folder' | 'createFolder' | 'renameFolder' | 'deleteFolder';
type Changing = 'updateMany' | 'mark' | 'markAnswered' | 'label' | 'move' | 'trash' | 'delete';

/** Reads and organizes mail through IMAP. */
export function imapBackend(imap: Imap): Required<Pick<MailBackend, Reading | Folders | Changing>> {
  // Not retried once the command is out: the old id would be gone, or on a server without MOVE copied twice.
  const moveTo = async (id: string, folder: string, context: OperationContext): Promise<{ id: string }> => ({
    id: await imap.step(context, 'once', (session) => move(session, id, folder)),
  });
  return {
    list: (query, context) => imap.step(context, 'read', (session) => listPage(session, query)),
    async get(id, part, context) {
      const query = { ...STATE, ...(part === 'whole' ? { source: true } : { headers: true }) };
      const found = await imap.step(context, 'read', (session) => findMessage(session, id, 'read', query));
      const raw = found.message.source ?? found.message.headers;
      if (!raw)
        throw new PosthornError('bad-response', 'The IMAP server has the message, but gave none of it', {
          retryable: true,
          affects: 'message',
        });
      return { ...stateOf(found), raw };
    },
    conversation: (id, context) => imap.step(context, 'read', (session) => conversation(session, id)),
    attachments: (id, context) => imap.step(context, 'read', (session) => listAttachments(session, id)),
    attachment: (id, attachmentId, context) => openAttachment(imap, id, attachmentId, context),
    changes: (folder, cursor, context) =>
      imap.step(context, 'read', (session) => changesSince(session, folder, cursor)),
    waitForChange: (folder, cursor, intervalMs, context) =>
      waitForChange(imap, { folder, cursor, intervalMs }, context),
    folders: (context) => imap.step(context, 'read', (session) => listFolders(session)),
    createFolder: (name, context) => imap.step(context, 'idempotent', (session) => createFolder(session, name)),
    folder: (folder, context) => imap.step(context, 'read', (session) => countFolder(session, folder)),
    renameFolder: (folder, name, context) =>
      imap.step(context, 'once', (session) => renameFolder(session, folder, name)),
    deleteFolder: (folder, context) => imap.step(context, 'once', (session) => deleteFolder(session, folder)),
    updateMany: (ids, update, context) => updateMany(imap, ids, update, context),
    mark: (id, marks, context) => imap.step(context, 'idempotent', (session) => mark(session, id, marks)),
    async markAnswered(id, context) {
      // POP3 has no marks.
      if (imap.isSetUp(context)) await imap.step(context, 'idempotent', (session) => markAnswered(session, id));
    },
    label: (id, labels, context) => imap.step(context, 'idempotent', (session) => label(session, id, labels)),
    move: moveTo,
    trash: (id, context) => moveTo(id, 'trash', context),
    async delete(id, context) {
      let seen = false;
      await imap
        .step(context, 'idempotent', async (session) => {
          await findMessage(session, id, 'read');
          seen = true;
          await purge(session, id);
        })
        .catch((error: unknown) => {
          // Gone after a try whose reply was lost, it has been deleted.
          if (!(seen && error instanceof PosthornError && error.code === 'not-found')) throw error;
        });
    },
  };
}
