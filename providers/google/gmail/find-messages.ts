import type { OperationContext } from '../../../core/plugin-entry.js';
import { MAX_RESULTS } from './api.js';
import { BATCH_SIZE, readAll } from './batch.js';
import { isOwnLabel, listLabels } from './labels.js';
import { listIds, messageSchema, stateRead } from './message.js';
import { HOMES } from './message-actions.js';

// Reading one message costs as much quota as listing 2,000 ids, so lists are tried first.

/** Gmail's ids are positive 64-bit numbers in hexadecimal. It answers any other with a 400. */
const MESSAGE_ID = /^[0-7]?[\da-f]{1,15}$/i;

/** The ids of messages that exist, each with the labels that it is known to have. */
export type Found = Map<string, string[]>;

/** Looks for ids in a label's list, or the mailbox's. It gives up where reading the rest would take fewer requests. */
async function scan(
  context: OperationContext,
  ids: readonly string[],
  labelIds?: string,
): Promise<{ seen: string[]; complete: boolean }> {
  const missing = new Set(ids);
  const seen: string[] = [];
  let pageToken: string | undefined;
  for (let fruitless = 0; fruitless < missing.size / BATCH_SIZE; ) {
    const page = await listIds(context, { labelIds, includeSpamTrash: true, maxResults: MAX_RESULTS, pageToken });
    const hits = page.messages.map(({ id }) => id).filter((id) => missing.delete(id));
    seen.push(...hits);
    if (hits.length === 0) fruitless++;
    pageToken = page.nextPageToken;
    if (!pageToken) return { seen, complete: true };
  }
  return { seen, complete: missing.size === 0 };
}

async function withRestRead(context: OperationContext, ids: readonly string[], found: Found): Promise<Found> {
  const reads = ids.filter((id) => !found.has(id) && MESSAGE_ID.test(id)).map(stateRead);
  for (const { id, labelIds } of await readAll(context, reads, messageSchema)) found.set(id, labelIds);
  return found;
}

/** Which of these messages exist. */
export async function findMessages(context: OperationContext, ids: readonly string[]): Promise<Found> {
  const { seen } = await scan(context, ids);
  return withRestRead(context, ids, new Map(seen.map((id) => [id, []])));
}

/** Which of these messages exist, with enough of their labels to tell which folder each is in. */
export async function locateMessages(context: OperationContext, ids: readonly string[]): Promise<Found> {
  const inbox = await scan(context, ids, 'INBOX');
  const found: Found = new Map(inbox.seen.map((id) => [id, ['INBOX']]));
  const others = ids.filter((id) => !found.has(id));
  const filed = inbox.complete && others.length > BATCH_SIZE ? await listedLabels(context, others) : [];
  return withRestRead(context, ids, new Map([...found, ...filed]));
}

/** The labels of messages outside the inbox, from each label's list; or nothing, if the lists are too many or too long. */
async function listedLabels(context: OperationContext, ids: readonly string[]): Promise<Found> {
  const labels = (await listLabels(context))
    .map(({ id }) => id)
    .filter((id) => id !== 'INBOX' && (HOMES.includes(id) || isOwnLabel(id)));
  if (labels.length > ids.length) return new Map();
  const existing = (await scan(context, ids)).seen;
  const found: Found = new Map(existing.map((id) => [id, []]));
  for (const label of labels) {
    const { seen, complete } = await scan(context, existing, label);
    if (!complete) return new Map();
    for (const id of seen) found.get(id)?.push(label);
  }
  return found;
}
