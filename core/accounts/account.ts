import type { z } from 'zod';
import type { Json } from '../errors/posthorn-error.js';
import type { OAuthUri } from '../oauth/presets/preset.js';

/** How an account proves who it is. `user` is OAuth 2 on behalf of a person; `app` is client credentials. */
export type Grant = 'user' | 'app' | 'service-account' | 'oauth1' | 'password' | 'none';

/** What is known of an account before it is stored. */
export interface AccountDraft {
  readonly name: string;
  readonly provider: string;
  /** The mail address or user name that it acts as, when known. */
  readonly address?: string | undefined;
  readonly grant: Grant;
  /** The scopes granted, or before a sign-in those that the caller named. Missing when they are not known. */
  readonly scopes?: readonly string[] | undefined;
  /** The provider's own options, as its `settings` schema gave them. */
  readonly settings: Readonly<Record<string, Json | undefined>>;
}

/** A stored account, without its secrets. */
export interface Account extends AccountDraft {
  /** `login-required` once the service has refused to renew the token, until the next sign-in. */
  readonly status: 'ready' | 'login-required';
  readonly createdAt: Date;
  /** When the present access token ends, if the service said. */
  readonly expiresAt?: Date | undefined;
  /** Only in the result of a sign-in: scopes that were asked for and that operations need, but that were not granted. */
  readonly withheldScopes?: readonly string[] | undefined;
}

/** What one attempt at a call authenticates with. */
export type Credential =
  | { readonly kind: 'bearer'; readonly accessToken: string }
  | { readonly kind: 'password'; readonly password: string }
  | {
      readonly kind: 'oauth1';
      readonly consumerKey: string;
      readonly consumerSecret: string;
      readonly token: string;
      readonly tokenSecret: string;
    }
  | { readonly kind: 'none' };

/** A certificate and its key, as PEM text, that an app signs client assertions with. */
export interface ClientCertificate {
  certificate: string;
  privateKey: string;
  passphrase?: string | undefined;
}

/** How a provider's account gets and renews its tokens. */
export interface OAuthSetup {
  preset: OAuthUri;
  /** The app given to the plugin. An account may name another. */
  clientId?: string | undefined;
  clientSecret?: string | undefined;
  certificate?: ClientCertificate | undefined;
  redirectUri?: string | undefined;
  /** What to ask for at sign-in, and for an app's or a service account's token. */
  scopes?: readonly string[] | undefined;
  /** For services such as Microsoft, where a refresh names the resource that the token is for. */
  refreshScopes?: readonly string[] | undefined;
}

/** The part of a provider that accounts need. */
export interface AccountKind {
  readonly id: string;
  /** The provider's own account options, as a `z.strictObject` that gives JSON. It must accept its own output. */
  readonly settings?: z.ZodType | undefined;
  /** Without it, tokens are used but not renewed. */
  oauth?(account: AccountDraft): OAuthSetup | undefined;
  /** Throws if the account cannot work, before it is stored. */
  checkAccount?(account: AccountDraft): void;
  /**
   * What in the settings says which mailbox the account leads to. `shared` is the address of a mailbox that it uses in
   * place of its user's own. `login` is a name to log in with, which tells mailboxes apart where there is no address.
   */
  mailbox?(account: AccountDraft): { shared?: string | undefined; login?: string | undefined };
}
