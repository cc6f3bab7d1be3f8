import { z } from 'zod';
import { amend, type OperationContext, PosthornError, sleep } from '../../../core/plugin-entry.js';
import { explain } from '../errors.js';
import { call, fetchJson, hasStatus, inMailbox } from './api.js';
import { list, optional } from './message.js';

/** The most requests that Graph takes in a batch. */
export const BATCH_SIZE = 20;
/** After a longer Retry-After the caller is told, and not kept waiting. */
const MAX_WAIT_MS = 30_000;
/** What Graph answers when it would answer the same again. */
const FINAL_STATUSES = [400, 403, 404];

/** A request that is harmless to repeat. `url` is a path within the mailbox, with its query. */
export interface Part {
  method: 'GET' | 'PATCH' | 'POST';
  url: string;
  json?: object | undefined;
}

const responseSchema = z.object({
  id: z.string(),
  status: z.number(),
  headers: optional(z.record(z.string(), z.unknown())),
  body: z.unknown().optional(),
});
type PartResponse = z.infer<typeof responseSchema>;

/**
 * Runs up to {@link BATCH_SIZE} requests, and yields each with its response's body or its own error. It throws for
 * trouble with the whole account, but only after it has yielded all that the batch did.
 */
export async function* runBatch<P extends Part>(
  context: OperationContext,
  parts: readonly P[],
): AsyncGenerator<{ part: P; body?: unknown; error?: PosthornError | undefined }> {
  const responses = await responsesTo(context, parts);
  const unsettled: P[] = [];
  let throttle: PosthornError | undefined;
  for (const [index, part] of parts.entries()) {
    const response = responses.find(({ id }) => id === String(index));
    const error = response && errorIn(response);
    if (response && response.status >= 200 && response.status < 300) yield { part, body: response.body };
    else if (error && FINAL_STATUSES.includes(response.status) && !error.retryable) yield { part, error };
    else {
      unsettled.push(part);
      if ((error?.retryAfterMs ?? 0) > (throttle?.retryAfterMs ?? 0)) throttle = error;
    }
  }
  if (throttle?.retryAfterMs) {
    if (throttle.retryAfterMs > MAX_WAIT_MS) throw throttle;
    await sleep(throttle.retryAfterMs, context);
  }
  // Singly, so that the pipeline renews the token and backs off as for any request.
  for (const part of unsettled) yield { part, ...(await runAlone(context, part)) };
}

async function responsesTo(context: OperationContext, parts: readonly Part[]): Promise<PartResponse[]> {
  // The pipeline refuses a path that climbs, but cannot see one inside a batch.
  const numbered = [...parts.entries()].filter(([, { url }]) => !/\/\.\.?(\/|\?|$)/.test(url));
  if (numbered.length < 2) return [];
  const requests = numbered.map(([index, { method, url: path, json }]) => {
    const { url, headers } = inMailbox(context, { url: path, headers: json && { 'content-type': 'application/json' } });
    return { id: String(index), method, url: String(url).replace('/v1.0', ''), headers, body: json };
  });
  try {
    const { responses } = await fetchJson(
      context,
      // Older versions of Graph give 424 to a batch with a throttled part.
      {
        url: '/v1.0/$batch',
        method: 'POST',
        json: { requests },
        effect: 'idempotent',
        cost: requests.length,
        accept: [424],
      },
      z.object({ responses: list(responseSchema) }),
    );
    return responses;
  } catch (error) {
    // One part that Graph cannot parse makes it refuse them all.
    if (hasStatus(error, 400, 413) && error.affects !== 'account') return [];
    throw error;
  }
}

function errorIn({ status, headers = {}, body }: PartResponse): PosthornError | undefined {
  const seconds = Number(Object.entries(headers).find(([name]) => name.toLowerCase() === 'retry-after')?.[1]);
  const error = explain({ status, headers: {}, json: () => body });
  return error && amend(error, { status, retryAfterMs: seconds > 0 ? seconds * 1000 : error.retryAfterMs });
}

async function runAlone(
  context: OperationContext,
  { method, url, json }: Part,
): Promise<{ body?: unknown; error?: PosthornError }> {
  try {
    return { body: (await call(context, { method, url, json, effect: 'idempotent' })).json() };
  } catch (error) {
    // A damaged item can fail with 500 every time, and an id that is too long with 414.
    const isOwn = hasStatus(error, ...FINAL_STATUSES, 409, 412, 414, 500) && error.code !== 'rate-limited';
    if (error instanceof PosthornError && (isOwn || error.code === 'invalid-input')) return { error };
    throw error;
  }
}
