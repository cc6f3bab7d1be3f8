import type { MailBackend } from '../../../core/plugin-entry.js';
import { checkForRest } from '../limits.js';
import { NEEDED } from '../scopes.js';
import { attachment, attachments } from './attachments.js';
import { drafting } from './drafts.js';
import { changes } from './history.js';
import { messageActions } from './message-actions.js';
import { profile } from './profile.js';
import { get, list } from './reading.js';
import { senders } from './senders.js';
import { confirm, prepare, send } from './sending.js';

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
  attachments,
  attachment,
  changes,
  ...messageActions,
  ...drafting,
};
