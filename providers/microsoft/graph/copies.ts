import { z } from 'zod';
import type { OperationContext } from '../../../core/plugin-entry.js';
import { ID_HEADER } from '../../mailserver/vendor.js';
import { type GraphRequest, literal } from './api.js';
import { headerOf, headersSchema, text } from './message.js';
import { allOf, pagesOf } from './paging.js';

/** How far our clock may be from Microsoft's. */
const CLOCK_SKEW_MS = 5 * 60_000;
const MAX_SEARCHED = 1000;

/** A draft or its sent copy: the immutable id that they share, and the names that Exchange gave it. */
export const idsSchema = z.object({
  id: z.string(),
  threadId: z.string().optional(),
  messageId: z.string().optional(),
});
export type Ids = z.infer<typeof idsSchema>;

export const COPY_FIELDS = 'id,conversationId,internetMessageId';
export const copySchema = z.object({ id: z.string(), conversationId: text, internetMessageId: text }).transform(
  ({ id, conversationId, internetMessageId }): Ids => ({
    id,
    threadId: conversationId,
    messageId: internetMessageId,
  }),
);
const stampedSchema = z.intersection(copySchema, z.object({ internetMessageHeaders: headersSchema }));

/** What no other message has. Graph is not known to keep either, so both are tried. */
interface Marks {
  uniqueId?: string | undefined;
  stamp?: string | undefined;
  /** When it was handed over, at the earliest. */
  at: number;
}

export const SENT = { url: '/mailFolders/sentitems/messages' };

type Folder = Pick<GraphRequest, 'url' | 'cleanup'>;

/** Looks in a folder for a message whose id never came. */
export async function findCopy(context: OperationContext, folder: Folder, marks: Marks): Promise<Ids | undefined> {
  const { uniqueId, stamp, at } = marks;
  const named = uniqueId === undefined ? undefined : await findByMessageId(context, folder, uniqueId);
  return named ?? (stamp === undefined ? undefined : findByStamp(context, folder, stamp, at));
}

async function findByMessageId(context: OperationContext, folder: Folder, id: string): Promise<Ids | undefined> {
  const query = { $filter: `internetMessageId eq ${literal(id)}`, $select: COPY_FIELDS };
  return (await allOf(context, { ...folder, query }, copySchema)).find((copy) => copy.messageId === id);
}

/** No filter can match a header, so this reads through all that came since. */
async function findByStamp(
  context: OperationContext,
  folder: Folder,
  stamp: string,
  at: number,
): Promise<Ids | undefined> {
  const query = {
    $filter: `receivedDateTime ge ${new Date(at - CLOCK_SKEW_MS).toISOString()}`,
    $orderby: 'receivedDateTime desc',
    $select: `${COPY_FIELDS},internetMessageHeaders`,
    $top: 100,
  };
  let searched = 0;
  for await (const { items } of pagesOf(context, { ...folder, query }, stampedSchema)) {
    const found = items.find(({ internetMessageHeaders }) => headerOf(internetMessageHeaders, ID_HEADER) === stamp);
    if (found) return { id: found.id, threadId: found.threadId, messageId: found.messageId };
    searched += items.length;
    if (searched >= MAX_SEARCHED) break;
  }
  return undefined;
}
