import type { IssuedTokens, IssueOptions } from '../harness/index.js';
import type { Media, Poll } from './model.js';
import type { TwitterQuirks } from './quirks.js';
import type { StreamControls } from './stream.js';

/** A post on the sandbox's X. */
export interface SandboxPost {
  /** The id of the post. */
  readonly id: string;
  /** The author's user name, without the `@`. */
  readonly username: string;
  /** As it was sent, without the rewrites that reading it back shows. */
  readonly text: string;
  /** The id of the post that it answers. */
  readonly replyTo: string | undefined;
  /** The id of the post that it quotes. */
  readonly quote: string | undefined;
  /** The id of the post that it reposts. */
  readonly repostOf?: string | undefined;
  /** The id of the version that it replaces, if it is an edit. */
  readonly editOf?: string | undefined;
  /** Who may reply, if not everyone. */
  readonly replySettings?: string | undefined;
  /** The attached images and videos. */
  readonly media: readonly Readonly<Media>[];
  /** The attached poll, if there is one. */
  readonly poll: Poll | undefined;
  /** When it was posted. */
  readonly createdAt: Date;
  /** Whether it has been deleted since. */
  readonly deleted: boolean;
}

/** A direct message on the sandbox's X. */
export interface SandboxDm {
  /** The id of the message. */
  readonly id: string;
  /** The sender's user name, without the `@`. */
  readonly from: string;
  /** The recipient's user name, without the `@`. */
  readonly to: string;
  /** As it was sent, without the rewrites that reading it back shows. */
  readonly text: string;
  /** The attached image or video. */
  readonly media: readonly Readonly<Media>[];
  /** When it was sent. */
  readonly createdAt: Date;
}

/** The four OAuth 1.0a keys that X's console shows. */
export interface TwitterKeys {
  /** The app's API key. */
  readonly consumerKey: string;
  /** The app's API key secret. */
  readonly consumerSecret: string;
  /** The user's access token. */
  readonly accessToken: string;
  /** The user's access token secret. */
  readonly accessSecret: string;
}

type Endpoints = Readonly<Record<'api' | 'authorize' | 'token' | 'revoke', string>>;

/** The mock for X. */
export interface TwitterSandbox {
  /** For `twitter()`: a public client. The OAuth 1.0a and app-only paths are under `endpoints.api`, as on X. */
  readonly options: {
    /** The id of the registered OAuth client. */
    readonly clientId: string;
    /** The mock's URLs, which replace the vendor's. */
    readonly endpoints: Endpoints;
  };
  /** For `twitter()`: a confidential client. */
  readonly confidentialOptions: {
    /** The id of the registered OAuth client. */
    readonly clientId: string;
    /** The secret of a confidential client. */
    readonly clientSecret: string;
    /** The mock's URLs, which replace the vendor's. */
    readonly endpoints: Endpoints;
  };
  /** The default user. */
  readonly username: string;
  /** The id of the default user. */
  readonly userId: string;
  /** The default user's OAuth 1.0a keys. */
  readonly keys: TwitterKeys;
  /** The app-only bearer token. */
  readonly appToken: string;
  /** Everything posted through the API, oldest first, deleted posts included. */
  readonly posts: readonly SandboxPost[];
  /** Everything posted through `receive`. */
  readonly received: readonly SandboxPost[];
  /** Every direct message sent through the API, oldest first. */
  readonly dms: readonly SandboxDm[];
  /** May be changed at any time. */
  readonly quirks: TwitterQuirks;
  /** Breaks the filtered stream in several ways. */
  readonly stream: StreamControls;
  /** OAuth 2 tokens with no sign-in. `address` is the user name; `confidential` picks the client. */
  issueTokens(
    options?: IssueOptions & {
      /** Issues them to the confidential client. Default: false. */
      confidential?: boolean;
    },
  ): IssuedTokens;
  /** New OAuth 1.0a keys for a user. Default: the default user. */
  issueKeys(username?: string): TwitterKeys;
  /** Makes someone else post, `visitor` by default. No posting rule applies, and a long text becomes a long post. */
  receive(
    text: string,
    options?: {
      /** The name of the user who does it. Default: `visitor`. */
      username?: string;
      /** The id of the post that it answers. */
      replyTo?: string;
      /** The id of the post that it quotes. */
      quote?: string;
      /** The id of the post that it is an edit of. */
      editOf?: string;
    },
  ): SandboxPost;
  /** Makes someone send a direct message. */
  receiveDm(
    text: string,
    options?: {
      /** The sender's user name. Default: `visitor`. */
      from?: string;
      /** The recipient's user name. Default: the default user. */
      to?: string;
    },
  ): SandboxDm;
  /** Makes someone repost a post, `visitor` by default. As on X, its text is cut at 140 characters. */
  repost(
    id: string,
    options?: {
      /** The name of the user who does it. Default: `visitor`. */
      username?: string;
    },
  ): SandboxPost;
  /** Gives a user another name. The id and the tokens stay, and the old name is free for someone else. */
  rename(from: string, to: string): void;
}
