import { untilAborted } from '../errors/abort.js';
import { PosthornError } from '../errors/posthorn-error.js';
import { parseOrThrow } from '../errors/validation.js';
import type { HttpResponse } from '../http/types.js';
import type { JwtBearerOptions } from './assertions.js';
import { type AuthorizedRequest, authorizedRequest } from './authorized-request.js';
import { type Client, withErrorHook, withHooks } from './client.js';
import { launchSystemBrowser } from './flows/browser.js';
import type { AuthorizationRequest } from './flows/flow.js';
import { RedirectListener } from './flows/listener.js';
import { login } from './flows/login.js';
import { type Callback, callbackParams, type PendingLogin, pendingLoginSchema } from './flows/pending-login.js';
import { begin, exchangeCode, parseCallback } from './flows/redirect-login.js';
import type { GrantOptions } from './grants.js';
import * as grants from './grants.js';
import { invokeCallback } from './hooks.js';
import { type LoginOptions, loginOptionsSchema } from './options.js';
import { type RestOAuthOptions, resolveOptions } from './rest-oauth-options.js';
import { type Regrant, TokenCache } from './tokens/token-cache.js';
import type { Tokens } from './tokens/tokens.js';

/** OAuth 2 and 1.0a for one app at one service. It holds one user's tokens, and keeps them fresh. */
export class RestOAuth implements AsyncDisposable {
  readonly #options: RestOAuthOptions;
  readonly #client: Client;
  readonly #cache: TokenCache;

  constructor(options: RestOAuthOptions) {
    const { client, refreshMarginMs, autoRefresh, tokens } = resolveOptions(options);
    this.#options = options;
    this.#client = client;
    this.#cache = new TokenCache(
      client,
      { onTokens: options.onTokens, refreshMarginMs, autoRefresh },
      tokens ?? undefined,
    );
  }

  /** The tokens held now, fresh or not. */
  get tokens(): Tokens | undefined {
    return this.#cache.tokens;
  }

  /**
   * Signs a user in and keeps the tokens. Unless the options name another way, it opens the system browser.
   *
   * @example
   * ```ts
   * const oauth = new RestOAuth({ preset: 'github', clientId: 'your-client-id' });
   * await oauth.login({ device: ({ url, userCode }) => console.log(`Enter ${userCode} at ${url}`) });
   * ```
   * @throws `login-denied` if the user declines, `login-timeout` if they take too long, `invalid-client` for a wrong
   * client id or secret, and `port-busy` or `browser-failed` if the sign-in cannot start on this machine.
   */
  async login(options: LoginOptions = {}): Promise<Tokens> {
    parseOrThrow(loginOptionsSchema, options, 'invalid-input', 'The login options');
    const openBrowser = options.openBrowser ?? this.#options.openBrowser;
    return this.#store(await login(this.#client, { ...options, openBrowser, ...this.#authorizationRequest(options) }));
  }

  /** Starts a sign-in in a web app. Send the visitor to `url`, and keep `pending` in their session on the server. */
  async beginLogin(options: Pick<LoginOptions, 'scopes' | 'params' | 'signal'> = {}): Promise<{
    /** The page to send the visitor to. */
    url: string;
    /** What `finishLogin` needs. It holds secrets. */
    pending: PendingLogin;
  }> {
    parseOrThrow(loginOptionsSchema, options, 'invalid-input', 'The login options');
    return withErrorHook(this.#client, 'authorize', () => begin(this.#client, this.#authorizationRequest(options)));
  }

  /** Ends that sign-in. The tokens are the visitor's, so they are returned and not kept. */
  async finishLogin(
    callbackUrl: Callback,
    pending: PendingLogin,
    { signal }: Pick<GrantOptions, 'signal'> = {},
  ): Promise<Tokens> {
    const begun = parseOrThrow(pendingLoginSchema, pending, 'login-state', 'The pending sign-in');
    const client = this.#client;
    const code = await withHooks(client, 'authorize', async () =>
      parseCallback(client, callbackParams(callbackUrl), begun),
    );
    return exchangeCode(client, code, begun, signal);
  }

  /** Refreshes the tokens held. Given a `refreshToken`, it makes one request with that, and keeps nothing. */
  async refresh(
    options: GrantOptions & {
      /** A refresh token to use in place of the one held. */
      refreshToken?: string | undefined;
    } = {},
  ): Promise<Tokens> {
    if (options.refreshToken !== undefined) return grants.refresh(this.#client, options.refreshToken, options);
    return untilAborted(this.#cache.refresh(options.scopes), options.signal);
  }

  /** Acts as the app itself, with its secret or certificate. The preset's scopes are a user's, and are not sent. */
  async clientCredentials({ scopes = this.#options.scopes, signal }: GrantOptions = {}): Promise<Tokens> {
    const regrant: Regrant = (other) => grants.clientCredentials(this.#client, { scopes: other ?? scopes });
    return this.#store(await grants.clientCredentials(this.#client, { scopes, signal }), regrant);
  }

  /** The password grant (RFC 6749 §4.3). The password is not kept. */
  async password(
    options: GrantOptions & {
      /** The user's login name. */
      username: string;
      /** The user's password. */
      password: string;
    },
  ): Promise<Tokens> {
    return this.#store(
      await grants.password(this.#client, { ...options, scopes: this.#authorizationRequest(options).scopes }),
    );
  }

  /** Acts as a service account, or through it as `subject`. */
  async jwtBearer({ signal, ...options }: JwtBearerOptions): Promise<Tokens> {
    const { scopes } = this.#authorizationRequest(options);
    const regrant: Regrant = (other) => grants.jwtBearer(this.#client, { ...options, scopes: other ?? scopes });
    return this.#store(await grants.jwtBearer(this.#client, { ...options, scopes, signal }), regrant);
  }

  /**
   * Returns a fresh access token, or with `scopes` one for another resource. It never opens a browser.
   *
   * @example
   * ```ts
   * const oauth = new RestOAuth({ preset: 'google', clientId: 'your-client-id', tokens: { refreshToken: 'saved' } });
   * const authorization = `Bearer ${await oauth.accessToken()}`;
   * ```
   * @throws `login-required` if nobody is signed in or the grant has ended, and `callback-failed` if `onTokens` throws.
   */
  async accessToken({ scopes, signal }: GrantOptions = {}): Promise<string> {
    return (await untilAborted(this.#cache.fresh(scopes), signal)).accessToken;
  }

  /**
   * Sends an authorized request, and retries it once with a new token after a 401. It returns a response of any status.
   *
   * @example
   * ```ts
   * const oauth = new RestOAuth({ preset: 'github', clientId: 'your-client-id', tokens: { accessToken: 'saved' } });
   * const user = (await oauth.request({ url: '/user' })).json();
   * ```
   * @throws `forbidden` for a URL outside the preset's `apiOrigins`, and `login-required` if the grant has ended.
   */
  request(request: AuthorizedRequest): Promise<HttpResponse> {
    return authorizedRequest(this.#client, this.#cache, request);
  }

  /** Ends the grant of `tokens`, or of those held. `false` means that the service has no way to, or there are none. */
  async revoke(
    options: {
      /** The tokens to revoke in place of those held. */
      tokens?: Partial<Tokens> | undefined;
    } & Pick<GrantOptions, 'signal'> = {},
  ): Promise<boolean> {
    const revoked = await grants.revoke(this.#client, options.tokens ?? this.tokens ?? {}, options.signal);
    if (revoked && !options.tokens) await this.#cache.replace(undefined);
    return revoked;
  }

  /** Starts the redirect listener and stops it again. Returns the redirect URI that it served, or throws why not. */
  async testRedirect({ listenerTls }: Pick<LoginOptions, 'listenerTls'> = {}): Promise<string> {
    const listener = new RedirectListener(this.#authorizationRequest({}).redirectUri, listenerTls);
    const redirectUri = await listener.start();
    await listener.close();
    return redirectUri;
  }

  /** Opens the page where the service's apps are registered. */
  async openConsole(): Promise<void> {
    const { consoleUrl, name } = this.#client.preset;
    if (consoleUrl === undefined) {
      throw new PosthornError('unsupported', `No console is known for ${name}`, {
        hint: 'Add consoleUrl to the preset.',
      });
    }
    const { openBrowser } = this.#options;
    await (openBrowser
      ? invokeCallback('openBrowser', () => openBrowser(consoleUrl))
      : launchSystemBrowser(consoleUrl));
  }

  /** Stops `autoRefresh`, waits for a refresh under way and closes its own connections. A program ends without it too. */
  async close(): Promise<void> {
    await this.#cache.close();
    if (this.#client.http !== this.#options.http) await this.#client.http.close();
  }

  /** Calls `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #authorizationRequest({
    scopes,
    params,
    signal,
  }: Pick<LoginOptions, 'scopes' | 'params' | 'signal'>): AuthorizationRequest {
    const { preset } = this.#client;
    return {
      redirectUri: this.#options.redirectUri ?? preset.redirectUri ?? 'http://127.0.0.1/',
      scopes: scopes ?? this.#options.scopes ?? preset.scopes,
      params: { ...this.#options.params, ...params },
      signal,
    };
  }

  async #store(tokens: Tokens, regrant?: Regrant): Promise<Tokens> {
    await this.#cache.replace(tokens, regrant);
    return tokens;
  }
}
