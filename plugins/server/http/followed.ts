import { z } from 'zod';
import type { Inbox } from '../../inbox/index.js';
import type { AccountDirectory } from '../access/index.js';
import type { Exchange } from './exchange.js';
import { queryOf } from './request.js';
import { sendJson } from './response.js';

const time = z.string().meta({ format: 'date-time' });
const failure = z.object({ code: z.string() }).optional();

export const followedSchema = z.object({
  account: z.string(),
  provider: z.string(),
  folder: z.string().optional(),
  since: time,
  state: z.enum(['following', 'retrying', 'login-required']),
  error: failure,
  subscribedUntil: time.optional(),
  pushError: failure,
});

/** A failure's message may tell of the operator's handler or set-up, so a key gets only its code. */
export async function listFollowed(
  { key, url, response }: Exchange,
  inbox: Inbox | undefined,
  directory: AccountDirectory,
): Promise<void> {
  queryOf(url, []);
  const names = new Set((await directory.ofKey(key)).map(({ name }) => name));
  const items = ((await inbox?.list()) ?? [])
    .filter(({ account }) => names.has(account))
    .map(({ error, pushError, ...followed }) => ({
      ...followed,
      error: error && { code: error.code },
      pushError: pushError && { code: pushError.code },
    }));
  await sendJson(response, 200, { items });
}
