import {
  type Account,
  type MailOperationName,
  type OperationContext,
  PosthornError,
  type Scopes,
} from '../../core/plugin-entry.js';
import type { Access } from '../mailserver/vendor.js';

const gmail = (name: string): string => `https://www.googleapis.com/auth/gmail.${name}`;

/** Covers every call, and is the only scope for permanent deletion, SMTP, IMAP and POP3. */
export const FULL = 'https://mail.google.com/';

const ACCESS_SCOPES = { send: gmail('send'), read: gmail('readonly'), manage: gmail('modify'), full: FULL };

const MODIFY = [gmail('modify'), FULL];
const DRAFT = [gmail('compose'), ...MODIFY];
export const SEND = [gmail('send'), ...DRAFT];
export const READ = [gmail('readonly'), ...MODIFY];
export const READ_HEADERS = [...READ, gmail('metadata')];
export const SETTINGS = [...READ, gmail('settings.basic')];
export const PROFILE = [...READ_HEADERS, gmail('compose')];

const USES_SMTP: readonly MailOperationName[] = ['profile', 'send', 'reply', 'replyAll', 'forward', 'sendDraft'];

/** A service account may open IMAP with a scope of its own, but neither SMTP nor POP3. */
export const neededByServers = (operation: MailOperationName, { settings }: Account): Scopes =>
  settings.transport === 'pop3' || USES_SMTP.includes(operation) ? [FULL] : [[FULL, gmail('imap_admin')]];

export const NEEDED: Readonly<Record<MailOperationName, Scopes>> = {
  profile: [],
  send: [SEND],
  reply: [SEND, READ_HEADERS],
  replyAll: [SEND, READ_HEADERS],
  forward: [SEND, READ],
  list: [READ_HEADERS],
  get: [READ_HEADERS],
  attachments: [READ],
  attachment: [READ],
  changes: [READ_HEADERS],
  watch: [READ_HEADERS],
  folders: [[...READ_HEADERS, gmail('labels')]],
  createFolder: [[...MODIFY, gmail('labels')]],
  mark: [MODIFY],
  label: [MODIFY],
  move: [MODIFY],
  trash: [MODIFY],
  delete: [FULL],
  drafts: [[...READ, gmail('compose')]],
  createDraft: [DRAFT],
  updateDraft: [DRAFT],
  sendDraft: [DRAFT],
  deleteDraft: [DRAFT],
};

/** The metadata scope admits `list` and `get`, but not with every input. */
export function requireRead({ account, hasScope }: OperationContext, purpose: string): void {
  if (hasScope(...READ) !== false) return;
  const scope = ACCESS_SCOPES.read;
  throw new PosthornError('scope-missing', `The account "${account.name}" needs the scope ${scope} for ${purpose}`, {
    hint: "Sign in again with that scope, or with 'read' in its access (--access).",
    details: { scopes: [scope] },
  });
}

/** The fewest scopes that give this access. */
export function scopesFor(access: readonly Access[]): string[] {
  if (access.includes('full')) return [FULL];
  if (access.includes('manage')) return [ACCESS_SCOPES.manage];
  return access.map((level) => ACCESS_SCOPES[level]);
}
