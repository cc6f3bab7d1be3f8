import type { MailBackend } from '../../../core/plugin-entry.js';
import { graphNeeds } from '../scopes.js';
import { addressOf, isShared } from './api.js';
import { updateMany } from './bulk-update.js';
import { conversation } from './conversation.js';
import { changes } from './delta.js';
import { drafting } from './drafting.js';
import { folderActions } from './folder-actions.js';
import { profile, senders } from './identity.js';
import { check } from './limits.js';
import { list } from './listing.js';
import { messageActions } from './message-actions.js';
import { reading } from './reading.js';
import { confirm, discard, prepare, send } from './sending.js';

/** Mail over Microsoft Graph. */
export const graph: MailBackend = {
  scopes: (operation, account) => graphNeeds(operation, isShared(account)),
  addressOf,
  profile,
  senders,
  check,
  send,
  prepare,
  confirm,
  discard,
  list,
  conversation,
  changes,
  updateMany,
  ...folderActions,
  ...reading,
  ...messageActions,
  ...drafting,
};
