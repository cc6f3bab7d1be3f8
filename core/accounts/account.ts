import type { z } from 'zod';
import type { Json } from '../errors/posthorn-error.js';
import type { ClientCertificate } from '../oauth/client.js';
import type { OAuthUri } from '../oauth/presets/preset.js';

/**
 * How an account proves who it is. `user` is OAuth 2 on behalf of a person; `app` is client credentials. `password` is
 * any fixed secret, an API key included.
 */
export type Grant = 'user' | 'app' | 'service-account' | 'oauth1' | 'password' | 'none';

/** What is known of an account before it is stored. */
export interface AccountDraft {
  /** The name that the application chose for the account, such as `work`. */
  readonly name: string;
  /** The id of its provider, such as `google`. */
  readonly provider: string;
  /** The mail address or user name that it acts as, when known. */
  readonly address?: string | undefined;
  /** How the account authenticates. */
  readonly grant: Grant;
  /** Set if its secret is an API key. */
  readonly hasApiKey?: true | undefined;
  /** The scopes granted, or before a sign-in those that the caller named. Missing when they are not known. */
  readonly scopes?: readonly string[] | undefined;
  /** The provider's own options, as its `settings` schema returned them. */
  readonly settings: Readonly<Record<string, Json | undefined>>;
}

/** A stored account, without its secrets. */
export interface Account extends AccountDraft {
  /** `login-required` once the service has refused to renew the token, until the next sign-in. */
  readonly status: 'ready' | 'login-required';
  /** When the account was first stored. */
  readonly createdAt: Date;
  /** When the present access token ends, if the service said. */
  readonly expiresAt?: Date | undefined;
  /** Only in the result of a sign-in: scopes that were asked for and that operations need, but that were not granted. */
  readonly withheldScopes?: readonly string[] | undefined;
}

/** What one attempt at a call authenticates with. */
export type Credential =
  | {
      /** An OAuth 2 access token, or an API key. */
      readonly kind: 'bearer';
      /** The token to send after `Bearer`, or the key. */
      readonly accessToken: string;
    }
  | {
      /** A password, as for a mail server. */
      readonly kind: 'password';
      /** The account's password. */
      readonly password: string;
    }
  | {
      /** The keys that sign an OAuth 1.0a request. */
      readonly kind: 'oauth1';
      /** The app's API key. */
      readonly consumerKey: string;
      /** The app's API secret. */
      readonly consumerSecret: string;
      /** The user's access token. */
      readonly token: string;
      /** The secret of that token. */
      readonly tokenSecret: string;
    }
  | {
      /** The account needs no authentication. */
      readonly kind: 'none';
    };

export type { ClientCertificate };

/** How a provider's account gets and renews its tokens. */
export interface OAuthSetup {
  /** The service's endpoints and rules. */
  preset: OAuthUri;
  /** The app given to the plugin. An account may name another. */
  clientId?: string | undefined;
  /** The app's secret. A public client has none. */
  clientSecret?: string | undefined;
  /** Signs client assertions in place of a secret. */
  certificate?: ClientCertificate | undefined;
  /** Replaces the preset's redirect URI. */
  redirectUri?: string | undefined;
  /** What to ask for at sign-in, and for an app's or a service account's token. */
  scopes?: readonly string[] | undefined;
  /** For services such as Microsoft, where a refresh names the resource that the token is for. */
  refreshScopes?: readonly string[] | undefined;
}

/** The part of a provider that accounts need. */
export interface AccountKind {
  /** The provider's id, which accounts name as `provider`. */
  readonly id: string;
  /** The provider's own account options, as a `z.strictObject` that returns JSON. It must accept its own output. */
  readonly settings?: z.ZodType | undefined;
  /**
   * Says that accounts take an API key, and how `context.request` sends it. A provider with neither this nor `oauth`
   * takes one too, and sends it as a bearer token.
   */
  readonly apiKey?:
    | {
        /** The header's name, such as `x-api-key` or `authorization`. */
        readonly header: string;
        /** What comes before the key in the header's value, with its space, such as `'Token '`. */
        readonly prefix?: string | undefined;
      }
    | undefined;
  /** Without it, tokens are used but not renewed. */
  oauth?(account: AccountDraft): OAuthSetup | undefined;
  /** Throws if the account cannot work, before it is stored. */
  checkAccount?(account: AccountDraft): void;
  /** Returns the settings that say which mailbox the account leads to. */
  mailbox?(account: AccountDraft): {
    /** The address of a mailbox that the account uses in place of its user's own. */
    shared?: string | undefined;
    /** The login name, which tells mailboxes apart where there is no address. */
    login?: string | undefined;
  };
}
