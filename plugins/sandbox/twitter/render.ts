import type { TwitterContext } from './context.js';
import type { Selection } from './fields.js';
import type { Media, Post, User } from './model.js';
import { findTags, maxWeight, type Span, weightedLength } from './text.js';

type Fields = Record<string, unknown>;

export const escaped = (text: string): string =>
  text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
export const unlessEmpty = <T>(list: T[]): T[] | undefined => (list.length > 0 ? list : undefined);
const unlessBare = (fields: Fields): Fields | undefined => (Object.values(fields).some(Boolean) ? fields : undefined);
const referencedBy = (post: Post): Post[] => [post.parent ?? [], post.quoted ?? [], post.reposted ?? []].flat();
export const versionsOf = (post: Post): string[] => [...(post.edited ? versionsOf(post.edited) : []), post.id];

export const mediaKey = ({ type, id }: Pick<Media, 'type' | 'id'>): string =>
  `${{ photo: 3, video: 7, animated_gif: 16 }[type]}_${id}`;

/** Writes posts and users as API v2 does, with the fields that one request chose. */
export class Renderer {
  constructor(
    readonly context: TwitterContext,
    readonly chosen: Selection,
  ) {}

  user(user: User): Fields {
    const all = {
      ...user,
      created_at: user.createdAt.toISOString(),
      description: '',
      protected: false,
      verified: false,
      public_metrics: this.#pick({
        followers_count: 0,
        following_count: 0,
        listed_count: 0,
        tweet_count: this.#count((post) => post.author === user, this.chosen['user.fields']),
      }),
    };
    return this.#pick(all, ['id', 'name', 'username', ...this.chosen['user.fields']]);
  }

  post(post: Post): Fields {
    const { chosen } = this;
    const implied = chosen.expansions.map((name) => name.replace(/\..*/, ''));
    const wanted = [
      'id',
      'text',
      'edit_history_tweet_ids',
      ...chosen['tweet.fields'],
      ...chosen['post.fields'],
      ...implied,
    ];
    const full = escaped(post.shown);
    const long = weightedLength(post.text.trim()) > maxWeight;
    const text = long ? `${escaped([...post.shown].slice(0, maxWeight - 1).join(''))}…` : full;
    const leading = post.replyingTo.reduce((length, user) => length + user.username.length + 2, 0);
    const all = {
      id: post.id,
      text,
      edit_history_tweet_ids: versionsOf(post),
      author_id: post.author.id,
      conversation_id: post.conversationId,
      created_at: post.createdAt.toISOString().replace(/\d{3}Z/, '000Z'),
      in_reply_to_user_id: post.parent?.author.id,
      referenced_tweets: unlessEmpty(
        referencedBy(post).map(({ id }, index) => ({
          type: post.parent && index === 0 ? 'replied_to' : post.reposted ? 'retweeted' : 'quoted',
          id,
        })),
      ),
      attachments: unlessBare({ media_keys: unlessEmpty(post.media.map(mediaKey)), poll_ids: post.poll && [post.id] }),
      entities: this.#entities(post, text),
      note_tweet: long ? { text: full, entities: this.#entities(post, full) } : undefined,
      display_text_range: [leading, this.#offset(text, text.length)],
      lang: 'en',
      possibly_sensitive: false,
      reply_settings: post.replySettings ?? 'everyone',
      public_metrics: this.#pick({
        retweet_count: this.#count((other) => other.reposted === post, wanted),
        reply_count: this.#count((other) => other.parent === post, wanted),
        like_count: 0,
        quote_count: this.#count((other) => other.quoted === post, wanted),
        bookmark_count: 0,
        impression_count: 0,
      }),
    };
    return this.#pick(all, wanted);
  }

  /** What `expansions` asks for. */
  includes(posts: readonly Post[]): Fields | undefined {
    const { chosen } = this;
    const expand = <T>(name: string, of: (post: Post) => T | readonly T[]): T[] =>
      chosen.expansions.some((expansion) => expansion.startsWith(name)) ? posts.flatMap(of) : [];
    const once = <T>(list: T[], render: (item: T) => Fields): Fields[] | undefined =>
      unlessEmpty([...new Set(list)].map(render));
    const existing = (post: Post): Post[] => referencedBy(post).filter(({ deleted }) => !deleted);
    const users = [
      ...expand('author_id', (post) => post.author),
      ...expand('in_reply_to_user_id', (post) => post.parent?.author ?? []),
      ...expand('entities.mentions', (post) => post.mentions),
      ...expand('referenced_tweets.id.author_id', (post) => existing(post).map(({ author }) => author)),
    ];
    const media = [
      ...expand('attachments.media_keys', (post) => post.media),
      ...expand('referenced_tweets.id.attachments', (post) => existing(post).flatMap((other) => other.media)),
    ];
    const polls = expand('attachments.poll_ids', (post) => (post.poll ? post : []));
    return unlessBare(
      this.#pick({
        users: once(users, (user) => this.user(user)),
        tweets: once(expand('referenced_tweets', existing), (post) => this.post(post)),
        media: once(media, (item) => this.#media(item)),
        polls: once(polls, (post) => this.#poll(post)),
      }),
    );
  }

  #media(media: Media): Fields {
    const url = media.type === 'photo' ? `https://pbs.twimg.invalid/media/${media.id}` : undefined;
    const all = { media_key: mediaKey(media), type: media.type, alt_text: media.alt, url };
    return this.#pick(all, ['media_key', 'type', ...this.chosen['media.fields']]);
  }

  #poll({ id, poll, createdAt }: Post): Fields {
    const end = new Date(createdAt.getTime() + (poll?.durationMinutes ?? 0) * 60_000);
    const all = {
      id,
      options: poll?.options.map((label, index) => ({ position: index + 1, label, votes: 0 })),
      duration_minutes: poll?.durationMinutes,
      end_datetime: end.toISOString(),
      voting_status: end > new Date() ? 'open' : 'closed',
    };
    return this.#pick(all, ['id', 'options', ...this.chosen['poll.fields']]);
  }

  #entities(post: Post, text: string): Fields | undefined {
    const place = ({ start, end }: Omit<Span, 'value'>): Fields => ({
      start: this.#offset(text, start),
      end: this.#offset(text, end),
    });
    const tags = (kind: 'hashtags' | 'cashtags'): Fields[] | undefined =>
      unlessEmpty(findTags(text, kind).map((tag) => ({ ...place(tag), tag: tag.value })));
    const mentions = findTags(text, 'mentions').flatMap((tag) => {
      const user = this.context.network.findUser(tag.value);
      return user ? { ...place(tag), username: user.username, id: user.id } : [];
    });
    const urls = post.links
      .filter(({ short }) => text.includes(short))
      .map(({ short, target, media }) => ({
        ...place({ start: text.indexOf(short), end: text.indexOf(short) + short.length }),
        url: short,
        expanded_url: target,
        display_url: media
          ? short.replace('https://t.co', 'pic.x.com')
          : target.replace(/^https?:\/\/(www\.)?/i, '').replace(/^(.{26}).+/, '$1…'),
        media_key: media && mediaKey(media),
      }));
    return unlessBare({
      urls: unlessEmpty(urls),
      mentions: unlessEmpty(mentions),
      hashtags: tags('hashtags'),
      cashtags: tags('cashtags'),
    });
  }

  #offset(text: string, index: number): number {
    return this.context.quirks.entityOffsets === 'utf-16' ? index : [...text.slice(0, index)].length;
  }

  /** Counting walks every post, so it is done only when the metrics are wanted. */
  #count(test: (post: Post) => boolean, wanted: readonly string[]): number {
    if (!wanted.includes('public_metrics')) return 0;
    return [...this.context.network.posts.values()].filter((post) => !post.deleted && test(post)).length;
  }

  /** The wanted fields, named in the dialect in force. */
  #pick(all: Fields, wanted = Object.keys(all)): Fields {
    const entries = Object.entries(all).filter(([name]) => wanted.includes(name));
    return Object.fromEntries(
      entries.map(([name, value]) => [name.replace('tweet', this.context.quirks.fieldNames), value]),
    );
  }
}
