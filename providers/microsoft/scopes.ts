import type { MailOperationName, OperationContext } from '../../core/plugin-entry.js';
import type { Access, MailServers } from '../mailserver/vendor.js';

const SEND = ['Mail.Send'];
export const WRITE = ['Mail.ReadWrite'];
export const READ = ['Mail.Read', ...WRITE];
export const LIST = [...READ, 'Mail.ReadBasic'];

const NEEDED: Readonly<Record<MailOperationName, readonly (readonly string[])[]>> = {
  profile: [],
  send: [SEND],
  reply: [SEND, READ],
  replyAll: [SEND, READ],
  forward: [SEND, READ],
  list: [LIST],
  get: [READ],
  attachments: [READ],
  attachment: [READ],
  changes: [LIST],
  watch: [LIST],
  folders: [LIST],
  createFolder: [WRITE],
  mark: [WRITE],
  label: [WRITE],
  move: [WRITE],
  trash: [WRITE],
  delete: [WRITE],
  drafts: [LIST],
  createDraft: [WRITE],
  updateDraft: [WRITE],
  sendDraft: [SEND, READ],
  deleteDraft: [WRITE],
};

/** A `.Shared` scope covers the user's own mailbox too. Only it reaches another's. */
export const forMailbox = (scopes: readonly string[], shared: boolean): string[] => [
  ...(shared ? [] : scopes),
  ...scopes.map((scope) => `${scope}.Shared`),
];

export const graphNeeds = (operation: MailOperationName, shared: boolean): string[][] =>
  NEEDED[operation].map((anyOf) => forMailbox(anyOf, shared));

const manages = (access: readonly Access[]): boolean => access.includes('manage') || access.includes('full');

/** The fewest of Graph's scopes that give this access. */
export function graphScopes(access: readonly Access[], shared: boolean): string[] {
  const wanted = manages(access) ? [SEND, WRITE] : access.map((level) => (level === 'send' ? SEND : READ));
  return wanted.flatMap((anyOf) => forMailbox(anyOf, shared).slice(0, 1));
}

const SMTP = 'SMTP.Send';
const readingScope = (pop3: boolean): string => `${pop3 ? 'POP' : 'IMAP'}.AccessAsUser.All`;

/** The same for SMTP with IMAP or POP3, less the resource in front. */
export const protocolScopes = (access: readonly Access[], pop3: boolean): string[] => [
  ...(manages(access) || access.includes('send') ? [SMTP] : []),
  ...(manages(access) || access.includes('read') ? [readingScope(pop3)] : []),
];

export const protocolNeeds = (operation: MailOperationName, pop3: boolean): string[] =>
  NEEDED[operation].map((anyOf) => (anyOf === SEND ? SMTP : readingScope(pop3)));

/** Leaves out the servers that are known to refuse the account's token. */
export function grantedServers(context: OperationContext, { smtp, imap, pop3, ...rest }: MailServers): MailServers {
  const allows = (scope: string): boolean => context.hasScope(scope) !== false;
  return {
    ...rest,
    ...(allows(SMTP) && { smtp }),
    ...(allows(readingScope(false)) && { imap }),
    ...(allows(readingScope(true)) && { pop3 }),
  };
}
