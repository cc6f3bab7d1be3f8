import { z } from 'zod';
import { type OperationContext, parseMail } from '../../../core/plugin-entry.js';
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

/** The Date header as `get` reads it. The usual form needs no parser. */
async function dateOf(header: string | undefined): Promise<Date | undefined> {
  if (header === undefined) return undefined;
  const usual = /^\w{3}, \d\d? \w{3} \d{4} [\d:]{8} [+-]\d{4}$/.test(header) ? Date.parse(header) : Number.NaN;
  if (!Number.isNaN(usual)) return new Date(usual);
  return (await parseMail(`Date: ${header.slice(0, 200).replace(/\s+/g, ' ')}\r\n\r\n`)).date;
}

/** Pages of messages. A field that cannot be read is empty, and an entry with no id is left out with a warning. */
export async function* summaryPages(
  context: OperationContext,
  request: GraphRequest,
): AsyncGenerator<{ items: Found[]; isLast: boolean }> {
  for await (const page of pagesOf(context, request, summarySchema.optional().catch(undefined))) {
    const readable = page.items.filter((item) => item !== undefined);
    const items = await Promise.all(
      readable.map(async ({ dateHeader, ...item }) => ({ ...item, date: (await dateOf(dateHeader)) ?? item.date })),
    );
    const count = page.items.length - items.length;
    if (count > 0) context.logger.warn({ account: context.account.name, count }, 'messages with no id were left out');
    yield { items, isLast: page.nextLink === undefined };
  }
}
