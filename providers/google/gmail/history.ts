import { z } from 'zod';
import {
  type MailChange,
  type MailChanges,
  type OperationContext,
  PosthornError,
  readJson,
} from '../../../core/plugin-entry.js';
import { type ApiQuery, COST, path } from './api.js';
import { readAll } from './batch.js';
import { findLocation, holds, type Location } from './labels.js';
import { messageSchema, stateRead } from './message.js';
import { fetchProfile } from './profile.js';

const labelIds = z.array(z.string());
const events = z
  .array(
    z.object({ message: z.object({ id: z.string(), labelIds: labelIds.optional() }), labelIds: labelIds.default([]) }),
  )
  .default([]);
const recordSchema = z.object({
  id: z.union([z.string(), z.number().transform(String)]).optional(),
  messagesAdded: events,
  messagesDeleted: events,
  labelsAdded: events,
  labelsRemoved: events,
});
const historySchema = z.object({
  history: z.array(recordSchema).default([]),
  nextPageToken: z.string().optional(),
  historyId: z.union([z.string(), z.number().transform(String)]),
});

type HistoryRecord = z.infer<typeof recordSchema>;

const MAX_DELETION_PAGES = 200;

/**
 * A cursor is a history id and, part of the way through the pages that follow it, "/" and a page token. Version 1 wrote
 * ":" there, for a token of the history as filtered by label.
 */
export async function changes(
  folder: string,
  cursor: string | undefined,
  context: OperationContext,
): Promise<MailChanges> {
  const location = await findLocation(context, folder);
  if (cursor === undefined) return { changes: [], cursor: (await fetchProfile(context)).historyId, more: false };
  const [, startHistoryId, separator = '/', pageToken] = /^(\d{1,20})(?:([:/])(.+))?$/.exec(cursor) ?? [];
  if (startHistoryId === undefined) {
    throw new PosthornError('invalid-input', "cursor is not one of Gmail's", { hint: 'Take it from changes().' });
  }
  // Gmail documents `labelId` as giving the messages that have the label, which would hide those that lost it.
  const labelId = separator === ':' ? location.labelId : undefined;
  const { history, nextPageToken, historyId } = await fetchHistory(context, { startHistoryId, pageToken, labelId });
  const gone = new Set(deletedIn(history));
  const labels = await omittedLabels(context, history, gone);
  const found = history.flatMap((record) => changesIn(record, location, labels));
  if (nextPageToken && found.some(({ type }) => type !== 'removed')) {
    for (const id of await deletedSince(context, history.at(-1)?.id ?? startHistoryId)) gone.add(id);
  }
  return {
    // A caller would ask for an added or updated message, and fail on one that is gone.
    changes: withoutEchoes(found.filter(({ type, id }) => type === 'removed' || !gone.has(id))),
    cursor: nextPageToken ? `${startHistoryId}${separator}${nextPageToken}` : historyId,
    more: Boolean(nextPageToken),
  };
}

async function fetchHistory(context: OperationContext, query: ApiQuery): Promise<z.infer<typeof historySchema>> {
  const request = { url: path`/history`, query: { ...query, maxResults: 500 }, cost: COST.history, accept: [404] };
  const response = await context.request(request);
  if (response.status !== 404) return readJson(response, historySchema);
  throw new PosthornError('cursor-expired', 'Gmail no longer has the history since this cursor', {
    hint: 'Get a new cursor from changes(), then list the folder to catch up.',
  });
}

const deletedIn = (history: readonly HistoryRecord[]): string[] =>
  history.flatMap(({ messagesDeleted }) => messagesDeleted.map(({ message }) => message.id));

async function deletedSince(context: OperationContext, startHistoryId: string): Promise<string[]> {
  const ids: string[] = [];
  let pageToken: string | undefined;
  for (let pages = 0; pages < MAX_DELETION_PAGES; pages++) {
    const page = await fetchHistory(context, { startHistoryId, pageToken, historyTypes: 'messageDeleted' });
    ids.push(...deletedIn(page.history));
    pageToken = page.nextPageToken;
    if (!pageToken) break;
  }
  return ids;
}

/** The present labels of messages whose records show none, which may mean that they have none or were left out. */
async function omittedLabels(
  context: OperationContext,
  history: readonly HistoryRecord[],
  gone: ReadonlySet<string>,
): Promise<Map<string, string[]>> {
  const ids = history
    .flatMap(({ messagesAdded, labelsAdded, labelsRemoved }) => [...messagesAdded, ...labelsAdded, ...labelsRemoved])
    .flatMap(({ message }) => (message.labelIds || gone.has(message.id) ? [] : [message.id]));
  const messages = await readAll(context, [...new Set(ids)].map(stateRead), messageSchema);
  return new Map(messages.map(({ id, labelIds }) => [id, labelIds]));
}

/** A move changes two labels, and each may tell of the same arrival or departure. */
function withoutEchoes(all: readonly MailChange[]): MailChange[] {
  const last = new Map<string, MailChange['type']>();
  return all.filter(({ id, type }) => {
    const isEcho = type !== 'updated' && last.get(id) === type;
    last.set(id, type);
    return !isEcho;
  });
}

function changesIn(record: HistoryRecord, location: Location, present: ReadonlyMap<string, string[]>): MailChange[] {
  // A message that is gone can no longer be asked for its labels, and may have been here.
  const labelsOf = (message: { id: string; labelIds?: string[] | undefined }): string[] =>
    message.labelIds ?? present.get(message.id) ?? (location.labelId ? [location.labelId] : []);
  const whole = (list: z.infer<typeof events>, type: MailChange['type']): MailChange[] =>
    list.filter(({ message }) => holds(location, labelsOf(message))).map(({ message }) => ({ type, id: message.id }));
  const relabelled = (list: z.infer<typeof events>, gained: boolean): MailChange[] =>
    list.flatMap(({ message, labelIds: changed }): MailChange[] => {
      // The labels shown may be later ones, by which a message that has gone to the trash was never here.
      if (!gained && changed.some((id) => id === location.labelId)) return [{ type: 'removed', id: message.id }];
      const others = labelsOf(message).filter((id) => !changed.includes(id));
      const [inWith, inWithout] = [holds(location, [...others, ...changed]), holds(location, others)];
      if (inWith === inWithout) return inWith ? [{ type: 'updated', id: message.id }] : [];
      return [{ type: inWith === gained ? 'added' : 'removed', id: message.id }];
    });
  return [
    ...whole(record.messagesAdded, 'added'),
    ...relabelled(record.labelsAdded, true),
    ...relabelled(record.labelsRemoved, false),
    ...whole(record.messagesDeleted, 'removed'),
  ];
}
