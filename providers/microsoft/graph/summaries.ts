import { z } from 'zod';
import type { OperationContext } from '../../../core/index.js';
import { type GraphRequest, path } from './api.js';
import { type Found, summarySchema } from './message.js';
import { pagesOf } from './paging.js';

export const PAGE_SIZE = 100;

/** The cursor of the first release's lists and searches. It is still read, but no longer given. */
export const offsetCursorSchema = z.object({
  format: z.literal(1),
  folder: z.string(),
  link: z.string().optional(),
  /** Items at the head of that page which have been given already. */
  skip: z.int().min(0),
  /** How many items the pages before it had. */
  seen: z.int().min(0),
});

/** The messages of the folder with this id, or of all folders if it is empty. */
export const messagesUrl = (folder: string): string => (folder ? path`/mailFolders/${folder}/messages` : '/messages');

/** Pages of messages. A field that cannot be read is empty, and an entry with no id is left out with a warning. */
export async function* summaryPages(
  context: OperationContext,
  request: GraphRequest,
): AsyncGenerator<{ items: Found[]; isLast: boolean }> {
  for await (const page of pagesOf(context, request, summarySchema.optional().catch(undefined))) {
    const items = page.items.filter((item) => item !== undefined);
    const count = page.items.length - items.length;
    if (count > 0) context.logger.warn({ account: context.account.name, count }, 'messages with no id were left out');
    yield { items, isLast: page.nextLink === undefined };
  }
}
