import { createHash, randomBytes } from 'node:crypto';
import { findLinks, findTags } from './text.js';

export interface User {
  readonly id: string;
  username: string;
  readonly name: string;
  readonly createdAt: Date;
}

export interface Media {
  /** The media id that the upload returned. */
  readonly id: string;
  /** The kind of media, as X names it. */
  readonly type: 'photo' | 'animated_gif' | 'video';
  /** The media type, such as `image/png`. */
  readonly contentType: string;
  /** The uploaded bytes. */
  readonly content: Buffer;
  /** The description for people who cannot see it. */
  alt?: string;
}

export interface Poll {
  /** The answers to choose from. */
  readonly options: readonly string[];
  /** How long the poll stays open. */
  readonly durationMinutes: number;
}

export interface Draft {
  readonly author: User;
  /** As it was sent. */
  readonly text: string;
  readonly parent?: Post | undefined;
  readonly quoted?: Post | undefined;
  readonly reposted?: Post | undefined;
  /** The version that an edit replaces. */
  readonly edited?: Post | undefined;
  readonly replySettings?: string | undefined;
  readonly media: readonly Media[];
  readonly poll?: Poll | undefined;
  /** The @names that X puts before a reply. */
  readonly replyingTo: readonly User[];
}

export interface Link {
  readonly short: string;
  readonly target: string;
  readonly media?: Media;
}

export interface Post extends Draft {
  readonly id: string;
  readonly conversationId: string;
  readonly createdAt: Date;
  /** As it reads back, before `& < >` are escaped. */
  readonly shown: string;
  readonly links: readonly Link[];
  readonly mentions: readonly User[];
  deleted: boolean;
}

const snowflakeEpochMs = 1_288_834_974_657;

/** When an id was made: its upper bits are a clock. */
export const timeOfId = (id: string): number => Number(BigInt(id) >> 22n) + snowflakeEpochMs;

export const shortLink = (): string => `https://t.co/${randomBytes(5).toString('hex')}`;

/** The text with a t.co link in place of each of its own. */
export function shortenLinks(text: string): { body: string; links: Link[] } {
  const links: Link[] = [];
  let body = '';
  let done = 0;
  for (const { start, end, value } of findLinks(text)) {
    const short = shortLink();
    links.push({ short, target: /^https?:/i.test(value) ? value : `http://${value}` });
    body += text.slice(done, start) + short;
    done = end;
  }
  return { body: body + text.slice(done), links };
}

/** X's users and posts. */
export class Network {
  readonly users = new Map<string, User>();
  /** Oldest first, deleted ones included. */
  readonly posts = new Map<string, Post>();
  readonly watchers = new Set<(post: Post) => void>();
  #lastId = 0n;

  /** Rising, and odd, so that a client that turns one into a number gets it wrong. */
  nextId(): string {
    const now = (BigInt(Date.now() - snowflakeEpochMs) << 22n) + 1n;
    this.#lastId = now > this.#lastId ? now : this.#lastId + 2n;
    return String(this.#lastId);
  }

  findUser(username: string): User | undefined {
    return [...this.users.values()].find((user) => user.username.toLowerCase() === username.toLowerCase());
  }

  /** The user of that name, who joins now if need be. */
  user(username: string): User {
    // From the name, so that a user has the same id in every sandbox, unless a renamed user still has that id.
    const usual = String(createHash('sha256').update(username.toLowerCase()).digest().readBigUInt64BE() >> 4n);
    const id = this.users.has(usual) ? this.nextId() : usual;
    const user = this.findUser(username) ?? { id, username, name: username, createdAt: new Date() };
    this.users.set(user.id, user);
    return user;
  }

  findPost(id: string): Post | undefined {
    const post = this.posts.get(id);
    return post?.deleted ? undefined : post;
  }

  /** Who is named before a reply: those in the parent, except the writer and anyone that the text names itself. */
  audience(parent: Post | undefined, author: User, text: string): User[] {
    if (!parent) return [];
    const named = [author, ...this.#mentioned(text)];
    return [...new Set([parent.author, ...parent.mentions])].filter((user) => !named.includes(user));
  }

  publish(draft: Draft, { trim }: { trim: boolean }): Post {
    const id = this.nextId();
    const text = (trim ? draft.text.trim() : draft.text).normalize('NFC');
    const { body, links } = shortenLinks(text);
    const shorten = (link: Omit<Link, 'short'>): string => {
      const short = shortLink();
      links.push({ short, ...link });
      return short;
    };
    const parts = [...draft.replyingTo.map((user) => `@${user.username}`), body];
    const [media] = draft.media;
    if (draft.quoted) parts.push(shorten({ target: addressOf(draft.quoted.author, draft.quoted.id) }));
    if (media) {
      const kind = media.type === 'video' ? 'video' : 'photo';
      parts.push(shorten({ target: `${addressOf(draft.author, id)}/${kind}/1`, media }));
    }
    const { reposted } = draft;
    const shown = reposted ? cutRepost(reposted) : parts.filter(Boolean).join(' ');
    const post: Post = {
      ...draft,
      id,
      conversationId: draft.parent?.conversationId ?? id,
      createdAt: new Date(),
      shown,
      links,
      mentions: reposted ? [] : this.#mentioned(shown),
      deleted: false,
    };
    this.posts.set(id, post);
    for (const watcher of this.watchers) watcher(post);
    return post;
  }

  #mentioned(text: string): User[] {
    return findTags(text, 'mentions').flatMap(({ value }) => this.findUser(value) ?? []);
  }
}

function cutRepost({ author, shown }: Post): string {
  const whole = [...`RT @${author.username}: ${shown}`];
  return whole.length > 140 ? `${whole.slice(0, 139).join('')}…` : whole.join('');
}

const addressOf = (author: User, id: string): string => `https://x.com/${author.username}/status/${id}`;
