import type { IssuedTokens, IssueOptions } from '../harness/index.js';
import type { Media, Poll } from './model.js';
import type { TwitterQuirks } from './quirks.js';
import type { StreamControls } from './stream.js';

/** A post on the sandbox's X. */
export interface SandboxPost {
  readonly id: string;
  readonly username: string;
  /** As it was sent, without the rewrites that reading it back shows. */
  readonly text: string;
  /** The id of the post that it answers. */
  readonly replyTo: string | undefined;
  /** The id of the post that it quotes. */
  readonly quote: string | undefined;
  readonly media: readonly Readonly<Media>[];
  readonly poll: Poll | undefined;
  readonly createdAt: Date;
  readonly deleted: boolean;
}

/** The four OAuth 1.0a keys that X's console shows. */
export interface TwitterKeys {
  readonly consumerKey: string;
  readonly consumerSecret: string;
  readonly accessToken: string;
  readonly accessSecret: string;
}

type Endpoints = Readonly<Record<'api' | 'authorize' | 'token' | 'revoke', string>>;

/** The mock for X. */
export interface TwitterSandbox {
  /** For `twitter()`: a public client. The OAuth 1.0a and app-only paths are under `endpoints.api`, as on X. */
  readonly options: { readonly clientId: string; readonly endpoints: Endpoints };
  /** For `twitter()`: a confidential client. */
  readonly confidentialOptions: {
    readonly clientId: string;
    readonly clientSecret: string;
    readonly endpoints: Endpoints;
  };
  /** The default user. */
  readonly username: string;
  readonly userId: string;
  /** The default user's OAuth 1.0a keys. */
  readonly keys: TwitterKeys;
  /** The app-only bearer token. */
  readonly appToken: string;
  /** Everything posted through the API, oldest first, deleted posts included. */
  readonly posts: readonly SandboxPost[];
  /** Everything posted through `receive`. */
  readonly received: readonly SandboxPost[];
  /** May be changed at any time. */
  readonly quirks: TwitterQuirks;
  readonly stream: StreamControls;
  /** OAuth 2 tokens with no sign-in. `address` is the user name; `confidential` picks the client. */
  issueTokens(options?: IssueOptions & { confidential?: boolean }): IssuedTokens;
  /** New OAuth 1.0a keys for a user. Default: the default user. */
  issueKeys(username?: string): TwitterKeys;
  /** Makes someone else post, `visitor` by default. No posting rule applies, and a long text becomes a long post. */
  receive(
    text: string,
    options?: { username?: string; replyTo?: string; quote?: string; editOf?: string },
  ): SandboxPost;
  /** Makes someone repost a post, `visitor` by default. As on X, its text is cut at 140 characters. */
  repost(id: string, options?: { username?: string }): SandboxPost;
  /** Gives a user another name. The id and the tokens stay, and the old name is free for someone else. */
  rename(from: string, to: string): void;
}
