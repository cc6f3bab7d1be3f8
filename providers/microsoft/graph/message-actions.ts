import {
  type BackendUpdate,
  type MailBackend,
  type OperationContext,
  PosthornError,
} from '../../../core/plugin-entry.js';
import { WRITE } from '../scopes.js';
import { call, fetchJson, hasStatus, may, path } from './api.js';
import { folderId } from './folders.js';
import { idSchema, stateSchema } from './message.js';

async function patch(context: OperationContext, id: string, json: object): Promise<void> {
  await call(context, { url: path`/messages/${id}`, method: 'PATCH', json, effect: 'idempotent' });
}

export const marksOf = ({ read, flagged }: Pick<BackendUpdate, 'read' | 'flagged'>): object => ({
  isRead: read,
  flag: flagged === undefined ? undefined : { flagStatus: flagged ? 'flagged' : 'notFlagged' },
});

/** Outlook ignores the case of a category's name. */
export function mergedCategories(
  present: readonly string[],
  { add, remove }: Pick<BackendUpdate, 'add' | 'remove'>,
): string[] {
  const unwanted = new Set(remove.map((name) => name.toLowerCase()));
  const kept = present.filter((name) => !unwanted.has(name.toLowerCase()));
  return [...new Map([...add, ...kept].map((name) => [name.toLowerCase(), name])).values()];
}

/** The body of a request that moves a message to this folder. */
export async function destinationOf(folder: string, context: OperationContext): Promise<object> {
  if (folder.toLowerCase() === 'all')
    throw new PosthornError('unsupported', 'A message cannot be moved to all folders');
  return { destinationId: await folderId(context, folder) };
}

async function move(id: string, folder: string, context: OperationContext): Promise<{ id: string }> {
  const json = await destinationOf(folder, context);
  return fetchJson(context, { url: path`/messages/${id}/move`, method: 'POST', json }, idSchema);
}

export const messageActions = {
  move,
  // DELETE may skip Deleted Items.
  trash: (id, context) => move(id, 'trash', context),

  mark: (id, marks, context) => patch(context, id, marksOf(marks)),

  // Graph has no such field, so these are what Outlook sets: the icon, the last verb and its time (MS-OXOMSG §2.2.1).
  async markAnswered(id, context) {
    if (may(context, WRITE) === false) return;
    const singleValueExtendedProperties = [
      { id: 'Integer 0x1080', value: '261' },
      { id: 'Integer 0x1081', value: '102' },
      { id: 'SystemTime 0x1082', value: new Date(context.clock.now()).toISOString() },
    ];
    await patch(context, id, { singleValueExtendedProperties }).catch((error: unknown) => {
      if (!hasStatus(error, 403)) throw error;
    });
  },

  async label(id, changes, context) {
    const request = { url: path`/messages/${id}`, query: { $select: 'id,categories' } };
    const { labels = [] } = await fetchJson(context, request, stateSchema);
    await patch(context, id, { categories: mergedCategories(labels, changes) });
  },

  async delete(id, context) {
    const url = path`/messages/${id}`;
    if ((context.account.settings.cloud ?? 'global') === 'global') {
      await call(context, { url: `${url}/permanentDelete`, method: 'POST' });
      return;
    }
    // The national clouds have no permanentDelete. What is deleted from Deleted Items is as gone as they allow.
    const trashed = await move(id, 'trash', context);
    await call(context, { url: path`/messages/${trashed.id}`, method: 'DELETE' });
  },
} satisfies MailBackend;
