import {
  type BackendUpdate,
  type BackendUpdateResult,
  type OperationContext,
  PosthornError,
} from '../../../core/plugin-entry.js';
import { path } from './api.js';
import { BATCH_SIZE, type Part, runBatch } from './batch.js';
import { idSchema, stateSchema } from './message.js';
import { destinationOf, marksOf, mergedCategories } from './message-actions.js';

/** One request that each message goes through. */
interface Stage {
  request(id: string): Part;
  /** Reads the response's body, and returns the message's new id if it has one. */
  read?(id: string, body: unknown): string | undefined;
}

/** Categories can only be replaced as a whole, so they are read first. The move is last, since it may end an id. */
async function stagesOf(changes: BackendUpdate, context: OperationContext): Promise<Stage[]> {
  const { read, flagged, add, remove, folder } = changes;
  const categories = new Map<string, string[]>();
  const stages: Stage[] = [];
  if (add.length + remove.length > 0) {
    stages.push({
      request: (id) => ({ method: 'GET', url: path`/messages/${id}?$select=id,categories` }),
      read(id, body) {
        const state = stateSchema.safeParse(body).data;
        if (!state) throw new PosthornError('bad-response', "Graph did not give a message's categories");
        categories.set(id, mergedCategories(state.labels ?? [], { add, remove }));
        return undefined;
      },
    });
  }
  if (stages.length > 0 || read !== undefined || flagged !== undefined) {
    stages.push({
      request: (id) => ({
        method: 'PATCH',
        url: path`/messages/${id}`,
        json: { ...marksOf({ read, flagged }), categories: categories.get(id) },
      }),
    });
  }
  if (folder !== undefined) {
    const json = await destinationOf(folder, context);
    stages.push({
      request: (id) => ({ method: 'POST', url: path`/messages/${id}/move`, json }),
      read: (_, body) => idSchema.safeParse(body).data?.id,
    });
  }
  return stages;
}

export async function updateMany(
  ids: readonly string[],
  changes: BackendUpdate,
  context: OperationContext,
): Promise<BackendUpdateResult[]> {
  const stages = await stagesOf(changes, context);
  const results = new Map<string, BackendUpdateResult>();
  let hasChanged = false;
  try {
    for (let start = 0; start < ids.length; start += BATCH_SIZE) {
      const some = ids.slice(start, start + BATCH_SIZE);
      for (const stage of stages) {
        const parts = some.filter((id) => !results.has(id)).map((id) => ({ id, ...stage.request(id) }));
        for await (const { part, body, error } of runBatch(context, parts)) {
          const { id, method } = part;
          if (error) {
            results.set(id, { id, error });
            continue;
          }
          hasChanged ||= method !== 'GET';
          const newId = stage.read?.(id, body) ?? id;
          if (stage === stages.at(-1)) results.set(id, newId === id ? { id } : { id, newId });
        }
      }
    }
  } catch (error) {
    if (!hasChanged || context.signal.aborted || !(error instanceof PosthornError)) throw error;
    return ids.map((id) => results.get(id) ?? { id, error });
  }
  return ids.map((id) => results.get(id) ?? { id });
}
