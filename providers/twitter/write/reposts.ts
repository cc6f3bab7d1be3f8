import { z } from 'zod';
import { defineOperation, PosthornError } from '../../../core/plugin-entry.js';
import { needsUser, WRITE_SCOPES } from '../api/access.js';
import { v2 } from '../api/client.js';
import { id, parseResponse } from '../api/responses.js';
import { ownId } from '../read/users.js';

// An account has reposted a post or it has not, so neither call can show twice.
const reposting = {
  effect: 'idempotent',
  argument: 'id',
  input: z.strictObject({ id: id.meta({ description: "The original post's id" }) }),
  output: z.object({ reposted: z.boolean() }),
  unsupported: needsUser,
  scopes: () => WRITE_SCOPES,
} as const;

const state = z
  .object({ data: z.object({ retweeted: z.boolean() }) })
  .transform(({ data }) => ({ reposted: data.retweeted }));

export const repost = defineOperation({
  ...reposting,
  summary: 'Repost a post',
  async run(input, context) {
    const path = `users/${await ownId(context)}/retweets`;
    try {
      return parseResponse(state, await (await v2(context)).post(path, { tweet_id: input.id }));
    } catch (error) {
      // X refuses a second repost, which is also what a retry after a lost response is.
      if (error instanceof PosthornError && /already (retweeted|reposted)/i.test(error.message))
        return { reposted: true };
      throw error;
    }
  },
});

export const undoRepost = defineOperation({
  ...reposting,
  summary: "Remove the account's repost of a post",
  async run(input, context) {
    const path = `users/${await ownId(context)}/retweets/${input.id}`;
    return parseResponse(state, await (await v2(context)).delete(path));
  },
});
