import { z } from 'zod';
import {
  type MailState,
  type MailSummary,
  type OperationContext,
  parseMail,
  readJson,
} from '../../../core/plugin-entry.js';
import { type ApiQuery, COST, fetchJson, path } from './api.js';
import type { Read } from './batch.js';
import { type Label, labelNames } from './labels.js';

export const headersSchema = z.array(z.object({ name: z.string(), value: z.string().default('') })).default([]);

export const messageSchema = z.object({
  id: z.string(),
  threadId: z.string().optional(),
  labelIds: z.array(z.string()).default([]),
  snippet: z.string().default(''),
  internalDate: z.coerce.number().optional(),
  payload: z.object({ headers: headersSchema }).default({ headers: [] }),
});
export type Message = z.infer<typeof messageSchema>;

const threadSchema = z.object({ messages: z.array(messageSchema).default([]) });

// An empty list has no `messages`, and may have no body at all.
const idPage = z
  .object({
    messages: z.array(z.object({ id: z.string(), threadId: z.string().optional() })).default([]),
    nextPageToken: z.string().optional(),
  })
  .default({ messages: [] });

export const listIds = (context: OperationContext, query: ApiQuery): Promise<z.infer<typeof idPage>> =>
  fetchJson(context, { url: path`/messages`, query, cost: COST.list }, idPage);

export const headersRead = (id: string, names: readonly string[]): Read => ({
  url: `${path`/messages/${id}`}?format=metadata${names.map((name) => `&metadataHeaders=${name}`).join('')}`,
  cost: COST.get,
  id,
});

/** The messages of a thread with these headers, or with all. A thread that is gone has none. */
export async function fetchThread(
  context: OperationContext,
  threadId: string,
  metadataHeaders: readonly string[] = [],
): Promise<Message[]> {
  const query = { format: 'metadata', metadataHeaders };
  const response = await context.request({
    url: path`/threads/${threadId}`,
    query,
    cost: COST.getThread,
    accept: [404],
  });
  return response.status === 404 ? [] : readJson(response, threadSchema).messages;
}

export const stateRead = (id: string): Read => ({ url: `${path`/messages/${id}`}?format=minimal`, cost: COST.get, id });

export const headerOf = ({ headers }: Message['payload'], name: string): string | undefined =>
  headers.find((header) => header.name.toLowerCase() === name.toLowerCase())?.value;

/** The headers as a message with no body. Gmail may have decoded them, and a line break may have been encoded. */
export const headerBlock = ({ payload }: Pick<Message, 'payload'>): Buffer =>
  Buffer.from(
    `${payload.headers.map(({ name, value }) => `${name}: ${value.replace(/[\0\r\n]+/g, ' ')}\r\n`).join('')}\r\n`,
  );

export const stateOf = ({ id, threadId, labelIds, internalDate }: Message, labels: readonly Label[]): MailState => ({
  id,
  threadId,
  unread: labelIds.includes('UNREAD'),
  flagged: labelIds.includes('STARRED'),
  labels: labelNames(labelIds, labels),
  receivedAt: internalDate === undefined ? undefined : new Date(internalDate),
});

export async function summaryOf(message: Message, labels: readonly Label[]): Promise<MailSummary> {
  // A few headers are too little to tell a report by.
  const { report: _, ...parsed } = await parseMail(headerBlock(message));
  return { ...parsed, ...stateOf(message, labels) };
}
