import { z } from 'zod';
import { PosthornError } from '../../../core/plugin-entry.js';
import { type ApiQuery, MAX_RESULTS } from './api.js';

const PAGE_SIZE = 100;
const ANCHORS = 5;
const MAX_EMPTY_PAGES = 100;
const CURSOR_PREFIX = 'at.';

/** A message or a draft, as Gmail lists it. A draft's message gets a new id, and a new place, when it is changed. */
export interface Listed {
  id: string;
  messageId: string;
}

/** The messages or drafts that a query selects. */
export interface GmailList {
  request(paging: ApiQuery): Promise<{ listed: Listed[]; nextPageToken: string | undefined }>;
  /** When an item was received, unless it is gone. */
  dateOf(id: string): Promise<number | undefined>;
}

/**
 * Google does not say whether a page token is an offset, which shifts as the caller moves messages out of the list. So
 * a cursor names the first messages that were not given yet, and the token only tells where to look for them first.
 */
const positionSchema = z.object({
  token: z.string().optional(),
  anchors: z.array(z.string()),
  /** When the last message given was received, in case every anchor leaves the list. */
  date: z.number().optional(),
});
type Position = z.infer<typeof positionSchema>;

interface Entry extends Listed {
  /** The token of the request that listed it. */
  token: string | undefined;
}

interface IdPage {
  ids: string[];
  /** The cursor of the next page, given when this one's last message was received. */
  cursorAfter(date: number | undefined): string | undefined;
}

/** The ids of one page, whatever became of the messages on earlier pages. */
export async function pageOfIds(
  list: GmailList,
  { limit = PAGE_SIZE, cursor }: { limit?: number | undefined; cursor?: string | undefined },
): Promise<IdPage> {
  const size = Math.min(limit, PAGE_SIZE);
  const position = positionOf(cursor);
  const { scan, start } =
    position.anchors.length > 0
      ? await resume(list, position)
      : { scan: new Scan(list, position.token, size + ANCHORS), start: 0 };
  while (!scan.ended && scan.entries.length <= start + size) await scan.more();
  const ahead = scan.entries.slice(start + size, start + size + ANCHORS);
  return {
    ids: scan.entries.slice(start, start + size).map(({ id }) => id),
    cursorAfter(date = position.date) {
      if (!ahead[0]) return undefined;
      const next: Position = { token: ahead[0].token, anchors: ahead.map(({ messageId }) => messageId), date };
      return CURSOR_PREFIX + Buffer.from(JSON.stringify(next)).toString('base64url');
    },
  };
}

function positionOf(cursor: string | undefined): Position {
  // Version 1 gave Gmail's page token as the cursor.
  if (!cursor?.startsWith(CURSOR_PREFIX)) return { token: cursor, anchors: [] };
  try {
    return positionSchema.parse(JSON.parse(Buffer.from(cursor.slice(CURSOR_PREFIX.length), 'base64url').toString()));
  } catch {
    throw new PosthornError('invalid-input', "cursor is not one of Gmail's", {
      hint: 'Take it from an earlier page of the same query.',
    });
  }
}

async function resume(list: GmailList, { token, anchors, date }: Position): Promise<{ scan: Scan; start: number }> {
  if (token !== undefined) {
    const scan = new Scan(list, token, MAX_RESULTS);
    // Only the first anchor will do here: the ones before a later anchor may have shifted to an earlier page.
    const start = (await scan.more()).findIndex(({ messageId }) => messageId === anchors[0]);
    if (start >= 0) return { scan, start };
  }
  const scan = new Scan(list, undefined, MAX_RESULTS);
  while (!scan.ended) {
    const before = scan.entries.length;
    const index = (await scan.more()).findIndex(({ messageId }) => anchors.includes(messageId));
    if (index >= 0) return { scan, start: before + index };
  }
  return { scan, start: date === undefined ? 0 : await firstBefore(list, scan.entries, date) };
}

/** A binary search of a list that has the newest first. */
async function firstBefore(list: GmailList, entries: readonly Entry[], date: number): Promise<number> {
  let [low, high] = [0, entries.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (((await list.dateOf(entries[middle]?.id ?? '')) ?? 0) < date) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** A list's ids from one token on, as far as they have been asked for. */
class Scan {
  readonly entries: Entry[] = [];
  ended = false;
  readonly #list: GmailList;
  readonly #maxResults: number;
  readonly #ids = new Set<string>();
  #token: string | undefined;
  #emptyPages = 0;

  constructor(list: GmailList, token: string | undefined, maxResults: number) {
    this.#list = list;
    this.#token = token;
    this.#maxResults = maxResults;
  }

  /** Makes the next request, and returns the entries that it added. */
  async more(): Promise<Entry[]> {
    const token = this.#token;
    const { listed, nextPageToken } = await this.#list.request({ maxResults: this.#maxResults, pageToken: token });
    const added = listed.filter(({ id }) => !this.#ids.has(id)).map((entry) => ({ ...entry, token }));
    for (const entry of added) {
      this.#ids.add(entry.id);
      this.entries.push(entry);
    }
    this.#token = nextPageToken;
    this.ended = !nextPageToken;
    this.#emptyPages = added.length === 0 ? this.#emptyPages + 1 : 0;
    if (this.#emptyPages < MAX_EMPTY_PAGES) return added;
    throw new PosthornError('bad-response', 'The list does not end: Gmail keeps giving the same or empty pages', {
      hint: 'Narrow the query, or retry later.',
    });
  }
}
