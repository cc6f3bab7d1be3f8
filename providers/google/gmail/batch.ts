import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { type OperationContext, readJson } from '../../../core/plugin-entry.js';
import { chunks, hasStatus, jsonIn, NOT_OFFERED } from './api.js';
import { type BatchResponse, parseBatchResponse } from './batch-response.js';

/** Gmail takes 100 calls in a batch, but counts each against a limit on concurrent requests that it does not publish. */
export const BATCH_SIZE = 25;
const SMALLEST_BATCH = 5;
const SINGLES_AT_ONCE = 10;

/** A GET, whose `url` has its query in it. */
export interface Read {
  url: string;
  cost: number;
  /** The id that the part must have, so that one which is filed under the wrong call is not believed. */
  id?: string;
}

const identified = z.object({ id: z.string().optional() });

/** The result of each read, in order, from one batch after another. What is gone is left out. */
export async function readAll<T>(
  context: OperationContext,
  reads: readonly Read[],
  schema: z.ZodType<T>,
): Promise<T[]> {
  const results: T[] = [];
  let size = BATCH_SIZE;
  for (let start = 0; start < reads.length; ) {
    const batch = reads.slice(start, start + size);
    start += batch.length;
    const parts = new Map(batch.length > 1 ? await runBatch(context, batch) : []);
    const refused = [...parts.values()].filter(({ status }) => status === 429).length;
    size = Math.max(SMALLEST_BATCH, size - refused);
    for (const group of chunks(batch, SINGLES_AT_ONCE)) {
      const found = await Promise.all(group.map((read) => resultOf(context, read, parts.get(read.url), schema)));
      results.push(...found.flat());
    }
  }
  return results;
}

/** What failed in its batch is asked for singly. */
async function resultOf<T>(
  context: OperationContext,
  { url, cost, id }: Read,
  part: BatchResponse | undefined,
  schema: z.ZodType<T>,
): Promise<T[]> {
  const value = part?.status === 200 ? jsonIn(part.body) : undefined;
  const found = identified.safeParse(value);
  const known = found.success && found.data.id === id ? schema.safeParse(value) : undefined;
  if (known?.success) return [known.data];
  // The batch booked this call's units, and Gmail did not run it.
  const throttled = part?.status === 429 || part?.status === 403;
  const response = await context.request({ url, cost: throttled ? 0 : cost, accept: [404] });
  return response.status === 404 ? [] : [readJson(response, schema)];
}

async function runBatch(context: OperationContext, reads: readonly Read[]): Promise<[string, BatchResponse][]> {
  const boundary = `batch_${randomUUID()}`;
  const calls = reads.map(
    ({ url }, index) =>
      `--${boundary}\r\nContent-Type: application/http\r\nContent-ID: <call${index}>\r\n\r\nGET ${url} HTTP/1.1\r\n\r\n\r\n`,
  );
  try {
    const response = await context.request({
      url: '/batch/gmail/v1',
      method: 'POST',
      headers: { 'content-type': `multipart/mixed; boundary=${boundary}` },
      body: `${calls.join('')}--${boundary}--\r\n`,
      effect: 'read',
      cost: reads.reduce((sum, { cost }) => sum + cost, 0),
    });
    const parts = parseBatchResponse(response.headers['content-type'], response.text());
    return reads.flatMap(({ url }, index) => {
      const part = parts.get(`call${index}`);
      return part ? [[url, part]] : [];
    });
  } catch (error) {
    if (hasStatus(error, ...NOT_OFFERED)) return [];
    throw error;
  }
}
