import type { z } from 'zod';
import { type ApiRequest, type OperationContext, PosthornError, readJson } from '../../../core/plugin-entry.js';

const MAILBOX = '/gmail/v1/users/me';

/** Quota units, at the prices for projects made since May 2026. Older projects pay the same or less. */
export const COST = {
  send: 100,
  watch: 100,
  getContent: 60,
  batchModify: 50,
  stop: 50,
  getThread: 40,
  get: 20,
  attachment: 20,
  trash: 20,
  updateDraft: 15,
  createDraft: 10,
  delete: 10,
  list: 5,
  modify: 5,
  history: 2,
  labels: 1,
  profile: 1,
} as const;

/** The most ids that Gmail lists at once. */
export const MAX_RESULTS = 500;

/** A path in the mailbox, each of whose values is escaped as one segment. */
export const path = (texts: TemplateStringsArray, ...ids: string[]): string =>
  MAILBOX + String.raw(texts, ...ids.map((id) => encodeURIComponent(Buffer.from(id).toString())));

/** Makes a request and checks the shape of its response. */
export async function fetchJson<T>(context: OperationContext, request: ApiRequest, schema: z.ZodType<T>): Promise<T> {
  return readJson(await context.request(request), schema);
}

export const hasStatus = (error: unknown, ...statuses: number[]): boolean =>
  error instanceof PosthornError && statuses.includes(error.status ?? 0);

/** How a gateway or an emulator answers for a part of the API that it lacks. */
export const NOT_OFFERED = [404, 405, 501];

export type ApiQuery = NonNullable<ApiRequest['query']>;

export const chunks = <T>(items: readonly T[], size: number): T[][] =>
  Array.from({ length: Math.ceil(items.length / size) }, (_, index) => items.slice(index * size, (index + 1) * size));

export function jsonIn(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
