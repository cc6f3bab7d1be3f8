import { z } from 'zod';
import { json, type MockResponse } from '../harness/index.js';
import { type Call, type Endpoint, readScopes } from './api.js';
import type { TwitterContext } from './context.js';
import { id, selection } from './fields.js';
import type { Uploads } from './media.js';
import { type Draft, type Post, timeOfId, type User } from './model.js';
import { duplicateDetail, invalid, refuse, refuseWith, valid } from './problems.js';
import { Renderer, versionsOf } from './render.js';
import { findTags, maxWeight, weightedLength } from './text.js';

const maxEdits = 5;

const replySettings = z.enum(['following', 'mentionedUsers', 'subscribers', 'verified']).optional();
const option = z.string().refine((text) => text !== '' && [...text].length <= 25, 'Expected 1 to 25 characters');

const newPost = z.strictObject({
  text: z.string().default(''),
  reply: z
    .strictObject({
      in_reply_to_tweet_id: id,
      exclude_reply_user_ids: z.array(id).default([]),
      auto_populate_reply_metadata: z.boolean().optional(),
    })
    .optional(),
  quote_tweet_id: id.optional(),
  media: z
    .strictObject({ media_ids: z.array(id).min(1).max(4), tagged_user_ids: z.array(id).max(10).optional() })
    .optional(),
  poll: z
    .strictObject({
      options: z.array(option).min(2).max(4),
      duration_minutes: z.int().min(5).max(10_080),
      reply_settings: replySettings,
    })
    .optional(),
  reply_settings: replySettings,
  edit_options: z.strictObject({ previous_post_id: id }).optional(),
  for_super_followers_only: z.boolean().optional(),
  nullcast: z.boolean().optional(),
  share_with_followers: z.boolean().optional(),
  made_with_ai: z.boolean().optional(),
  paid_partnership: z.boolean().optional(),
});

function checkText({ text, media, quoted }: Draft): void {
  if (text.trim() === '' && media.length === 0 && !quoted) invalid('text', 'Please include either text or media.');
  if (/[\uFFFE\uFEFF\uFFFF]|\p{Surrogate}/u.test(text)) invalid('text', 'The text has an invalid character.');
  // The first test spares weighing megabytes: no link or emoji is long enough to bring such a text under the limit.
  if (text.length > 50_000 || weightedLength(text) > maxWeight) refuse(403, 'Your Tweet text is too long.');
  if (findTags(text, 'cashtags').length > 1) refuse(403, 'Posts are limited to one cashtag.');
}

/** The same for two posts of which the second is a duplicate. */
function fingerprint({ author, text, replyingTo, media, quoted }: Draft): string {
  return JSON.stringify([text.trim().normalize(), [author, ...replyingTo, ...media].map(({ id }) => id), quoted?.id]);
}

/** `record` is told of each post made through the API. */
export function writingEndpoints(context: TwitterContext, uploads: Uploads, record: (post: Post) => void): Endpoint[] {
  const { network } = context;
  const latest = new Map<string, Post>();
  network.watchers.add((post) => latest.set(fingerprint(post), post));

  function parentFor(author: User, parentId: string): Post {
    const parent =
      network.findPost(parentId) ??
      refuse(403, 'You attempted to reply to a Tweet that is deleted or not visible to you.');
    // The sandbox has no followers, subscribers or verified users, so every setting admits only those who are named.
    const first = network.posts.get(parent.conversationId);
    if (first?.replySettings && first.author !== author && !first.mentions.includes(author)) {
      refuse(403, 'The original Tweet author restricted who can reply to this Tweet.');
    }
    const { replyRule } = context.quirks;
    const summoned = parent.mentions.includes(author) || parent.quoted?.author === author;
    if (summoned || replyRule === 'off' || (replyRule === 'others' && parent.author === author)) return parent;
    const detail = 'You can only reply to or quote posts where you are mentioned or are the author.';
    return refuseWith(403, { title: 'Authorization Error', detail, type: 'about:blank', status: 403 });
  }

  function quotable(quotedId: string): Post {
    if (!context.quirks.quotes) refuse(403, 'Quoting posts is not available at your level of access.');
    return network.findPost(quotedId) ?? invalid('quote_tweet_id', 'The quoted post does not exist.');
  }

  function editable(author: User, postId: string): Post {
    const post = network.findPost(postId) ?? invalid('edit_options.previous_post_id', 'The post does not exist.');
    const [firstId = postId, ...edits] = versionsOf(post);
    const allowed =
      post.author === author &&
      !post.poll &&
      !post.reposted &&
      (post.parent?.author ?? author) === author &&
      edits.length < maxEdits &&
      Date.now() - timeOfId(firstId) < context.quirks.editWindowMs &&
      ![...network.posts.values()].some(({ edited }) => edited === post);
    return allowed ? post : refuse(403, 'This post cannot be edited.');
  }

  function draftOf(call: Call): Draft {
    const { text, reply, quote_tweet_id: quotedId, media: attached, poll, ...options } = call.json(newPost);
    if ([attached, poll, quotedId].filter(Boolean).length > 1) {
      invalid('request', 'Only one of media, poll and quote_tweet_id is allowed.');
    }
    const author = call.user();
    const media = (attached?.media_ids ?? []).map(
      (mediaId) => uploads.ready(mediaId, author) ?? invalid('media.media_ids', 'Your media IDs are invalid.'),
    );
    if (media.length > 1 && media.some(({ type }) => type !== 'photo')) {
      invalid('media.media_ids', 'A post takes up to 4 images, 1 GIF or 1 video.');
    }
    const edited = options.edit_options && editable(author, options.edit_options.previous_post_id);
    const parent = edited ? edited.parent : reply && parentFor(author, reply.in_reply_to_tweet_id);
    return {
      author,
      text,
      parent,
      edited,
      replySettings: options.reply_settings ?? edited?.replySettings,
      media,
      quoted: quotedId === undefined ? undefined : quotable(quotedId),
      poll: poll && { options: poll.options, durationMinutes: poll.duration_minutes },
      replyingTo: network
        .audience(parent, author, text)
        .filter((user) => user === parent?.author || !reply?.exclude_reply_user_ids.includes(user.id)),
    };
  }

  function create(call: Call): MockResponse {
    const draft = draftOf(call);
    checkText(draft);
    const since = Date.now() - context.quirks.duplicateWindowMs;
    const earlier = latest.get(fingerprint(draft));
    if (!draft.edited && earlier && !earlier.deleted && +earlier.createdAt > since) refuse(403, duplicateDetail);
    const post = network.publish(draft, { trim: context.quirks.trimsText });
    record(post);
    return json(201, { data: new Renderer(context, selection.parse({})).post(post) });
  }

  function remove(call: Call): MockResponse {
    const post = network.findPost(valid(id, call.params.id));
    if (post && post.author !== call.user()) refuse(403, 'You are not authorized to delete this Tweet.');
    if (post) post.deleted = true;
    return json(200, { data: { deleted: post !== undefined } });
  }

  function ownRepost(call: Call, postId: string): Post | undefined {
    const user = call.user();
    if (call.params.id !== user.id) invalid('id', 'The id must be that of the authenticated user.');
    return [...network.posts.values()].find(
      (post) => post.author === user && post.reposted?.id === postId && !post.deleted,
    );
  }

  function repost(call: Call): MockResponse {
    const { tweet_id: postId } = call.json(z.strictObject({ tweet_id: id }));
    if (ownRepost(call, postId)) invalid('tweet_id', 'You cannot retweet a Tweet that you have already retweeted.');
    const reposted = network.findPost(postId) ?? invalid('tweet_id', 'The post does not exist.');
    const post = network.publish(
      { author: call.user(), text: '', reposted, media: [], replyingTo: [] },
      { trim: false },
    );
    record(post);
    return json(200, { data: { retweeted: true, rest_id: post.id } });
  }

  function undoRepost(call: Call): MockResponse {
    const post = ownRepost(call, valid(id, call.params.post));
    if (post) post.deleted = true;
    return json(200, { data: { retweeted: false } });
  }

  const scopes = [...readScopes, 'tweet.write'];
  return [
    { route: 'POST /2/tweets', label: 'post', scopes, limit: { user: 100 }, handle: create },
    { route: 'DELETE /2/tweets/:id', label: 'delete', scopes, limit: { user: 50 }, handle: remove },
    { route: 'POST /2/users/:id/retweets', label: 'repost', scopes, limit: { user: 50 }, handle: repost },
    {
      route: 'DELETE /2/users/:id/retweets/:post',
      label: 'undo-repost',
      scopes,
      limit: { user: 50 },
      handle: undoRepost,
    },
  ];
}
