import type { Account, MailBackend, MailOperationName, OperationContext } from '../../core/plugin-entry.js';
import { onSession, type PooledSession } from './connection/pool.js';
import { type Endpoint, endpointOf, type MailServers, type Protocol, type ServersOf } from './connection/servers.js';
import { draftsBackend } from './drafts.js';
import { imapBackend } from './imap/backend.js';
import { Imap, ImapSession } from './imap/imap-client.js';
import { pop3Backend } from './pop3/backend.js';
import { Pop3Session } from './pop3/pop3-client.js';
import { Sender } from './sending.js';
import { readHandle } from './smtp/progress.js';
import { SmtpSession } from './smtp/smtp-client.js';

const REPLYING = ['reply', 'replyAll', 'forward'];
const SENDING = ['send', 'sendDraft', ...REPLYING];
const READING = ['list', 'get', 'attachments', 'attachment', 'delete', 'changes', 'watch', ...REPLYING];

const SESSIONS: readonly [Protocol, new (endpoint: Endpoint) => PooledSession][] = [
  ['smtp', SmtpSession],
  ['imap', ImapSession],
  ['pop3', Pop3Session],
];

function whyUnsupported(operation: MailOperationName, { smtp, imap, pop3 }: MailServers): string | undefined {
  if (SENDING.includes(operation) && !smtp) return 'it has no SMTP server';
  if (imap || operation === 'send' || operation === 'profile') return undefined;
  if (READING.includes(operation)) return pop3 ? undefined : 'it has no IMAP or POP3 server';
  return pop3 ? 'POP3 has no folders, marks or drafts, and it has no IMAP server' : 'it has no IMAP server';
}

/** Mail through SMTP, IMAP and POP3. Nodemailer and imapflow are loaded with the first connection that needs them. */
export function serverBackend(serversOf: ServersOf): MailBackend & Required<Pick<MailBackend, 'profile'>> {
  const imap = new Imap(serversOf);
  const sender = new Sender(serversOf, imap);
  const viaImap = imapBackend(imap);
  const viaPop3 = pop3Backend(serversOf);
  const reader = ({ account }: { account: Account }): typeof viaPop3 => (serversOf(account).imap ? viaImap : viaPop3);

  /** These protocols do not tell the address, so this logs in to each server to show that it is accepted. */
  async function profile(context: OperationContext): Promise<{ address: string }> {
    const { account } = context;
    const servers = serversOf(account);
    for (const [protocol, type] of SESSIONS) {
      if (!servers[protocol] || (protocol === 'pop3' && servers.imap)) continue;
      await onSession(context, { type, endpoint: endpointOf(servers, protocol, account) }, 'read', async () => {});
    }
    return { address: sender.addressOf(account) ?? servers.user ?? '' };
  }

  return {
    ...viaImap,
    ...draftsBackend(imap, sender),
    unsupported: (operation, account) => whyUnsupported(operation, serversOf(account)),
    addressOf: (account) => sender.addressOf(account),
    nameOf: (account) => serversOf(account).displayName,
    senders: async ({ account }) => sender.sendersOf(account),
    profile,
    send: (message, context) => sender.send(message, context, readHandle(context.handle)),
    prepare: (message, context) => sender.prepare(message, context),
    confirm: (context) => sender.confirm(context, readHandle(context.handle)),
    list: (query, context) => reader(context).list(query, context),
    get: (id, part, context) => reader(context).get(id, part, context),
    attachments: (id, context) => reader(context).attachments(id, context),
    attachment: (id, attachmentId, context) => reader(context).attachment(id, attachmentId, context),
    delete: (id, context) => reader(context).delete(id, context),
    changes: (folder, cursor, context) => reader(context).changes(folder, cursor, context),
    waitForChange: (folder, cursor, intervalMs, context) =>
      reader(context) === viaImap
        ? viaImap.waitForChange(folder, cursor, intervalMs, context)
        : context.clock.sleep(intervalMs, { signal: context.signal }),
  };
}
