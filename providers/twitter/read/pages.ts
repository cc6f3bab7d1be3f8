import { type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import { v2 } from '../api/client.js';
import { describe, parseResponse, typeOf } from '../api/responses.js';
import { postsResponse } from './posts.js';

type Query = Readonly<Record<string, string | number | undefined>>;
type PostsPage = ReturnType<typeof postsResponse.parse>;

export const MAX_PAGE_SIZE = 100;
// X keeps 3200 posts of a timeline, and may put empty pages between them.
const MAX_PAGES = 100;

/** X takes times to the second. */
export const wireTime = (time: Date | number): string => new Date(time).toISOString().replace(/\.\d+/, '');

/** One page of posts. */
export async function readPage(path: string, query: Query, context: OperationContext): Promise<PostsPage> {
  return requireList(parseResponse(postsResponse, await (await v2(context)).get(path, query)));
}

/** X answers 200 for a user who is missing or protected, with nothing but `errors`. */
export function requireList<List extends Pick<PostsPage, 'meta' | 'errors'> & { data: unknown[] }>(page: List): List {
  if (page.meta || page.data.length > 0) return page;
  const [problem] = page.errors;
  const code = !problem ? 'bad-response' : typeOf(problem) === 'resource-not-found' ? 'not-found' : 'forbidden';
  throw new PosthornError(
    code,
    `X returned no list: ${describe(page.errors) || 'its response has neither data nor meta'}`,
    {
      hint: 'The user may be mistyped, protected or suspended.',
    },
  );
}

/** Every page of a timeline. The first is small: it most often holds all that is wanted, and each post is charged for. */
export async function* timelinePages(
  path: string,
  query: Query,
  context: OperationContext,
): AsyncGenerator<PostsPage, void> {
  let token: string | undefined;
  let size = 10;
  for (let pages = 0; pages < MAX_PAGES; pages++) {
    const page = await readPage(path, { ...query, max_results: size, pagination_token: token }, context);
    yield page;
    token = page.meta?.next_token;
    if (!token) return;
    if (page.data.length > 0) size = MAX_PAGE_SIZE;
  }
  throw new PosthornError('bad-response', `X's timeline has not ended after ${MAX_PAGES} pages`, {
    hint: 'Retry later.',
    retryable: true,
  });
}
