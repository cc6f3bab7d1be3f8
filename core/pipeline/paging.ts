import { PosthornError } from '../errors/posthorn-error.js';
import type { Page } from '../plugin/operation.js';

// Graph and X do send empty pages before the end, but not this many in a row.
const MAX_EMPTY_PAGES = 100;

/** Walks a list, fetching a page only when its first item is wanted. It ends even if the service never does. */
export async function* walkPages(
  fetchPage: (position: { cursor?: string; limit?: number }) => Promise<Page<unknown>>,
  limit: number | undefined,
): AsyncGenerator<unknown> {
  const seen = new Set<string>();
  let remaining = limit ?? Number.POSITIVE_INFINITY;
  let emptyPages = 0;
  for (let position = {}; ; ) {
    const { items, cursor } = await fetchPage(position);
    yield* items.slice(0, remaining);
    remaining -= items.length;
    if (cursor === undefined || remaining <= 0) return;
    emptyPages = items.length === 0 ? emptyPages + 1 : 0;
    if (seen.has(cursor) || emptyPages >= MAX_EMPTY_PAGES) {
      throw new PosthornError(
        'bad-response',
        'The list does not end: the service keeps giving the same or empty pages',
        {
          hint: 'Narrow the query, or try again later.',
        },
      );
    }
    seen.add(cursor);
    position = limit === undefined ? { cursor } : { cursor, limit: remaining };
  }
}
