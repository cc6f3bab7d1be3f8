import {
  type BackendUpdate,
  type BackendUpdateResult,
  hasErrorCode,
  type OperationContext,
  PosthornError,
} from '../../../core/plugin-entry.js';
import { COST, chunks, path } from './api.js';
import { type Found, findMessages, locateMessages } from './find-messages.js';
import {
  changeBody,
  findDestination,
  HOMES,
  isEmpty,
  type LabelChange,
  loneLabel,
  markChange,
  modify,
  resolveLabels,
} from './message-actions.js';

const MAX_IDS = 1000;
/** Up to this many, a request for each message costs no more than one for all, and tells how each went. */
const MAX_SINGLES = COST.batchModify / COST.modify;

/** The ids that are settled, each with its error if it failed. */
type Outcomes = Map<string, PosthornError | undefined>;

export async function updateMany(
  ids: readonly string[],
  update: BackendUpdate,
  context: OperationContext,
): Promise<BackendUpdateResult[]> {
  const destination = update.folder === undefined ? undefined : await findDestination(context, update.folder);
  const marks = markChange(update);
  const labels = await resolveLabels(context, update);
  const add = [...marks.add, ...labels.add, ...(destination?.labelId ? [destination.labelId] : [])];
  const remove = [...marks.remove, ...labels.remove, ...(destination ? HOMES : [])];

  // batchModify says nothing of an id that does not exist. A message keeps its labels in the trash.
  const leavesLabel = destination !== undefined && destination.id !== 'TRASH';
  let found: Found;
  if (leavesLabel) found = await locateMessages(context, ids);
  else if (ids.length > MAX_SINGLES || isEmpty({ add, remove })) found = await findMessages(context, ids);
  else found = new Map(ids.map((id) => [id, []]));

  const outcomes: Outcomes = new Map(ids.filter((id) => !found.has(id)).map((id) => [id, noSuchMessage(id)]));
  const byLabel = new Map<string | undefined, string[]>();
  for (const [id, labelIds] of found) {
    const left = leavesLabel ? loneLabel(labelIds) : undefined;
    const group = byLabel.get(left) ?? [];
    group.push(id);
    byLabel.set(left, group);
  }
  try {
    for (const [left, group] of byLabel) {
      const change = { add, remove: left ? [...remove, left] : remove };
      for (const chunk of chunks(group, MAX_IDS)) await apply(context, chunk, change, outcomes);
    }
  } catch (error) {
    const changedAny = [...outcomes.values()].includes(undefined);
    if (!changedAny || !(error instanceof PosthornError) || context.signal.aborted) throw error;
    for (const id of ids) if (!outcomes.has(id)) outcomes.set(id, error);
  }
  return ids.map((id) => ({ id, error: outcomes.get(id) }));
}

/** Google does not say whether one bad id fails the rest, so a refused request is halved until the bad ones are alone. */
async function apply(context: OperationContext, ids: string[], change: LabelChange, outcomes: Outcomes): Promise<void> {
  if (ids.length <= MAX_SINGLES || isEmpty(change)) {
    const singles = ids.map(async (id) => {
      outcomes.set(id, await refusalOf(modify(context, id, change)));
    });
    const failed = (await Promise.allSettled(singles)).find((result) => result.status === 'rejected');
    if (failed) throw failed.reason;
    return;
  }
  const json = { ids, ...changeBody(change) };
  const request = { url: path`/messages/batchModify`, method: 'POST', json, cost: COST.batchModify };
  if (await refusalOf(context.request(request))) {
    for (const half of chunks(ids, Math.ceil(ids.length / 2))) await apply(context, half, change, outcomes);
  } else {
    for (const id of ids) outcomes.set(id, undefined);
  }
}

/** Returns an error that is about a message, and throws one that every other message would meet too. */
async function refusalOf(request: Promise<unknown>): Promise<PosthornError | undefined> {
  try {
    await request;
    return undefined;
  } catch (error) {
    if (!(error instanceof PosthornError) || /Invalid label/i.test(error.message)) throw error;
    if (hasErrorCode(error, 'not-found') || error.affects === 'message') return error;
    throw error;
  }
}

const noSuchMessage = (id: string): PosthornError =>
  new PosthornError('not-found', `There is no message ${JSON.stringify(id)}`, { affects: 'message' });
