import { createHash } from 'node:crypto';
import { z } from 'zod';
import { field, type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import { v2 } from '../api/client.js';
import { id, parseResponse, resource } from '../api/responses.js';

/** An account on X. */
export type User = {
  /** The user's id, which stays the same through a rename. */
  id: string;
  /** The user name, without the `@`. */
  username: string;
  /** The display name. */
  name?: string | undefined;
  /** The bio on the user's profile. */
  description?: string | undefined;
  /** When the user joined. */
  createdAt?: Date | undefined;
  /** Whether only approved followers can read the user's posts. */
  protected?: boolean | undefined;
  /** How many users follow this one. */
  followers?: number | undefined;
  /** How many users this one follows. */
  following?: number | undefined;
  /** How many posts the user has published. */
  posts?: number | undefined;
};

const count = z.number().optional();

export const userSchema: z.ZodType<User, unknown> = z.object({
  id,
  username: z.string(),
  name: z.string().optional(),
  description: z.string().optional(),
  createdAt: field.date().optional(),
  protected: z.boolean().optional(),
  followers: count,
  following: count,
  posts: count,
});

export const username = z
  .string()
  .regex(/^@?\w{1,15}$/, 'must be a user name: up to 15 letters, digits or underscores')
  .overwrite((name) => name.replace(/^@/, ''));

export const USER_FIELDS = { 'user.fields': 'created_at,description,protected,public_metrics' };

export const wireUser: z.ZodType<User> = resource({
  id,
  username: z.string(),
  name: z.string().optional(),
  description: z.string().optional(),
  created_at: field.date().optional(),
  protected: z.boolean().optional(),
  public_metrics: resource({ followers_count: count, following_count: count, tweet_count: count }).optional(),
}).transform(({ created_at, public_metrics, ...same }) => ({
  ...same,
  createdAt: created_at,
  followers: public_metrics?.followers_count,
  following: public_metrics?.following_count,
  posts: public_metrics?.tweet_count,
}));

export async function readMe(context: OperationContext): Promise<User> {
  const response = await (await v2(context)).get('users/me', USER_FIELDS);
  return parseResponse(z.object({ data: wireUser }), response).data;
}

/** Who the account is. An OAuth 1.0a token begins with its user's id, which saves a request that is charged for. */
export async function identifyUser(context: OperationContext): Promise<{ id: string; address?: string | undefined }> {
  const inToken = await context.attempt(
    async (credential) => (credential.kind === 'oauth1' ? /^(\d{1,19})-/.exec(credential.token)?.[1] : undefined),
    { effect: 'read', cost: 0 },
  );
  if (inToken !== undefined) return { id: inToken, address: context.account.address };
  const me = await readMe(context);
  return { id: me.id, address: me.username };
}

class OwnIds extends Map<string, { credential: string; id: string }> {
  close(): void {
    this.clear();
  }
}

/** The account's user id. It is asked for once for each token, since the name may since stand for another user. */
export async function ownId(context: OperationContext): Promise<string> {
  if (context.account.grant === 'app') {
    throw new PosthornError('invalid-input', 'An app-only account has no posts or mentions of its own', {
      hint: 'Pass username or userId.',
    });
  }
  const credential = await context.attempt(
    async (secrets) => createHash('sha256').update(JSON.stringify(secrets)).digest('base64'),
    { effect: 'read', cost: 0 },
  );
  const ids = context.shared(OwnIds);
  const known = ids.get(context.account.name);
  if (known?.credential === credential) return known.id;
  const { id } = await readMe(context);
  ids.set(context.account.name, { credential, id });
  return id;
}
