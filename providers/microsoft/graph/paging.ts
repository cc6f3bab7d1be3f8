import { createHash } from 'node:crypto';
import { z } from 'zod';
import { type Account, type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import { fetchJson, type GraphRequest, rootOf } from './api.js';

const MAX_PAGES = 10_000;
const MAX_EMPTY_PAGES = 100;

export interface GraphPage<T> {
  items: T[];
  nextLink: string | undefined;
  deltaLink: string | undefined;
}

export async function fetchPage<T>(
  context: OperationContext,
  request: GraphRequest,
  item: z.ZodType<T>,
): Promise<GraphPage<T>> {
  const link = z.string().optional();
  const schema = z.object({ value: z.array(item).default([]), '@odata.nextLink': link, '@odata.deltaLink': link });
  const page = await fetchJson(context, request, schema);
  return { items: page.value, nextLink: page['@odata.nextLink'], deltaLink: page['@odata.deltaLink'] };
}

/** Every page of a list. An empty page is not the end, but the walk ends even if Graph's links never do. */
export async function* pagesOf<T>(
  context: OperationContext,
  request: GraphRequest,
  item: z.ZodType<T>,
): AsyncGenerator<GraphPage<T>> {
  const seen = new Set<string>();
  for (let next = request, empty = 0; seen.size < MAX_PAGES && empty < MAX_EMPTY_PAGES; ) {
    const page = await fetchPage(context, next, item);
    yield page;
    if (page.nextLink === undefined) return;
    if (seen.has(page.nextLink)) break;
    seen.add(page.nextLink);
    empty = page.items.length === 0 ? empty + 1 : 0;
    next = { ...request, url: page.nextLink, query: undefined };
  }
  throw new PosthornError('bad-response', "Graph's list does not end", { hint: 'Retry later.' });
}

export async function allOf<T>(context: OperationContext, request: GraphRequest, item: z.ZodType<T>): Promise<T[]> {
  const items: T[] = [];
  for await (const page of pagesOf(context, request, item)) items.push(...page.items);
  return items;
}

/** Stands for a message in a cursor, which an id of 150 characters would make too long. */
export const keyOf = (id: string): string => createHash('sha256').update(id).digest('base64url').slice(0, 8);
export const keysSchema = z.array(z.string());

export const toCursor = (state: unknown): string => Buffer.from(JSON.stringify(state)).toString('base64url');

export function fromCursor<T>(cursor: string, schema: z.ZodType<T>): T {
  try {
    return schema.parse(JSON.parse(Buffer.from(cursor, 'base64url').toString()));
  } catch {
    throw new PosthornError('invalid-input', 'cursor is not from this kind of call on a Microsoft account', {
      hint: 'Pass it on as it was given.',
    });
  }
}

/**
 * A link is followed as it is. But it has been through the caller's hands, and an app's token opens every mailbox. So
 * of one that is not plainly a list of the account's own messages, only the query is used, at the account's own `list`.
 */
export function ownLink(account: Account, link: string, list: string): string {
  const { pathname = '', search = '' } = URL.parse(link, 'https://graph.invalid') ?? {};
  const plain = (text: string): string =>
    text
      .replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)))
      .replace(/\('([^']*)'\)/g, '/$1')
      .toLowerCase();
  const [given, root] = [plain(pathname), plain(rootOf(account))];
  const own = root === '/v1.0/me' ? !/\/(users|groups)\b/.test(given) : given.startsWith(`${root}/`);
  const isList = /\/messages(\/(microsoft\.graph\.)?delta(\(\))?)?\/?$/.test(given);
  return own && isList && !given.includes('/..') ? link : `${list}${search}`;
}
