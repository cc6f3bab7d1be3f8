import { z } from 'zod';
import {
  type FolderCounts,
  type MailFolder,
  type OperationContext,
  PosthornError,
  readJson,
} from '../../../core/plugin-entry.js';
import { requireRead } from '../scopes.js';
import { type ApiQuery, COST, fetchJson, MAX_RESULTS, path } from './api.js';
import { findLocation, isOwnLabel, labelSchema, nameTaken, toFolder } from './labels.js';
import { listIds } from './message.js';
import { searchOf } from './query.js';

const MAX_COUNTED = 100_000;

// A count of 0 may be left out.
const countedSchema = labelSchema.extend({
  messagesTotal: z.number().default(0),
  messagesUnread: z.number().default(0),
});

export async function folder(name: string, context: OperationContext): Promise<FolderCounts> {
  const location = await findLocation(context, name);
  if (location.labelId) {
    const label = await fetchJson(
      context,
      { url: path`/labels/${location.labelId}`, cost: COST.labels },
      countedSchema,
    );
    return { ...toFolder(label), total: label.messagesTotal, unread: label.messagesUnread };
  }
  // Only a label has counts, and these two are searches.
  const isArchive = location.id === 'archive';
  if (isArchive) requireRead(context, 'counting the archive');
  const total = await count(context, searchOf({ folder: name }, location));
  const unread = await count(context, searchOf({ folder: name, unread: true }, location));
  return {
    id: location.id,
    name: isArchive ? 'Archive' : 'All',
    role: isArchive ? 'archive' : undefined,
    total,
    unread,
  };
}

async function count(context: OperationContext, search: ApiQuery): Promise<number> {
  let total = 0;
  let pageToken: string | undefined;
  for (let pages = 0; pages < MAX_COUNTED / MAX_RESULTS; pages++) {
    const page = await listIds(context, { ...search, maxResults: MAX_RESULTS, pageToken });
    total += page.messages.length;
    pageToken = page.nextPageToken;
    if (!pageToken) return total;
  }
  throw new PosthornError(
    'too-large',
    `Gmail keeps no count for this folder, and it has over ${MAX_COUNTED} messages`,
    {
      hint: 'Ask for the inbox or a label.',
    },
  );
}

async function ownLabelUrl(context: OperationContext, name: string, action: string): Promise<string> {
  const { labelId } = await findLocation(context, name);
  if (labelId && isOwnLabel(labelId)) return path`/labels/${labelId}`;
  throw new PosthornError(
    'invalid-input',
    `${JSON.stringify(name)} is one of Gmail's own folders, and cannot be ${action}`,
    {
      hint: 'Name a folder that you made.',
    },
  );
}

export async function renameFolder(old: string, name: string, context: OperationContext): Promise<MailFolder> {
  const url = await ownLabelUrl(context, old, 'renamed');
  const response = await context.request({ url, method: 'PATCH', json: { name }, cost: COST.modify, accept: [409] });
  if (response.status === 409) throw nameTaken(name);
  return toFolder(readJson(response, labelSchema));
}

export async function deleteFolder(name: string, context: OperationContext): Promise<void> {
  const url = await ownLabelUrl(context, name, 'deleted');
  // The label was there a moment ago, so a 404 answers the retry of a request whose response was lost.
  await context.request({ url, method: 'DELETE', cost: COST.modify, accept: [404] });
}
