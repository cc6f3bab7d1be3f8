import { z } from 'zod';
import {
  type BackendQuery,
  type MailSummary,
  type OperationContext,
  type Page,
  PosthornError,
} from '../../../core/plugin-entry.js';
import { READ } from '../scopes.js';
import { may, scopeMissing } from './api.js';
import { withImmutableIds } from './immutable-ids.js';
import { fieldsFor } from './message.js';
import { fromCursor, keyOf, keysSchema, toCursor } from './paging.js';
import { messagesUrl, offsetCursorSchema, PAGE_SIZE, summaryPages } from './summaries.js';

const MAX_RESULTS = 1000;
const DAY_MS = 86_400_000;

/**
 * Results shift when the caller moves what it has seen, and KQL has no time of day to go on from. So each page runs the
 * search again, and leaves out what has been given.
 */
const givenCursorSchema = z.object({
  format: z.literal(3),
  folder: z.string(),
  given: keysSchema,
  /** What is received later, such as the caller's own replies, is no part of this search. */
  until: z.number(),
});
const cursorSchema = z.union([givenCursorSchema, offsetCursorSchema]);

export async function search(
  query: BackendQuery,
  context: OperationContext,
  openFolder: () => Promise<string>,
): Promise<Page<MailSummary>> {
  if (may(context, READ) === false) throw scopeMissing(context.account, 'read', 'A search with to, text or native');
  const position = query.cursor ? fromCursor(query.cursor, cursorSchema) : undefined;
  const folder = position?.folder ?? (await openFolder());
  const resumed = position?.format === 3 ? position : undefined;
  const offset = position?.format === 1 ? position.seen + position.skip : 0;
  const given = new Set(resumed?.given);
  // Pages double in size, so that a whole search is read less than three times over.
  const size = Math.min(query.limit ?? MAX_RESULTS, Math.max(PAGE_SIZE, given.size + offset));
  const $top = Math.min(given.size + offset + size, PAGE_SIZE);
  const request = { url: messagesUrl(folder), query: { $search: searchOf(query), $select: fieldsFor(query), $top } };

  const items: MailSummary[] = [];
  const withCursor = (): Page<MailSummary> => {
    const newest = Math.max(context.clock.now(), ...items.map(({ receivedAt }) => receivedAt?.getTime() ?? 0));
    return { items, cursor: toCursor({ format: 3, folder, given: [...given], until: resumed?.until ?? newest }) };
  };
  let read = 0;
  for await (const page of summaryPages(context, request)) {
    for (const message of await withImmutableIds(context, page.items)) {
      const key = keyOf(message.id);
      const isLate = resumed !== undefined && (message.receivedAt?.getTime() ?? 0) > resumed.until;
      if (read++ < offset) given.add(key);
      if (given.has(key) || isLate || !matches(message, query)) continue;
      if (given.size >= MAX_RESULTS && items.length === 0) throw tooMany();
      if (items.length >= size || given.size >= MAX_RESULTS) return withCursor();
      given.add(key);
      items.push(message);
    }
    if (items.length >= size && !page.isLast) return withCursor();
  }
  if (read < MAX_RESULTS) return { items };
  if (items.length === 0) throw tooMany();
  return withCursor();
}

const tooMany = (): PosthornError =>
  new PosthornError('too-large', `Graph ends a search after ${MAX_RESULTS} messages`, {
    hint: 'Search again, with before set to the time of the last message.',
  });

/** Quotation marks would end a KQL phrase, and the index ignores punctuation anyway. */
function wordsOf(text: string): string[] {
  const words = text.split(/["\\\u201c-\u201f\uff02\s]+/).filter(Boolean);
  if (words.length > 0) return words;
  throw new PosthornError('invalid-input', `Graph cannot search for ${JSON.stringify(text)}`, {
    hint: 'Give at least one word.',
  });
}

function searchOf({ from, to, subject, text, after, before, native }: BackendQuery): string {
  // KQL knows only days, in a zone that it does not tell, so these bounds are wide and `matches` trims them.
  const day = (date: Date, margin: number): string =>
    new Date(date.getTime() + margin * DAY_MS).toISOString().slice(0, 10);
  const terms = [
    ...Object.entries({ from, recipients: to, subject }).map(
      ([field, value]) => value && `${field}:"${wordsOf(value).join(' ')}"`,
    ),
    ...(text ? wordsOf(text).map((word) => `"${word}"`) : []),
    after && `received>=${day(after, -1)}`,
    before && `received<=${day(before, 1)}`,
  ].filter(Boolean);
  if (native) terms.push(terms.length > 0 ? `(${native})` : native);
  return `"${terms.join(' AND ').replace(/["\\]/g, '\\$&')}"`;
}

const matches = (item: MailSummary, { unread, flagged, after, before }: BackendQuery): boolean =>
  (unread ?? item.unread) === item.unread &&
  (flagged ?? item.flagged) === item.flagged &&
  !(item.receivedAt && ((after && item.receivedAt < after) || (before && item.receivedAt >= before)));
