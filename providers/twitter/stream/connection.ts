import { z } from 'zod';
import {
  type ApiRequest,
  backOff,
  defineStream,
  type OperationContext,
  type PosthornError,
} from '../../../core/plugin-entry.js';
import { needsApp } from '../api/access.js';
import { recordingLimits } from '../api/client.js';
import { badResponse, id, parseResponse } from '../api/responses.js';
import { authors, includes, postFields, postSchema, toPost, wirePost } from '../read/posts.js';
import { linesOf, lost } from './lines.js';

const MAX_SEEN_IDS = 10_000;

const input = z.strictObject({
  authors,
  stallMs: z.int().min(10).max(3_600_000).default(30_000).meta({ description: 'Reconnect after this much silence' }),
  backfillMinutes: z.int().min(1).max(5).optional().meta({ description: 'Ask for what was missed; needs Enterprise' }),
});

const matches = z.array(z.object({ id, tag: z.string().optional() }));
const event = postSchema.extend({ rules: matches });

/** A line without `data` is a notice, such as that X is about to disconnect. */
const message = z.object({ data: wirePost.optional(), includes, matching_rules: matches.default([]) });

function readLine(line: string): z.output<typeof message> {
  let json: unknown;
  try {
    json = JSON.parse(line);
  } catch {
    throw badResponse('a line of its stream is not JSON');
  }
  return parseResponse(message, json);
}

/** As X's guide to handling disconnections asks. `failures` counts by status, since each kind has its own scale. */
function backOffMs({ status = 0 }: PosthornError, failures: Map<number, number>): number {
  const kind = status === 429 || status === 0 ? status : 500;
  const before = failures.get(kind) ?? 0;
  failures.set(kind, before + 1);
  if (kind === 0) return Math.min(16_000, 250 * (before + 1));
  return kind === 429 ? Math.min(15 * 60_000, 60_000 * 2 ** before) : Math.min(320_000, 5000 * 2 ** before);
}

async function* connect(options: z.output<typeof input>, context: OperationContext): AsyncGenerator<string, never> {
  const request: ApiRequest = {
    url: '2/tweets/search/stream',
    query: { ...postFields(options.authors, true), backfill_minutes: options.backfillMinutes },
    // X sends a blank line every 20 s.
    timeoutMs: options.stallMs,
    // Connections are rationed, so a failed one waits by X's rules and not by the usual retries.
    effect: 'once',
  };
  const { body } = await recordingLimits(context, request, () => context.stream(request));
  yield* linesOf(body);
  throw lost('X ended it');
}

export const stream = defineStream({
  summary: "Follow the posts that match the app's rules",
  input,
  output: event,
  unsupported: needsApp,
  async *stream(options, context) {
    const seen = new Set<string>();
    const failures = new Map<number, number>();
    for (;;) {
      try {
        for await (const line of connect(options, context)) {
          const { data, includes, matching_rules: rules = [] } = line ? readLine(line) : {};
          if (data || !line) failures.clear();
          if (!data || seen.has(data.id)) continue;
          seen.add(data.id);
          if (seen.size > MAX_SEEN_IDS) seen.delete(seen.values().next().value ?? '');
          yield {
            ...toPost(data, includes),
            rules: rules.map(({ id, tag }) => ({ id, tag: tag || undefined })),
          };
        }
      } catch (error) {
        await backOff(error, (failure) => backOffMs(failure, failures), context);
      }
    }
  },
});
