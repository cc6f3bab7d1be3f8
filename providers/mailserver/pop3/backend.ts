import { Readable } from 'node:stream';
import { z } from 'zod';
import {
  type BackendQuery,
  type MailBackend,
  type MailChange,
  type MailSummary,
  type OperationContext,
  type Page,
  type ParsedMail,
  PosthornError,
  parseMail,
} from '../../../core/plugin-entry.js';
import { readCursor, writeCursor } from '../connection/cursor.js';
import { attachmentNotFound, messageNotFound } from '../connection/failures.js';
import { PAGE_SIZE } from '../connection/limits.js';
import { containsText, matchesHeaders } from '../connection/matching.js';
import { onSession } from '../connection/pool.js';
import { endpointOf, type ServersOf } from '../connection/servers.js';
import { summarize } from '../connection/summary.js';
import { Pop3Session } from './pop3-client.js';

// Enough to get past the styles at the start of most HTML.
const PREVIEW_LINES = 400;

const pageCursor = z.strictObject({ next: z.string(), index: z.int().nonnegative() });
const changesCursor = z.strictObject({ ids: z.array(z.string()) });

type Pop3Backend = Required<Pick<MailBackend, 'list' | 'get' | 'attachments' | 'attachment' | 'delete' | 'changes'>>;

/** Reading through POP3, which has one folder, no marks and no search of its own. */
export function pop3Backend(serversOf: ServersOf): Pop3Backend {
  /** With `id`, a session that is still open will do if it knows that message. Only a new one sees new mail. */
  function step<T>(
    context: OperationContext,
    id: string | undefined,
    work: (session: Pop3Session) => Promise<T>,
  ): Promise<T> {
    const endpoint = endpointOf(serversOf(context.account), 'pop3', context.account);
    const suits = (session: Pop3Session): boolean => id !== undefined && session.numbers.has(id);
    return onSession(context, { type: Pop3Session, endpoint, suits }, 'idempotent', (session, signal) =>
      session.connection.during(signal, () => work(session)),
    );
  }

  async function read(id: string, part: 'headers' | 'whole', context: OperationContext): Promise<Buffer> {
    const raw = await step(context, id, (session) => session.read(id, part));
    if (!raw) throw messageNotFound(id);
    return raw;
  }

  const filesOf = async (id: string, context: OperationContext): Promise<ParsedMail['attachments']> =>
    (await parseMail(await read(id, 'whole', context))).attachments;

  return {
    async list(query, context) {
      refuseFolder(query.folder);
      const unsupportedTerms = (['unread', 'flagged', 'native'] as const).filter((term) => query[term] !== undefined);
      if (unsupportedTerms.length > 0) throw unsupported(`search by ${unsupportedTerms.join(' or ')}`);
      return step(context, undefined, (session) => listPage(session, query, context));
    },
    async get(id, part, context) {
      const raw = await read(id, part, context);
      return { id, receivedAt: await receivedAt(raw), raw };
    },
    attachments: async (id, context) =>
      (await filesOf(id, context)).map(({ content, ...facts }, index) => ({
        id: String(index + 1),
        ...facts,
        size: content.length,
      })),
    async attachment(id, attachmentId, context) {
      const file = (await filesOf(id, context)).find((_, index) => String(index + 1) === attachmentId);
      if (!file) throw attachmentNotFound(attachmentId);
      const content = Readable.from([file.content], { objectMode: false });
      return { filename: file.filename, contentType: file.contentType, content };
    },
    async delete(id, context) {
      let copiesBefore: number | undefined;
      await step(context, undefined, async (session) => {
        // With one fewer after a try whose reply was lost, it has been deleted, and its id may now be another's.
        if (copiesBefore !== undefined && session.copiesOf(id) < copiesBefore) return;
        const number = session.numbers.get(id);
        if (number === undefined) throw messageNotFound(id);
        copiesBefore = session.copiesOf(id);
        await session.delete(number);
      });
    },
    async changes(folder, cursor, context) {
      refuseFolder(folder);
      const known = cursor === undefined ? undefined : new Set(readCursor(cursor, changesCursor).ids);
      const numbers = await step(context, undefined, async (session) => session.numbers);
      const ids = [...numbers.keys()];
      const changes: MailChange[] = [
        ...[...(known ?? [])].filter((id) => !numbers.has(id)).map((id) => ({ type: 'removed' as const, id })),
        ...ids.filter((id) => known?.has(id) === false).map((id) => ({ type: 'added' as const, id })),
      ];
      return { changes, cursor: writeCursor({ ids }), more: false };
    },
  };
}

const unsupported = (what: string): PosthornError =>
  new PosthornError('unsupported', `POP3 has no ${what}`, { hint: 'Give the account an imap server.' });

function refuseFolder(folder: string): void {
  if (!/^(?:inbox|all)$/i.test(folder)) throw unsupported(`folder ${JSON.stringify(folder)}, only the inbox`);
}

async function listPage(
  session: Pop3Session,
  query: BackendQuery,
  { logger, account }: OperationContext,
): Promise<Page<MailSummary>> {
  const ids = [...session.numbers.keys()];
  let end = ids.length;
  if (query.cursor !== undefined) {
    const { next, index } = readCursor(query.cursor, pageCursor);
    end = ids.indexOf(next) + 1 || index;
  }
  const size = Math.min(query.limit ?? PAGE_SIZE, PAGE_SIZE);
  const items: MailSummary[] = [];
  for (const [index, id] of [...ids.slice(0, end).entries()].reverse()) {
    if (items.length === size) return { items, cursor: writeCursor({ next: id, index }) };
    const raw = await session.read(id, 'headers');
    const summary = raw && (await summarize(raw, { id, receivedAt: await receivedAt(raw) }));
    if (!summary) logger.warn({ account: account.name, id }, 'left out a message that cannot be read');
    else if (await matches(session, summary, query))
      items.push(query.preview ? { ...summary, preview: await previewOf(session, id) } : summary);
  }
  return { items };
}

async function previewOf(session: Pop3Session, id: string): Promise<string> {
  const start = await session.read(id, 'headers', PREVIEW_LINES);
  // A message past the parser's limits must hide no other.
  return (await parseMail(start ?? '').catch(() => undefined))?.plainText ?? '';
}

async function matches(session: Pop3Session, summary: MailSummary, query: BackendQuery): Promise<boolean> {
  const { id, receivedAt } = summary;
  const { after, before, text } = query;
  if (after && !(receivedAt && receivedAt >= after)) return false;
  if (before && !(receivedAt && receivedAt < before)) return false;
  if (!matchesHeaders(summary, query)) return false;
  if (text === undefined) return true;
  const raw = await session.read(id, 'whole');
  return raw !== undefined && containsText(raw, text);
}

/** POP3 keeps no date. The last server's Received header has one; failing that, the sender's Date must do. */
async function receivedAt(raw: Buffer): Promise<Date | undefined> {
  const [head = ''] = raw.toString('latin1', 0, 64 * 1024).split(/\r?\n\r?\n/, 1);
  const unfolded = head.replace(/\r?\n[ \t]/g, ' ');
  for (const header of [/^Received:.*;(.*)/im, /^Date:(.*)/im]) {
    const { date } = await parseMail(`Date: ${header.exec(unfolded)?.[1] ?? ''}\r\n\r\n`);
    if (date) return date;
  }
  return undefined;
}
