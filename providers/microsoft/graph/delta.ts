import { z } from 'zod';
import { type MailChange, type MailChanges, type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import { EXPIRED, restated } from '../errors.js';
import { hasStatus, path } from './api.js';
import { folderId } from './folders.js';
import { time } from './message.js';
import { fetchPage, fromCursor, type GraphPage, keyOf, ownLink, pagesOf, toCursor } from './paging.js';

const PAGE_SIZE = 500;
const REMEMBERED = 100;

const entrySchema = z.object({ id: z.string(), receivedDateTime: time, '@removed': z.unknown().optional() });
type Entry = z.infer<typeof entrySchema>;

const cursorSchema = z.object({
  format: z.literal(1),
  folder: z.string(),
  link: z.string(),
  /** A later link for the same state, from a poll that found nothing. */
  spare: z.string().optional(),
  /** Whether `link` leads to a further page of one round. */
  midRound: z.boolean().optional(),
  /** The newest messages in the folder: a hash of the id, and when each was received. */
  newest: z.array(z.tuple([z.string(), z.number()])).max(REMEMBERED),
  /** A message received before this is taken to have been in the folder when the round began. */
  floor: z.number().nullable(),
  /** What `floor` becomes when the round ends. */
  nextFloor: z.number().optional(),
});
type Cursor = z.infer<typeof cursorSchema>;
type Seen = Pick<Cursor, 'newest' | 'floor' | 'nextFloor'>;

/** Delta does not say whether a message is new or changed, so the cursor remembers the newest ones. */
class SeenIds {
  readonly #newest: Map<string, number>;
  readonly #floor: number | null;
  #nextFloor: number | undefined;

  constructor({ newest, floor, nextFloor }: Seen) {
    this.#newest = new Map(newest);
    this.#floor = floor;
    this.#nextFloor = nextFloor;
  }

  note({ id, receivedDateTime, '@removed': removed }: Entry): MailChange {
    const key = keyOf(id);
    if (removed) {
      this.#newest.delete(key);
      return { type: 'removed', id };
    }
    // A change of a mark may come with no other field.
    const at = receivedDateTime?.getTime();
    if (at === undefined || this.#newest.has(key) || (this.#floor !== null && at < this.#floor)) {
      return { type: 'updated', id };
    }
    this.#newest.set(key, at);
    return { type: 'added', id };
  }

  /** A round's pages are not in order of arrival, so the floor stays put while there are `more` of them. */
  trimmed(more: boolean): Seen {
    const sorted = [...this.#newest].sort(([, one], [, other]) => other - one);
    for (const [key] of sorted.slice(REMEMBERED)) this.#newest.delete(key);
    const newest = sorted.slice(0, REMEMBERED);
    if (sorted.length > REMEMBERED) this.#nextFloor = Math.min(...newest.map(([, at]) => at));
    if (more || this.#nextFloor === undefined) return { newest, floor: this.#floor, nextFloor: this.#nextFloor };
    // Mail that is dated in the future must not hide what comes next, which Graph dates in whole seconds.
    return { newest, floor: Math.min(this.#nextFloor, Math.floor(Date.now() / 1000) * 1000) };
  }
}

/** Release 1 raised the floor at every page, so in the middle of a round its floor says nothing about what is new. */
function readCursor(cursor: string): Cursor {
  const state = fromCursor(cursor, cursorSchema);
  if (state.midRound !== undefined || !/[?&](\$|%24)skiptoken=/i.test(state.link)) return state;
  return { ...state, midRound: true, floor: null, nextFloor: state.floor ?? undefined };
}

const deltaUrl = (folder: string): string => path`/mailFolders/${folder}/messages/delta`;

const noLink = (): PosthornError =>
  new PosthornError('bad-response', "Graph's list of changes gave no link to go on from");

export async function changes(
  name: string,
  cursor: string | undefined,
  context: OperationContext,
): Promise<MailChanges> {
  if (name.toLowerCase() === 'all') {
    throw new PosthornError('unsupported', 'Graph follows changes in one folder at a time', { hint: 'Name a folder.' });
  }
  if (cursor === undefined)
    return { changes: [], cursor: await now(await folderId(context, name), context), more: false };
  const state = readCursor(cursor);
  const { page, used } = await nextPage(context, state);
  const link = page.nextLink ?? page.deltaLink;
  if (link === undefined) throw noLink();
  const more = page.nextLink !== undefined;
  // Exchange seems to keep three generations of a link. Idle polls must not age the cursor saved at the last event.
  if (page.items.length === 0 && !more && !state.midRound) {
    return { changes: [], cursor: toCursor({ ...state, link: used, spare: link }), more };
  }
  const seen = new SeenIds(state);
  const found = withoutGone(page.items.map((entry) => seen.note(entry)));
  const next: Cursor = { format: 1, folder: state.folder, link, midRound: more, ...seen.trimmed(more) };
  return { changes: found, cursor: toCursor(next), more };
}

async function nextPage(
  context: OperationContext,
  { folder, link, spare, ...rest }: Cursor,
): Promise<{ page: GraphPage<Entry>; used: string }> {
  const url = ownLink(context.account, link, deltaUrl(folder));
  try {
    return { page: await fetchPage(context, { url, pageSize: PAGE_SIZE }, entrySchema), used: link };
  } catch (cause) {
    // A link is Graph's own work, so a 400 can only mean that Graph no longer takes it.
    if (!hasStatus(cause, 400, 410) || cause.affects === 'account') throw cause;
    if (spare !== undefined) return nextPage(context, { ...rest, folder, link: spare });
    throw restated(cause, EXPIRED, 'Graph no longer has the changes since this cursor');
  }
}

/** Leaves out what happened to a message that the same page then removes, since it can no longer be read. */
function withoutGone(changes: MailChange[]): MailChange[] {
  const last = new Map(changes.map(({ id, type }) => [id, type]));
  return changes.filter(({ id, type }) => type === 'removed' || last.get(id) !== 'removed');
}

/** The only way to the present is through every message of the folder. */
async function now(folder: string, context: OperationContext): Promise<string> {
  const seen = new SeenIds({ newest: [], floor: null });
  const query = { $select: 'receivedDateTime,isRead,flag,categories' };
  for await (const page of pagesOf(context, { url: deltaUrl(folder), query, pageSize: PAGE_SIZE }, entrySchema)) {
    for (const entry of page.items) seen.note(entry);
    const remembered = seen.trimmed(page.deltaLink === undefined);
    if (page.deltaLink) return toCursor({ format: 1, folder, link: page.deltaLink, ...remembered } satisfies Cursor);
  }
  throw noLink();
}
