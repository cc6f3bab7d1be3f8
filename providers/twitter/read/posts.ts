import { z } from 'zod';
import { field } from '../../../core/plugin-entry.js';
import { id, problems, resource } from '../api/responses.js';
import { USER_FIELDS, type User, userSchema, wireUser } from './users.js';

/** A post as it is read from X. */
export type Post = {
  /** The post's id. */
  id: string;
  /** The whole text as its author wrote it, with links expanded and `& < >` unescaped. A repost's starts with `RT @name: `. */
  text: string;
  /** The post's page on x.com. */
  url: string;
  /** The id of the user who wrote it. */
  authorId?: string | undefined;
  /** The user who wrote it. It is set only with the option `authors`. */
  author?: User | undefined;
  /** When it was published. */
  createdAt?: Date | undefined;
  /** The id of the first post in its conversation. */
  conversationId?: string | undefined;
  /** The id of the post that it replies to. */
  replyTo?: string | undefined;
  /** The id of the post that it quotes. */
  quote?: string | undefined;
  /** The id of the post that it reposts. */
  repostOf?: string | undefined;
  /** For an edited post, which gets a new id at each edit: the id of its first version. */
  editOf?: string | undefined;
  /** The ids of its images, GIF or video. */
  mediaIds: string[];
  /** Whether it has a poll. */
  hasPoll: boolean;
  /** The language that X detected, as a BCP 47 tag. */
  lang?: string | undefined;
  /** Its public counts at the time of reading. */
  metrics?: Partial<Record<'replies' | 'reposts' | 'quotes' | 'likes' | 'views', number | undefined>> | undefined;
};

const count = z.number().optional();

export const postSchema = z.object({
  id,
  text: z.string(),
  url: z.string(),
  authorId: id.optional(),
  author: userSchema.optional(),
  createdAt: field.date().optional(),
  conversationId: id.optional(),
  replyTo: id.optional(),
  quote: id.optional(),
  repostOf: id.optional(),
  editOf: id.optional(),
  mediaIds: z.array(z.string()),
  hasPoll: z.boolean(),
  lang: z.string().optional(),
  metrics: z.object({ replies: count, reposts: count, quotes: count, likes: count, views: count }).optional(),
});

export const authors = z.boolean().optional().meta({ description: "Read each post's author too, which X charges for" });

export const postUrl = (postId: string): string => `https://x.com/i/status/${postId}`;

const POST_FIELDS = {
  'tweet.fields':
    'attachments,author_id,conversation_id,created_at,entities,lang,note_tweet,public_metrics,referenced_tweets',
};

/** X cuts a repost's text at 140 characters, so the original is asked for wherever a response may hold reposts. */
export function postFields(withAuthors: boolean | undefined, withReposts = false): Record<string, string> {
  const expansions = [withAuthors && 'author_id', withReposts && 'referenced_tweets.id'].filter(Boolean).join(',');
  return { ...POST_FIELDS, ...(withAuthors && USER_FIELDS), ...(expansions && { expansions }) };
}

export const link = z.object({ url: z.string(), expanded_url: z.string().nullish() });
const written = { text: z.string(), entities: z.object({ urls: z.array(link).optional() }).optional() };

export const wirePost = resource({
  id,
  ...written,
  note_tweet: z.object(written).optional(),
  author_id: id.optional(),
  conversation_id: id.optional(),
  created_at: field.date().optional(),
  lang: z.string().optional(),
  edit_history_tweet_ids: z.array(id).optional().catch(undefined),
  referenced_tweets: z.array(resource({ type: z.string(), id })).optional(),
  attachments: z
    .object({ media_keys: z.array(z.string()).optional(), poll_ids: z.array(z.string()).optional() })
    .optional(),
  public_metrics: resource({
    reply_count: count,
    retweet_count: count,
    quote_count: count,
    like_count: count,
    impression_count: count,
  }).optional(),
});
export type WirePost = z.output<typeof wirePost>;

export const includes = resource({
  users: z.array(wireUser).optional(),
  tweets: z.array(wirePost).optional(),
}).optional();

/** A response with any number of posts. With none, X leaves `data` out. */
export const postsResponse = z.object({
  data: z.array(wirePost).default([]),
  includes,
  errors: problems,
  meta: z.object({ next_token: z.string().optional() }).optional(),
});

/** A media key is a number for the type, an underscore and the id. */
export const mediaIdOf = (key: string): string => key.replace(/^\d+_/, '');

export function toPost(wire: WirePost, included?: z.output<typeof includes>): Post {
  const referenced = (...types: string[]): string | undefined =>
    wire.referenced_tweets?.find(({ type }) => types.includes(type))?.id;
  const metrics = wire.public_metrics;
  const repostOf = referenced('retweeted', 'reposted');
  const original = repostOf === undefined ? undefined : included?.tweets?.find((post) => post.id === repostOf);
  const [firstVersion] = wire.edit_history_tweet_ids ?? [];
  return {
    id: wire.id,
    text: original ? `${/^RT @\w+: /.exec(wire.text)?.[0] ?? ''}${writtenText(original)}` : writtenText(wire),
    url: postUrl(wire.id),
    authorId: wire.author_id,
    author: included?.users?.find((user) => user.id === wire.author_id),
    createdAt: wire.created_at,
    conversationId: wire.conversation_id,
    replyTo: referenced('replied_to'),
    quote: referenced('quoted'),
    repostOf,
    editOf: firstVersion === wire.id ? undefined : firstVersion,
    mediaIds: wire.attachments?.media_keys?.map(mediaIdOf) ?? [],
    hasPoll: !!wire.attachments?.poll_ids?.length,
    lang: wire.lang,
    metrics: metrics && {
      replies: metrics.reply_count,
      reposts: metrics.retweet_count,
      quotes: metrics.quote_count,
      likes: metrics.like_count,
      views: metrics.impression_count,
    },
  };
}

const ESCAPES: Readonly<Record<string, string>> = { '&amp;': '&', '&lt;': '<', '&gt;': '>' };

/**
 * Undoes X's rewrites, in one pass so that nothing is undone twice. Links are found by their text, since X does not
 * say what its offsets count. `keep` holds t.co links that the author wrote as such.
 */
export function writtenText(wire: WirePost, keep = ''): string {
  const { text, entities } = wire.note_tweet ?? wire;
  const links = new Map([...(wire.entities?.urls ?? []), ...(entities?.urls ?? [])].map((one) => [one.url, one]));
  const ownMedia = new RegExp(String.raw`/status/${wire.id}/(photo|video)/\d+$`);
  return text.replace(
    /&(?:amp|lt|gt);|( ?)(https?:\/\/t\.co\/[a-zA-Z\d]+)/g,
    (found, space?: string, short?: string) => {
      if (short === undefined) return ESCAPES[found] ?? found;
      // A letter may follow a link with no space between, and then looks like more of it.
      const known = links.get(short) ?? [...links.values()].find(({ url }) => short.startsWith(url));
      if (!known?.expanded_url || keep.includes(known.url)) return found;
      return ownMedia.test(known.expanded_url) ? '' : `${space}${known.expanded_url}${short.slice(known.url.length)}`;
    },
  );
}
