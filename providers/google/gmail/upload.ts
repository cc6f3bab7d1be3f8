import { z } from 'zod';
import {
  type ApiRequest,
  type ByteSource,
  type HttpResponse,
  type OperationContext,
  PosthornError,
} from '../../../core/plugin-entry.js';

// JSON takes about 5 MB, after base64 has added a third.
const MAX_JSON_BYTES = 3 * 1024 * 1024;
const MEDIA_TYPE = 'message/rfc822';

/** A method that takes a message. */
export interface Destination extends Pick<ApiRequest, 'method' | 'cost' | 'effect'> {
  url: string;
  /** Puts the message's own fields where the method wants them. */
  wrap(message: { threadId: string | undefined; raw?: string }): unknown;
}

/** A resumable upload. It completes at most once, however often its bytes are sent. */
export const sessionSchema = z.object({ url: z.string(), size: z.number() });
export type UploadSession = z.infer<typeof sessionSchema>;

export const INCOMPLETE = 308;

/** Hands a message to Gmail in the fewest requests that its size and thread allow. */
export async function submit(
  context: OperationContext,
  destination: Destination,
  content: ByteSource,
  threadId: string | undefined,
): Promise<HttpResponse> {
  const { url, method, cost, effect, wrap } = destination;
  if (content.size <= MAX_JSON_BYTES) {
    const raw = (await content.bytes()).toString('base64url');
    return context.request({ url, method, cost, effect, json: wrap({ threadId, raw }) });
  }
  // A plain upload has no place for the thread's id.
  if (threadId !== undefined) {
    return finish(context, await openSession(context, destination, content.size, threadId), content, effect);
  }
  return context.request({
    url: `/upload${url}`,
    method,
    cost,
    effect,
    query: { uploadType: 'media' },
    headers: { 'content-type': MEDIA_TYPE },
    body: content,
    onUpload: (bytes) => context.progress({ bytes, total: content.size }),
  });
}

export async function openSession(
  context: OperationContext,
  { url, method, cost, wrap }: Destination,
  size: number,
  threadId: string | undefined,
): Promise<UploadSession> {
  const { headers } = await context.request({
    url: `/upload${url}`,
    method,
    cost,
    // A session that gets no bytes does nothing, and expires by itself.
    effect: 'idempotent',
    query: { uploadType: 'resumable' },
    headers: { 'x-upload-content-type': MEDIA_TYPE, 'x-upload-content-length': String(size) },
    json: wrap({ threadId }),
  });
  if (headers.location) return { url: headers.location, size };
  throw new PosthornError('bad-response', 'Gmail began an upload without saying where to send it');
}

/** Asks how far a session has come: 308 if it is incomplete, else the response that ended it. */
export const probe = (context: OperationContext, { url, size }: UploadSession): Promise<HttpResponse> =>
  context.request({
    url,
    method: 'PUT',
    headers: { 'content-range': `bytes */${size}` },
    effect: 'read',
    cost: 0,
    accept: [INCOMPLETE],
  });

/** How many bytes an incomplete session holds. */
export const received = ({ headers }: HttpResponse): number =>
  Number(/^(?:bytes=)?0-(\d+)$/.exec(String(headers.range))?.[1] ?? -1) + 1;

/** Sends a session its bytes from `from` on. Gmail ignores those that it has already. */
export async function finish(
  context: OperationContext,
  { url, size }: UploadSession,
  content: ByteSource,
  effect: Destination['effect'],
  from = 0,
): Promise<HttpResponse> {
  for (let start = from; start < size; ) {
    const response = await context.request({
      url,
      method: 'PUT',
      headers: { 'content-type': MEDIA_TYPE, 'content-range': `bytes ${start}-${size - 1}/${size}` },
      body: content.slice(start),
      onUpload: (bytes) => context.progress({ bytes: start + bytes, total: size }),
      effect,
      cost: 0,
      accept: [INCOMPLETE],
    });
    if (response.status !== INCOMPLETE) return response;
    if (received(response) <= start) break;
    start = received(response);
  }
  throw new PosthornError('bad-response', 'The upload to Gmail makes no progress', {
    hint: 'Retry later.',
    retryable: true,
    delivery: 'unknown',
  });
}
