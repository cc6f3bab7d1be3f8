import { z } from 'zod';
import { PosthornError } from '../../../core/plugin-entry.js';

const ID_PROBLEM = 'must be an id: up to 19 digits, as a string';

/** Ids have 64 bits, so a number may already have lost its last digits. */
export const id = z.string(ID_PROBLEM).regex(/^\d{1,19}$/, ID_PROBLEM);

export const isNewer = (one: string, other: string): boolean => BigInt(one) > BigInt(other);

const RENAMED: ReadonlyMap<string, string> = new Map([
  ['id_str', 'id'],
  ['media_id_string', 'id'],
  ['note_post', 'note_tweet'],
  ['referenced_posts', 'referenced_tweets'],
  ['edit_history_post_ids', 'edit_history_tweet_ids'],
  ['posts', 'tweets'],
  ['repost_count', 'retweet_count'],
  ['post_count', 'tweet_count'],
]);

/** An object of X's, whose fields may come under their newer names and whose id may have a twin that is a string. */
export function resource<Shape extends z.ZodRawShape>(shape: Shape): z.ZodType<z.output<z.ZodObject<Shape>>> {
  return z.preprocess((value) => {
    if (typeof value !== 'object' || value === null) return value;
    const renamed = Object.entries(value).flatMap(([name, field]) => {
      const usual = RENAMED.get(name);
      return usual ? [[usual, field]] : [];
    });
    return { ...value, ...Object.fromEntries(renamed) };
  }, z.object(shape));
}

const text = z.string().optional().catch(undefined);

/** An error as a whole response or as an entry of its `errors`, in the form of v2 or the older one. */
export const problemSchema = z.object({
  type: text,
  title: text,
  name: text,
  detail: text,
  message: text,
  error_description: text,
  value: text,
  resource_id: text,
  id: text,
  code: z.number().optional().catch(undefined),
  details: z.array(z.string()).optional().catch(undefined),
});
export type Problem = z.infer<typeof problemSchema>;

export const problems = z.array(problemSchema).catch([]);

/** The host of a problem's type is api.x.com or api.twitter.com, so only its last segment counts. */
export const typeOf = (problem: Problem | undefined): string => problem?.type?.split('/').at(-1) ?? '';

const LONGEST_TEXT = 1000;

/** What X said, on one line. */
export function describe(list: readonly Problem[]): string {
  const said = list.map(
    (one) => one.details?.join(' ') ?? one.detail ?? one.message ?? one.error_description ?? one.title ?? one.name,
  );
  // A long text is left out rather than cut, which could leave half of an echoed token.
  return [...new Set(said)]
    .filter((line) => line && line.length <= LONGEST_TEXT)
    .slice(0, 4)
    .join(' ')
    .replace(/\p{Cc}+/gu, ' ');
}

export const badResponse = (fault: string): PosthornError =>
  new PosthornError('bad-response', `X's response cannot be used: ${fault}`, {
    hint: 'Check endpoints.api, and any proxy in between.',
  });

const envelope = z.object({ data: z.unknown().optional(), errors: problems }).catch({ errors: [] });

/** Reads a response with status 2xx, which may still hold nothing but `errors`. */
export function parseResponse<T>(schema: z.ZodType<T>, response: unknown): T {
  const parsed = schema.safeParse(response);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  throw badResponse(
    describe(envelope.parse(response).errors) || `${issue?.path.join('.') || 'its body'}: ${issue?.message}`,
  );
}

/** The same for a response of which nothing is needed, so that an empty one will do. */
export function checkResponse(response: unknown): void {
  const { data, errors } = envelope.parse(response);
  if (!data && errors.length > 0) throw badResponse(describe(errors) || 'it holds only errors');
}
