import { z } from 'zod';
import {
  type Confirmation,
  defineOperation,
  type OperationContext,
  PosthornError,
} from '../../../core/plugin-entry.js';
import { MEDIA_SCOPES, needsUser, WRITE_SCOPES } from '../api/access.js';
import { v2 } from '../api/client.js';
import { id, parseResponse } from '../api/responses.js';
import type { PostReceipt } from '../types.js';
import {
  type Draft,
  describeThread,
  editDraft,
  editInput,
  postInput,
  singlePostDraft,
  type ThreadDraft,
  threadDraft,
  threadInput,
} from './draft.js';
import { checkMedia } from './media-file.js';
import { type Position, readHandle, readToken, START, stillInDoubt, toToken } from './position.js';
import { ThreadPublisher } from './thread-publisher.js';

const receipt = z.object({ id, text: z.string(), url: z.string() });

const positionOf = ({ handle }: OperationContext, otherwise: Position): Position =>
  handle === undefined ? otherwise : readHandle(handle);

const only = ([first]: PostReceipt[]): PostReceipt => receipt.parse(first);

async function confirm(
  thread: ThreadDraft,
  context: OperationContext,
  since: Date,
): Promise<Confirmation<PostReceipt[]>> {
  // Without a handle nothing says how far the thread came, so each of its posts is in doubt.
  let publisher = new ThreadPublisher(
    thread,
    positionOf(context, { ...START, sendingSince: since.getTime() }),
    context,
  );
  const recorded = context.handle !== undefined;
  while (publisher.isInDoubt && !publisher.isDone) {
    if (!(await publisher.confirm())) return { state: 'unknown' };
    if (!recorded) publisher = new ThreadPublisher(thread, { ...publisher.position, sendingSince: +since }, context);
  }
  return publisher.isDone ? { state: 'sent', output: publisher.receipts } : { state: 'not-sent' };
}

async function sendOne(thread: ThreadDraft, context: OperationContext): Promise<PostReceipt> {
  const publisher = new ThreadPublisher(thread, positionOf(context, START), context);
  await publisher.send().catch((error: unknown) => {
    throw publisher.isInDoubt ? stillInDoubt(error) : error;
  });
  return only(publisher.receipts);
}

async function confirmOne(
  thread: ThreadDraft,
  context: OperationContext,
  since: Date,
): Promise<Confirmation<PostReceipt>> {
  const found = await confirm(thread, context, since);
  return found.state === 'sent' ? { state: 'sent', output: only(found.output) } : found;
}

const onePost = {
  effect: 'deliver',
  output: receipt,
  unsupported: needsUser,
  scopes: (_account: unknown, input?: Draft) => (input?.media?.length ? MEDIA_SCOPES : WRITE_SCOPES),
  check: ({ media = [] }: Draft) => checkMedia(media, 'media'),
  describe: (draft: Draft) => describeThread({ drafts: [draft] }),
  prepare: async () => START,
} as const;

export const post = defineOperation<typeof postInput, typeof receipt>({
  ...onePost,
  summary: 'Post text, media or a poll; also a reply or a quote',
  input: postInput,
  run: (input, context) => sendOne(singlePostDraft(input), context),
  confirm: (input, context, since) => confirmOne(singlePostDraft(input), context, since),
});

// An edit is a delivery: each publishes a version under a new id, is charged for, and uses up one of five.
export const edit = defineOperation<typeof editInput, typeof receipt, 'id'>({
  ...onePost,
  summary: 'Replace the content of a recent post, which gives it a new id',
  argument: 'id',
  input: editInput,
  run: (input, context) => sendOne(editDraft(input), context),
  confirm: (input, context, since) => confirmOne(editDraft(input), context, since),
});

/** Where a thread starts: at its first post, or where the `resume` token says once a post in doubt has been confirmed. */
async function startPosition(input: z.output<typeof threadInput>, context: OperationContext): Promise<Position> {
  if (input.resume === undefined) return START;
  const thread = threadDraft(input);
  const publisher = new ThreadPublisher(thread, readToken(thread, input.resume), context);
  await withResumeDetails(thread, publisher, async () => {
    if (!publisher.isInDoubt || (await publisher.confirm()) || input.resend) return;
    throw new PosthornError('unconfirmed', 'It may have gone out, but is not on the timeline', {
      hint: 'Timelines lag: resume again later. If you are sure that it was not published, add resend.',
    });
  });
  return publisher.position;
}

/** Adds to a failure which posts were published and how to resume. */
async function withResumeDetails(
  thread: ThreadDraft,
  publisher: ThreadPublisher,
  work: () => Promise<void>,
): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (!(error instanceof PosthornError)) throw error;
    const { receipts: posted, position, isInDoubt } = publisher;
    const resume = toToken(thread, position);
    const advice =
      posted.length > 0 || isInDoubt ? 'To continue, pass the same thread with details.resume as resume.' : '';
    throw new PosthornError(error.code, `Post ${posted.length + 1} of ${thread.drafts.length}: ${error.message}`, {
      ...error.toJSON(),
      hint: [error.hint, advice].filter(Boolean).join(' ') || undefined,
      delivery: isInDoubt ? 'unknown' : error.delivery,
      details: { ...error.details, posted, resume },
      cause: error.cause,
    });
  }
}

export const postThread = defineOperation({
  summary: 'Post a thread, from a list of posts or a long text',
  effect: 'deliver',
  input: threadInput,
  output: z.object({ posts: z.array(receipt) }),
  unsupported: needsUser,
  scopes: (_account, input) => (input?.posts?.some(({ media }) => media?.length) ? MEDIA_SCOPES : WRITE_SCOPES),
  async check(input) {
    for (const [index, { media = [] }] of (input.posts ?? []).entries())
      await checkMedia(media, `posts[${index}].media`);
    if (input.resume !== undefined) readToken(threadDraft(input), input.resume);
  },
  describe: (input) => describeThread(threadDraft(input)),
  prepare: startPosition,
  async run(input, context) {
    const thread = threadDraft(input);
    const position = context.handle === undefined ? await startPosition(input, context) : readHandle(context.handle);
    const publisher = new ThreadPublisher(thread, position, context);
    await withResumeDetails(thread, publisher, () => publisher.send());
    return { posts: publisher.receipts };
  },
  async confirm(input, context, since) {
    const found = await confirm(threadDraft(input), context, since);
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
    parseResponse(z.object({ data: deleted }), await (await v2(context)).deleteTweet(input.id)).data,
});
