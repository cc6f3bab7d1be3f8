import type { TwitterApi, TwitterResponse } from 'twitter-api-v2';
import { z } from 'zod';
import {
  type ApiRequest,
  type OperationContext,
  PosthornError,
  type RunWithContext,
} from '../../../core/plugin-entry.js';
import { type LibraryRequest, toApiRequest } from './encode.js';
import { KnownLimits, type Quota, quotaSchema, quotasIn } from './limits.js';

type Transport = (request: LibraryRequest) => Promise<TwitterResponse<unknown>>;

// A page of 100 long posts with their authors stays well below this.
const MAX_RESPONSE_BYTES = 32 * 1024 * 1024;

let library: Promise<{ TwitterApi: typeof TwitterApi }> | undefined;

/** A client that holds no token and opens no socket: its hook hands every request to `transport`. */
async function clientOn(transport: Transport): Promise<TwitterApi> {
  library ??= import('twitter-api-v2');
  const { TwitterApi } = await library;
  const plugin = {
    onBeforeRequestConfig: ({ params }: { params: LibraryRequest }) => transport(params),
    // The library's streams take no transport, and would go to X without our tokens, proxy or endpoints.
    onBeforeStreamRequestConfig(): never {
      throw new PosthornError('unsupported', "The underlying client's streams are not available", {
        hint: 'Use horn.twitter(account).stream().',
      });
    },
  };
  return new TwitterApi(undefined, { plugins: [plugin] });
}

/** The v2 client for an operation. `step` applies to each of its requests. */
export async function v2(
  context: OperationContext,
  step: Pick<ApiRequest, 'effect' | 'onUpload'> = {},
): Promise<TwitterApi['v2']> {
  return (await clientOn((request) => send(context, { ...toApiRequest(request), ...step }))).v2;
}

/** The client for users. Each request is a call of its own, and a POST is never retried once it may have arrived. */
export const underlyingClient = (run: RunWithContext, signal: AbortSignal | undefined): Promise<TwitterApi> =>
  clientOn((given) => {
    const request = toApiRequest(given);
    const effect = request.method === 'GET' ? 'read' : request.method?.match(/PUT|DELETE/) ? 'idempotent' : 'deliver';
    return run((context) => send(context, request), { name: 'client', effect, signal });
  });

async function send(context: OperationContext, request: ApiRequest): Promise<TwitterResponse<unknown>> {
  const response = await recordingLimits(context, request, () =>
    context.request({ ...request, maxBytes: MAX_RESPONSE_BYTES }),
  );
  const [usual, day, userDay] = ['15-minute', 'app-24-hour', 'user-24-hour'].map((name) => {
    const quota = quotasIn(response.headers).find(({ window }) => window === name);
    return (
      quota && { limit: quota.limit ?? 0, remaining: quota.remaining, reset: Date.parse(quota.resetAt ?? '') / 1000 }
    );
  });
  const rateLimit = usual && { ...usual, day, userDay };
  return { data: response.json() ?? response.text(), headers: response.headers, rateLimit };
}

/** Makes a request, and records the rate limits in its response or its error. */
export async function recordingLimits<Response extends Pick<TwitterResponse<unknown>, 'headers'>>(
  context: OperationContext,
  { method = 'GET', url }: ApiRequest,
  exchange: () => Promise<Response>,
): Promise<Response> {
  const endpoint = `${method} /${String(url)
    .replace(/\?.*/, '')
    .replace(/\/\d+(?=\/|$)/g, '/:id')}`;
  const record = (quotas: Quota[]): void => context.shared(KnownLimits).record(context.account.name, endpoint, quotas);
  try {
    const response = await exchange();
    record(quotasIn(response.headers));
    return response;
  } catch (error) {
    if (error instanceof PosthornError) record(z.array(quotaSchema).catch([]).parse(error.details?.limits));
    throw error;
  }
}
