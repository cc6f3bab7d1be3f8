import { z } from 'zod';
import { type Confirmation, defineOperation, type OperationContext, PosthornError } from '../../../core/index.js';
import { MEDIA_SCOPES, needsUser, WRITE_SCOPES } from '../api/access.js';
import { v2 } from '../api/client.js';
import { id, readReply } from '../api/replies.js';
import { type Chain, describeChain, postChain, postInput, threadChain, threadInput } from './draft.js';
import { checkMedia } from './media-file.js';
import { type Position, readHandle, readToken, START, toToken } from './position.js';
import { type PostReceipt, Publication } from './publication.js';

const receipt = z.object({ id, text: z.string(), url: z.string() });

const positionOf = ({ handle }: OperationContext, otherwise: Position): Position =>
  handle === undefined ? otherwise : readHandle(handle);

const only = ([first]: PostReceipt[]): PostReceipt => receipt.parse(first);

async function confirm(chain: Chain, context: OperationContext, since: Date): Promise<Confirmation<PostReceipt[]>> {
  // Without a handle nothing says how far the chain came, so each of its posts is in doubt.
  let publication = new Publication(chain, positionOf(context, { ...START, sendingSince: since.getTime() }), context);
  const recorded = context.handle !== undefined;
  while (publication.isInDoubt && !publication.isDone) {
    if (!(await publication.settle())) return { state: 'unknown' };
    if (!recorded) publication = new Publication(chain, { ...publication.position, sendingSince: +since }, context);
  }
  return publication.isDone ? { state: 'sent', output: publication.receipts } : { state: 'not-sent' };
}

export const post = defineOperation({
  summary: 'Post text, media or a poll; also a reply or a quote',
  effect: 'deliver',
  input: postInput,
  output: receipt,
  unsupported: needsUser,
  scopes: (_account, input) => (input?.media?.length ? MEDIA_SCOPES : WRITE_SCOPES),
  check: ({ media = [] }) => checkMedia(media, 'media'),
  describe: (input) => describeChain(postChain(input)),
  prepare: async () => START,
  async run(input, context) {
    const publication = new Publication(postChain(input), positionOf(context, START), context);
    await publication.send().catch((error: unknown) => {
      if (!publication.isInDoubt || !(error instanceof PosthornError)) throw error;
      // The refusal of a second try says nothing of the first.
      throw new PosthornError(error.code, error.message, {
        ...error.toJSON(),
        delivery: 'unknown',
        cause: error.cause,
      });
    });
    return only(publication.receipts);
  },
  async confirm(input, context, since) {
    const found = await confirm(postChain(input), context, since);
    return found.state === 'sent' ? { state: 'sent', output: only(found.output) } : found;
  },
});

/** Where a thread starts: at its first post, or where the `resume` token says once its doubt has been settled. */
async function resumed(input: z.output<typeof threadInput>, context: OperationContext): Promise<Position> {
  if (input.resume === undefined) return START;
  const chain = threadChain(input);
  const publication = new Publication(chain, readToken(chain, input.resume), context);
  await reporting(chain, publication, async () => {
    if (!publication.isInDoubt || (await publication.settle()) || input.resend) return;
    throw new PosthornError('unconfirmed', 'It may have gone out, but is not on the timeline', {
      hint: 'Timelines lag: resume again later. If you are sure that it is not out, add resend.',
    });
  });
  return publication.position;
}

/** Adds to a failure what is out and how to go on. */
async function reporting(chain: Chain, publication: Publication, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (!(error instanceof PosthornError)) throw error;
    const { receipts: posted, position, isInDoubt } = publication;
    const resume = toToken(chain, position);
    const advice =
      posted.length > 0 || isInDoubt ? 'To go on, give the same thread with details.resume as resume.' : '';
    throw new PosthornError(error.code, `Post ${posted.length + 1} of ${chain.drafts.length}: ${error.message}`, {
      ...error.toJSON(),
      hint: [error.hint, advice].filter(Boolean).join(' ') || undefined,
      delivery: isInDoubt ? 'unknown' : error.delivery,
      details: { ...error.details, posted, resume },
      cause: error.cause,
    });
  }
}

export const thread = defineOperation({
  summary: 'Post a thread, from a list of posts or a long text',
  effect: 'deliver',
  input: threadInput,
  output: z.object({ posts: z.array(receipt) }),
  unsupported: needsUser,
  scopes: (_account, input) => (input?.posts?.some(({ media }) => media?.length) ? MEDIA_SCOPES : WRITE_SCOPES),
  async check(input) {
    for (const [index, { media = [] }] of (input.posts ?? []).entries())
      await checkMedia(media, `posts[${index}].media`);
    if (input.resume !== undefined) readToken(threadChain(input), input.resume);
  },
  describe: (input) => describeChain(threadChain(input)),
  prepare: resumed,
  async run(input, context) {
    const chain = threadChain(input);
    const position = context.handle === undefined ? await resumed(input, context) : readHandle(context.handle);
    const publication = new Publication(chain, position, context);
    await reporting(chain, publication, () => publication.send());
    return { posts: publication.receipts };
  },
  async confirm(input, context, since) {
    const found = await confirm(threadChain(input), context, since);
    return found.state === 'sent' ? { state: 'sent', output: { posts: found.output } } : found;
  },
});

const deleted = z.object({ deleted: z.boolean() });

export const deletePost = defineOperation({
  summary: "Delete one of the account's posts",
  effect: 'idempotent',
  argument: 'id',
  input: z.strictObject({ id: id.meta({ description: "The post's id" }) }),
  output: deleted,
  unsupported: needsUser,
  scopes: () => WRITE_SCOPES,
  run: async (input, context) =>
    readReply(z.object({ data: deleted }), await (await v2(context)).deleteTweet(input.id)).data,
});
