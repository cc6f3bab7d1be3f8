import { z } from 'zod';
import type { BackendQuery, MailSummary, OperationContext, Page } from '../../../core/plugin-entry.js';
import { READ } from '../scopes.js';
import { literal, may, scopeMissing } from './api.js';
import { folderId } from './folders.js';
import { fieldsFor } from './message.js';
import { fromCursor, keyOf, keysSchema, ownLink, toCursor } from './paging.js';
import { search } from './search.js';
import { messagesUrl, offsetCursorSchema, PAGE_SIZE, summaryPages } from './summaries.js';

/** Asked for beyond a page, to see in the same request where the second of its last message ends. */
const LOOK_AHEAD = 20;
const SECOND_MS = 1000;

/**
 * Graph's own links count from the top of the list, which shifts when the caller moves or marks what it has seen. So a
 * list goes on from the time of its last message, which Graph returns in whole seconds.
 */
const timeCursorSchema = z.object({
  format: z.literal(2),
  /** The folder's id, so that its name is looked up only once. */
  folder: z.string(),
  second: z.int().min(-1e12).max(1e12),
  /** The messages of that second that are still to be given. */
  pending: keysSchema,
});
const cursorSchema = z.union([timeCursorSchema, offsetCursorSchema]);
type Position = z.infer<typeof cursorSchema>;

interface Entry {
  message: MailSummary;
  second: number;
}

export async function list(query: BackendQuery, context: OperationContext): Promise<Page<MailSummary>> {
  const { limit, cursor, from } = query;
  if (query.preview && may(context, READ) === false)
    throw scopeMissing(context.account, 'read', 'A list with previews');
  const openFolder = async (): Promise<string> =>
    query.folder.toLowerCase() === 'all' ? '' : folderId(context, query.folder);
  // `$filter` cannot look at recipients or bodies, and `$search` cannot be joined with it.
  if (query.to || query.text || query.native) return search(query, context, openFolder);
  const position: Position = cursor
    ? fromCursor(cursor, cursorSchema)
    : { format: 1, folder: await openFolder(), skip: 0, seen: 0 };
  const { entries, more } = await readOn(query, context, position);
  const given = entries.slice(0, limit);
  const items = given.map(({ message }) => message).filter((message) => !hasLongerAddress(message, from));
  const last = given.at(-1);
  if (!last || (!more && given.length === entries.length)) return { items };
  const givenKeys = new Set(given.map(({ message }) => keyOf(message.id)));
  const ofLastSecond =
    position.format === 2 && position.second === last.second
      ? position.pending
      : entries.filter(({ second }) => second === last.second).map(({ message }) => keyOf(message.id));
  const pending = ofLastSecond.filter((key) => !givenKeys.has(key));
  return { items, cursor: toCursor({ format: 2, folder: position.folder, second: last.second, pending }) };
}

/** The next page's messages, and all the others that share a second with the last of them. */
async function readOn(
  query: BackendQuery,
  context: OperationContext,
  position: Position,
): Promise<{ entries: Entry[]; more: boolean }> {
  const size = Math.min(query.limit ?? PAGE_SIZE, PAGE_SIZE);
  const url = messagesUrl(position.folder);
  const resumed = position.format === 2 ? position : undefined;
  const pending = new Set(resumed?.pending);
  const end = resumed && new Date((resumed.second + Math.min(1, pending.size)) * SECOND_MS);
  const top = (pending.size > 0 ? PAGE_SIZE : size) + LOOK_AHEAD;
  const first = {
    $filter: filterOf(query, end),
    $orderby: 'receivedDateTime desc',
    $select: fieldsFor(query),
    $top: top,
  };
  const request =
    position.format === 1 && position.link
      ? { url: ownLink(context.account, position.link, url) }
      : { url, query: first };

  const entries: Entry[] = [];
  const ids = new Set<string>();
  let skip = position.format === 1 ? position.skip : 0;
  let second = resumed?.second ?? Math.floor(context.clock.now() / SECOND_MS);
  for await (const { items } of summaryPages(context, request)) {
    for (const { changeKey: _, ...message } of items) {
      // A message whose time cannot be read keeps its place after the one before it.
      if (message.receivedAt) second = Math.floor(message.receivedAt.getTime() / SECOND_MS);
      const isGiven = resumed !== undefined && second >= resumed.second && !pending.has(keyOf(message.id));
      if (skip-- > 0 || isGiven || ids.has(message.id)) continue;
      const last = entries[size - 1];
      if (last && (second !== last.second || second === resumed?.second)) return { entries, more: true };
      ids.add(message.id);
      entries.push({ message, second });
    }
  }
  return { entries, more: false };
}

const isAddress = (text: string): boolean => /^[^\s@]+@[^\s@]+\.[^\s@.]+$/.test(text);

/** `eq` is reported to miss senders of the same tenant, whom `startswith` finds. */
function senderClause(from: string): string {
  const [address, name, value] = ['from/emailAddress/address', 'from/emailAddress/name', literal(from)];
  return isAddress(from)
    ? `(${address} eq ${value} or startswith(${address},${value}))`
    : `(contains(${address},${value}) or contains(${name},${value}))`;
}

/** What `startswith` finds in excess, such as ada@example.com.au for ada@example.com. */
function hasLongerAddress(message: MailSummary, from = ''): boolean {
  const address = message.from?.address.toLowerCase() ?? '';
  return isAddress(from) && address.length > from.length && address.startsWith(from.toLowerCase());
}

function filterOf({ from, subject, unread, flagged, after, before }: BackendQuery, end?: Date): string | undefined {
  const upTo = end && !(before && before < end) ? end : before;
  const times = [
    after && `receivedDateTime ge ${after.toISOString()}`,
    upTo && `receivedDateTime lt ${upTo.toISOString()}`,
  ].filter(Boolean);
  const others = [
    from && senderClause(from),
    subject && `contains(subject,${literal(subject)})`,
    unread !== undefined && `isRead eq ${!unread}`,
    flagged !== undefined && `flag/flagStatus ${flagged ? 'eq' : 'ne'} 'flagged'`,
  ].filter(Boolean);
  // The field of `$orderby` must open the filter, or Graph answers InefficientFilter.
  if (times.length === 0 && others.length > 0) times.push('receivedDateTime ge 1900-01-01T00:00:00Z');
  return [...times, ...others].join(' and ') || undefined;
}
