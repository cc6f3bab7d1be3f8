import type { FetchMessageObject, FetchQueryObject } from 'imapflow';
import { z } from 'zod';
import type { BackendQuery, MailSummary, Page } from '../../../core/plugin-entry.js';
import { cursorExpired, foreignCursor, readCursor, writeCursor } from '../connection/cursor.js';
import { PAGE_SIZE } from '../connection/limits.js';
import { containsText, matchesHeaders, type Words } from '../connection/matching.js';
import { summarize } from '../connection/summary.js';
import { fetchReadable } from './fetch.js';
import { pathsToSearch } from './folders.js';
import type { ImapSession } from './imap-client.js';
import { parseSearch } from './native.js';
import { previewsOf } from './previews.js';
import { type Candidates, searchFolder } from './search.js';
import { HEADERS, SUMMARY, summaryOf } from './summaries.js';

const HEADERS_AT_ONCE = 500;
const BODIES_AT_ONCE = 20;
// A message's text comes before its files, which need not be downloaded to search it.
const SEARCHED_BYTES = 512 * 1024;

// For each folder that has more, the highest UID that has not been given yet.
const place = z.strictObject({ path: z.string(), validity: z.string(), upTo: z.int().positive() });
const pageCursor = z.strictObject({ folder: z.string(), places: z.array(place) });

interface Queue {
  path: string;
  validity: string;
  /** Highest UID first. */
  matches: { uid: number; time: number }[];
}

/** One page, merged from the folders that the query covers. Within a folder the last to arrive there comes first. */
export async function listPage(session: ImapSession, query: BackendQuery): Promise<Page<MailSummary>> {
  const size = Math.min(query.limit ?? PAGE_SIZE, PAGE_SIZE);
  // A mistake in it is reported even where there is nothing to search.
  if (query.native && !session.isGmail) parseSearch(query.native);
  const resumed = query.cursor === undefined ? undefined : readCursor(query.cursor, pageCursor);
  if (resumed && resumed.folder !== query.folder) throw foreignCursor();
  const starts: { path: string; validity?: string; upTo?: number }[] =
    resumed?.places ?? (await pathsToSearch(session, query.folder)).map((path) => ({ path }));
  // A cursor's next page may come on a connection that has not listed the folders.
  if (resumed && session.isGmail) await pathsToSearch(session, query.folder);

  const queues: Queue[] = [];
  for (const { path, validity: before, upTo } of starts) {
    const mailbox = await session.open(path, 'read').catch((error: unknown) => {
      const refusal = session.refusalOf(error);
      if (query.folder.toLowerCase() !== 'all' || !refusal || !/^(?:not-found|forbidden)$/.test(refusal.code))
        throw error;
      session.warn({ folder: path, error: refusal.message }, 'left out a folder that cannot be opened');
    });
    if (!mailbox) continue;
    const validity = String(mailbox.uidValidity);
    if (before !== undefined && before !== validity) throw cursorExpired();
    const found: Candidates = mailbox.exists === 0 ? { uids: [] } : await searchFolder(session, query, upTo);
    const needsSifting = starts.length > 1 || query.after || query.before || found.unmatched;
    // One more than a page tells whether there is another.
    const matches = needsSifting
      ? await newestMatches(session, found, size + 1, query)
      : found.uids
          .slice(-size - 1)
          .reverse()
          .map((uid) => ({ uid, time: 0 }));
    queues.push({ path, validity, matches });
  }

  const chosen = takeNewest(queues, size);
  const summaries = new Map<string, MailSummary>();
  for (const { path, validity } of queues) {
    const uids = chosen.filter((choice) => choice.path === path).map(({ uid }) => uid);
    if (uids.length === 0) continue;
    const open = session.client.mailbox;
    const mailbox = open && open.path === path ? open : await session.open(path, 'read');
    if (String(mailbox.uidValidity) !== validity) throw cursorExpired();
    const messages = await fetchReadable(session, uids, SUMMARY);
    const previews =
      query.preview &&
      (await previewsOf(
        session,
        messages.map(({ uid }) => uid),
      ));
    for (const message of messages) {
      const summary = await summaryOf({ mailbox, message });
      if (previews) summary.preview = previews.get(message.uid) ?? '';
      summaries.set(`${message.uid} ${path}`, summary);
    }
  }
  const items = chosen.flatMap(({ path, uid }) => summaries.get(`${uid} ${path}`) ?? []);
  const places = queues.flatMap(({ path, validity, matches: [next] }) =>
    next ? [{ path, validity, upTo: next.uid }] : [],
  );
  return { items, cursor: places.length > 0 ? writeCursor({ folder: query.folder, places }) : undefined };
}

async function hasWords({ headers, source = headers }: FetchMessageObject, words: Words): Promise<boolean> {
  if (!source || !matchesHeaders(await summarize(source, { id: '' }), words)) return false;
  return words.text === undefined || containsText(source, words.text);
}

/** The newest candidates that were received within the query's dates, and that have the words still to be matched. */
async function newestMatches(
  session: ImapSession,
  { uids, unmatched }: Candidates,
  count: number,
  { after, before }: BackendQuery,
): Promise<Queue['matches']> {
  const content: FetchQueryObject = unmatched?.text ? { source: { maxLength: SEARCHED_BYTES } } : { headers: HEADERS };
  const atOnce = unmatched?.text ? BODIES_AT_ONCE : HEADERS_AT_ONCE;
  const matches: Queue['matches'] = [];
  let step = Math.min(count, atOnce);
  for (let end = uids.length; end > 0 && matches.length < count; end -= step, step = atOnce) {
    const some = uids.slice(Math.max(0, end - step), end);
    for (const message of await fetchReadable(session, some, { internalDate: true, ...(unmatched && content) })) {
      const time = message.internalDate instanceof Date ? message.internalDate.getTime() : 0;
      const isInRange = (!after || time >= after.getTime()) && (!before || time < before.getTime());
      if (isInRange && (!unmatched || (await hasWords(message, unmatched)))) matches.push({ uid: message.uid, time });
    }
  }
  return matches;
}

function takeNewest(queues: readonly Queue[], count: number): { path: string; uid: number }[] {
  const chosen: { path: string; uid: number }[] = [];
  const timeOf = ({ matches }: Queue): number => matches[0]?.time ?? Number.MIN_SAFE_INTEGER;
  while (chosen.length < count) {
    const [queue] = queues.toSorted((one, other) => timeOf(other) - timeOf(one));
    const next = queue?.matches.shift();
    if (!queue || !next) break;
    chosen.push({ path: queue.path, uid: next.uid });
  }
  return chosen;
}
