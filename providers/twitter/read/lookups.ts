import { z } from 'zod';
import { defineOperation, type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import { needsUser, readScopes } from '../api/access.js';
import { v2 } from '../api/client.js';
import { badResponse, describe, id, type Problem, parseResponse, problems, typeOf } from '../api/responses.js';
import type { MissingItem } from '../types.js';
import { authors, type Post, postFields, postSchema, postsResponse, toPost } from './posts.js';
import { readMe, USER_FIELDS, type User, username, userSchema, wireUser } from './users.js';

const BATCH = 100;
const MAX_KEYS = 100_000;

const missingSchema = z.object({ id: z.string(), reason: z.enum(['not-found', 'unavailable']), detail: z.string() });

interface Found<Item> {
  items: Item[];
  missing: MissingItem[];
}

const keyNamedBy = ({ resource_id, value }: Problem): string | undefined => (resource_id ?? value)?.toLowerCase();

/** Requests each key once, in batches, and returns the items in the order of the keys. X matches names in any case. */
async function lookUp<Item>(
  keys: readonly string[],
  keyOf: (item: Item) => string,
  fetchBatch: (batch: string) => Promise<{ data: Item[]; errors: Problem[] }>,
): Promise<Found<Item>> {
  const distinct = [...new Map(keys.map((key) => [key.toLowerCase(), key])).values()];
  const found: Found<Item> = { items: [], missing: [] };
  for (let start = 0; start < distinct.length; start += BATCH) {
    const batch = distinct.slice(start, start + BATCH);
    const { data, errors } = await fetchBatch(batch.join(','));
    // A failure of the whole request must not read as though every key were gone.
    if (data.length === 0 && !errors.some(keyNamedBy)) {
      throw badResponse(describe(errors) || 'it has neither data nor errors');
    }
    const byKey = new Map(data.map((item) => [keyOf(item).toLowerCase(), item]));
    for (const key of batch) {
      const item = byKey.get(key.toLowerCase());
      if (item) found.items.push(item);
      else found.missing.push(whyMissing(key, errors));
    }
  }
  return found;
}

function whyMissing(key: string, errors: readonly Problem[]): MissingItem {
  const problem = errors.find((one) => keyNamedBy(one) === key.toLowerCase());
  const reason = !problem || typeOf(problem) === 'resource-not-found' ? 'not-found' : 'unavailable';
  return { id: key, reason, detail: describe(problem ? [problem] : []) || `X returned nothing for ${key}.` };
}

function single<Item>({ items: [item], missing: [missing] }: Found<Item>): Item {
  if (item) return item;
  throw new PosthornError(missing?.reason === 'unavailable' ? 'forbidden' : 'not-found', missing?.detail ?? '', {
    hint: 'It may be mistyped, deleted, protected or suspended.',
  });
}

const findPosts = (ids: string[], withAuthors: boolean | undefined, context: OperationContext): Promise<Found<Post>> =>
  lookUp<Post>(
    ids,
    (post) => post.id,
    async (batch) => {
      const response = await (await v2(context)).get('tweets', { ids: batch, ...postFields(withAuthors, true) });
      const { data, includes, errors } = parseResponse(postsResponse, response);
      return { data: data.map((wire) => toPost(wire, includes)), errors };
    },
  );

const usersResponse = z.object({ data: z.array(wireUser).default([]), errors: problems });

const findUsers = (by: 'id' | 'username', keys: string[], context: OperationContext): Promise<Found<User>> =>
  lookUp<User>(
    keys,
    (user) => user[by],
    async (batch) => {
      const query = { [`${by}s`]: batch, ...USER_FIELDS };
      return parseResponse(usersResponse, await (await v2(context)).get(by === 'id' ? 'users' : 'users/by', query));
    },
  );

export const userNamed = async (name: string, context: OperationContext): Promise<User> =>
  single(await findUsers('username', [name], context));

const reading = { effect: 'read', scopes: readScopes } as const;

export const me = defineOperation({
  ...reading,
  summary: "Show the account's own user",
  input: z.strictObject({}),
  output: userSchema,
  unsupported: needsUser,
  run: (_input, context) => readMe(context),
});

export const user = defineOperation({
  ...reading,
  summary: 'Show a user',
  argument: 'username',
  input: z.strictObject({ username: username.meta({ description: 'With or without the @' }) }),
  output: userSchema,
  run: (input, context) => userNamed(input.username, context),
});

export const users = defineOperation({
  ...reading,
  summary: 'Look up users by name or id',
  input: z
    .strictObject({
      usernames: z.array(username).max(MAX_KEYS).optional().meta({ description: 'User names', 'x-flag': 'username' }),
      ids: z.array(id).max(MAX_KEYS).optional().meta({ description: 'User ids', 'x-flag': 'id' }),
    })
    .refine(({ usernames, ids }) => !usernames !== !ids, 'needs usernames or ids, and not both'),
  output: z.object({ users: z.array(userSchema), missing: z.array(missingSchema) }),
  async run({ usernames, ids }, context) {
    const { items, missing } = await findUsers(ids ? 'id' : 'username', ids ?? usernames ?? [], context);
    return { users: items, missing };
  },
});

export const get = defineOperation({
  ...reading,
  summary: 'Show a post',
  argument: 'id',
  input: z.strictObject({ id: id.meta({ description: "The post's id" }), authors }),
  output: postSchema,
  run: async (input, context) => single(await findPosts([input.id], input.authors, context)),
});

export const lookup = defineOperation({
  ...reading,
  summary: 'Look up posts by id, and say which are missing',
  argument: 'ids',
  input: z.strictObject({ ids: z.array(id).max(MAX_KEYS).meta({ description: 'Post ids', 'x-flag': 'id' }), authors }),
  output: z.object({ posts: z.array(postSchema), missing: z.array(missingSchema) }),
  async run(input, context) {
    const { items, missing } = await findPosts(input.ids, input.authors, context);
    return { posts: items, missing };
  },
});
