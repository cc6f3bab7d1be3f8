import { type MailSummary, type ParsedMail, parseMail } from '../../../core/plugin-entry.js';
import { fetchReadable } from './fetch.js';
import { pathOf } from './folders.js';
import type { ImapSession } from './imap-client.js';
import { idOf } from './messages.js';

const NEWEST = 100;

export type SentCopy = ParsedMail & Pick<MailSummary, 'id'>;

/**
 * Looks in Sent for a message with this header. The newest are read whatever the search says: Gmail and Exchange answer
 * it from an index that lags, and that may not cover the header at all.
 */
export async function findSent(
  session: ImapSession,
  { name, value }: { name: string; value: string },
  reach: 'newest' | 'all',
): Promise<SentCopy | undefined> {
  const path = await pathOf(session, 'sent');
  const mailbox = path === undefined ? undefined : await session.open(path, 'read');
  if (!mailbox?.exists) return undefined;
  const newest = await session.search({ seq: `${Math.max(1, mailbox.exists - NEWEST + 1)}:*` });
  const indexed = reach === 'all' ? await session.search({ header: { [name]: value } }) : [];
  const headers = [name, 'message-id', 'to', 'cc', 'bcc'];
  const rows = await fetchReadable(session, [...new Set([...newest, ...indexed.slice(-NEWEST)])], { headers });
  for (const row of rows.filter(({ headers }) => headers?.includes(value))) {
    const copy = await parseMail(row.headers ?? '');
    const isOurs = copy.headers.some((header) => header.name === name.toLowerCase() && header.value === value);
    if (isOurs) return { ...copy, id: idOf(mailbox, row.uid) };
  }
  return undefined;
}
