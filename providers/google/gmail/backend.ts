import type { MailBackend } from '../../../core/plugin-entry.js';
import { checkForRest } from '../limits.js';
import { NEEDED } from '../scopes.js';
import { attachment, attachments } from './attachments.js';
import { drafting } from './drafts.js';
import { deleteFolder, folder, renameFolder } from './folders.js';
import { changes } from './history.js';
import { messageActions } from './message-actions.js';
import { profile } from './profile.js';
import { conversation, get, list } from './reading.js';
import { senders } from './senders.js';
import { confirm, prepare, send } from './sending.js';
import { updateMany } from './update-many.js';

/** Mail over the Gmail API. It has no `discard`: an upload session that is not used expires by itself. */
export const gmail: MailBackend = {
  scopes: (operation) => NEEDED[operation],
  check: checkForRest,
  profile,
  senders,
  send,
  prepare,
  confirm,
  list,
  get,
  conversation,
  updateMany,
  folder,
  renameFolder,
  deleteFolder,
  attachments,
  attachment,
  changes,
  ...messageActions,
  ...drafting,
};
