import type { HttpRequest, HttpResponse } from '../http/types.js';
import type { AuthorizeParams, LoginOptions } from '../oauth/options.js';
import type { Account, ClientCertificate } from './account.js';
import type { AccountEvents } from './events.js';

/** The options of any call that can be cancelled. */
export interface Abortable {
  /** Cancels the call, which then throws `aborted`, or `timeout` for `AbortSignal.timeout`. */
  signal?: AbortSignal | undefined;
}

/** The options that any account takes, beside its provider's own. */
export interface AccountOptions {
  /** The account's mail address or user name. A sign-in finds it by itself. */
  address?: string | undefined;
  /** For a sign-in, the scopes to request instead of the provider's defaults. For `add`, the scopes that the tokens have. */
  scopes?: readonly string[] | undefined;
  /** The client id of this account's OAuth app, if it is not the plugin's. */
  clientId?: string | undefined;
  /** The secret of that app, if it is a confidential client. */
  clientSecret?: string | undefined;
  /** A certificate that authenticates the app instead of a secret. */
  certificate?: ClientCertificate | undefined;
  /** Where the service redirects the browser after a sign-in. It must be registered for the app. */
  redirectUri?: string | undefined;
}

/** Existing credentials to import. Pass one of `tokens`, `password`, `apiKey`, `serviceAccount` and `appOnly`. */
export interface AddAccountOptions extends AccountOptions {
  /** OAuth tokens that were issued earlier. */
  tokens?:
    | {
        /** The current access token. It can be left out if there is a refresh token. */
        accessToken?: string | undefined;
        /** The token with which Posthorn gets new access tokens. */
        refreshToken?: string | undefined;
        /** When the access token expires. */
        expiresAt?: Date | undefined;
        /** The scopes that the tokens were granted. */
        scopes?: readonly string[] | undefined;
        /** Makes it an OAuth 1.0a account, whose consumer key and secret are `clientId` and `clientSecret`. */
        tokenSecret?: string | undefined;
      }
    | undefined;
  /** A password or an app password, for a mail server. */
  password?: string | undefined;
  /** A key that the service issued, for a provider that takes one. Adding the account again replaces it. */
  apiKey?: string | undefined;
  /** Acts as `address` through a JWT bearer grant, as with Google's domain-wide delegation. */
  serviceAccount?:
    | {
        /** The service account's own address: `client_email` in Google's key file. */
        email: string;
        /** Its private key, in PEM. */
        privateKey: string;
        /** The id of that key: `private_key_id` in Google's key file. */
        keyId?: string | undefined;
      }
    | undefined;
  /** Acts as the app itself, through client credentials. */
  appOnly?: boolean | undefined;
}

/** Options of `accounts.login`. */
export interface AccountLoginOptions extends AccountOptions, Omit<LoginOptions, 'scopes' | 'params'> {
  /** Options of the authorize request, such as `loginHint`. */
  params?: AuthorizeParams | undefined;
}

/** Options of `accounts.beginLogin`. */
export interface BeginLoginOptions extends AccountOptions, Abortable {
  /** Options of the authorize request, such as `loginHint`. */
  params?: AuthorizeParams | undefined;
  /**
   * Ties the sign-in to one browser: a value that only this visitor presents, such as the session id. `finishLogin`
   * must then be passed the same value.
   */
  binding?: string | undefined;
  /** How long the visitor has to finish signing in. @defaultValue 600000 */
  timeoutMs?: number | undefined;
}

/** One finding of `accounts.diagnose`. */
export interface Diagnosis {
  /** What was checked. */
  check: 'store' | 'redirect' | 'reachability' | 'clock' | 'token' | 'scopes' | 'push';
  /** How the check ended. */
  status: 'ok' | 'warning' | 'error';
  /** What was found, for a person to read. */
  message: string;
  /** What to do about a warning or an error. */
  hint?: string | undefined;
}

/** A provider's id with its own account options, when they are not known to the type checker. */
export interface AnyProviderChoice {
  /** The id of the plugin that serves the account. */
  provider: string;
  [setting: string]: unknown;
}

/** The named accounts of an instance. `Choice` is the union of the installed providers' ids and options. */
export interface Accounts<Choice = AnyProviderChoice> {
  /**
   * Signs a user in, by default through the browser, and stores the tokens under `name`. For an account that exists,
   * options that are left out keep their values.
   *
   * @example
   * await horn.accounts.login('work', { provider: 'google' });
   * @throws `login-denied` or `login-timeout` if the user does not finish; `invalid-client`, `invalid-scope` or
   * `redirect-mismatch` if the app is set up wrongly; `port-busy`, `browser-failed`, `wrong-mailbox` or
   * `provider-not-found`.
   */
  login(name: string, options?: AccountLoginOptions & Partial<Choice>): Promise<Account>;
  /**
   * Starts a sign-in in a web app. Redirect the visitor to `url`, and call `finishLogin` in the callback route.
   *
   * @example
   * const redirectUri = 'https://example.com/callback';
   * const { url } = await horn.accounts.beginLogin('ada', { provider: 'google', redirectUri, binding: sessionId });
   * @throws `invalid-input` or `invalid-config` if an option is wrong or missing; `provider-not-found`.
   */
  beginLogin(
    name: string,
    options: BeginLoginOptions & Partial<Choice>,
  ): Promise<{
    /** The service's sign-in page, to redirect the visitor to. */
    url: string;
  }>;
  /**
   * Completes a sign-in that `beginLogin` started, and stores the account. It works once, in any process on the same store.
   *
   * @example
   * const account = await horn.accounts.finishLogin(callbackUrl, { binding: sessionId });
   * @throws `login-state` if the callback has expired, was used or is from another browser; `login-denied`,
   * `invalid-grant`, `invalid-client` or `wrong-mailbox`.
   */
  finishLogin(
    callbackUrl: string | URL | URLSearchParams,
    options?: Pick<BeginLoginOptions, 'binding'> & Abortable,
  ): Promise<Account>;
  /**
   * Imports existing credentials, with no network call. It is safe to call at each start, since rotated tokens are kept.
   *
   * @example
   * await horn.accounts.add('work', { provider: 'google', address: 'ada@example.com', tokens: { refreshToken } });
   * @throws `invalid-input` if the name, the credentials or an option is wrong; `provider-not-found`.
   */
  add(name: string, options: AddAccountOptions & Choice): Promise<Account>;
  /** Returns the account without its secrets, or `undefined` if none has that name. */
  get(name: string): Promise<Account | undefined>;
  /** Returns every account without its secrets, sorted by name. */
  list(): Promise<Account[]>;
  /** Removes an account and its tokens from the store. @throws `account-not-found`. */
  logout(
    name: string,
    options?: {
      /** First revokes the grant at the service, which invalidates every copy of the tokens. */
      revoke?: boolean | undefined;
    } & Abortable,
  ): Promise<{
    /** Whether the grant is known to have been revoked. */
    revoked: boolean;
  }>;
  /**
   * Returns a valid access token for use in another library, after refreshing it if needed.
   *
   * @example
   * const accessToken = await horn.accounts.token('work');
   * @throws `login-required` if the grant has ended; `unsupported` if the account does not use OAuth 2; `account-not-found`.
   */
  token(
    name: string,
    options?: {
      /** Asks for a token for another resource, as Microsoft needs for IMAP. */
      scopes?: readonly string[] | undefined;
    } & Abortable,
  ): Promise<string>;
  /** Makes an authorized request to any API of the account's service. It throws for status 400 and up. */
  request(
    name: string,
    request: HttpRequest & {
      /** A value to send as the JSON body. */
      json?: unknown;
    },
  ): Promise<HttpResponse>;
  /** Checks the store, the redirect listener, reachability, the clock, the token and the scopes. */
  diagnose(name: string, options?: Abortable): Promise<Diagnosis[]>;
  /** Changes the store's key. Without `key`, a store with a key file gets a new random one. */
  rotateKey(key?: string): Promise<void>;
  /** Listens for an account event, and returns the function that stops listening. */
  on<Name extends keyof AccountEvents>(name: Name, listener: (event: AccountEvents[Name]) => unknown): () => void;
}
