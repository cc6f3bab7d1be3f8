import { randomUUID } from 'node:crypto';
import { toPosthornError } from '../../errors/amend.js';
import { PosthornError } from '../../errors/posthorn-error.js';
import { withoutSecrets } from '../../errors/redact.js';
import type { Client } from '../client.js';
import { refresh } from '../grants.js';
import { invokeCallback } from '../hooks.js';
import { maskOnInspect } from '../mask-on-inspect.js';
import { type ScopeList, scopesToRefresh } from './resources.js';
import { type Change, TokenManager, type TokenStore } from './token-manager.js';
import { accessOf, lacksRefreshToken, resourceKey, type TokenState, toAccess } from './token-state.js';
import type { Tokens } from './tokens.js';

/** Requests a grant that needs no user again, for the scopes given or its own. */
export type Regrant = (scopes: ScopeList) => Promise<Tokens>;

interface RefreshOptions {
  onTokens?: ((tokens: Tokens) => unknown) | undefined;
  refreshMarginMs: number;
  autoRefresh?: boolean | undefined;
}

interface State extends TokenState {
  /** The tokens that the grant began with, whose claims and token secret no refresh changes. */
  initial: Tokens | undefined;
  regrant: Regrant | undefined;
}

const loginRequired = (reason: string): PosthornError =>
  new PosthornError('login-required', reason, { hint: 'Call login, or pass tokens to the constructor.' });

/** The store of a `RestOAuth`: one grant in memory, which is passed to `onTokens` when its tokens change. */
export class TokenCache implements TokenStore<State> {
  /** The tokens held now, whether or not they have expired. */
  tokens: Tokens | undefined;
  readonly #client: Client;
  readonly #onTokens: RefreshOptions['onTokens'];
  readonly #manager: TokenManager<State>;
  readonly #resourceScopes = new Map<string, ScopeList>();
  #state: State;
  #queue: Promise<unknown> = Promise.resolve();
  #loginError: PosthornError | undefined;
  #unsaved = false;

  constructor(client: Client, { onTokens, refreshMarginMs, autoRefresh }: RefreshOptions, tokens: Tokens | undefined) {
    this.#client = client;
    this.#onTokens = onTokens;
    this.#manager = new TokenManager<State>({
      store: this,
      clock: client.clock,
      logger: client.logger,
      logField: 'service',
      marginMs: refreshMarginMs,
      backgroundMarginMs: autoRefresh ? refreshMarginMs : undefined,
      canRefresh: () => true,
      reusableRefreshTokens: () => client.preset.reusableRefreshTokens,
      requestTokens: (_name, state, resource) => this.#requestTokens(state, resource),
      loginRequired: (_name, reason, cause) => {
        this.#loginError = cause ?? this.#loginError;
        return this.#loginError ?? loginRequired(reason);
      },
    });
    this.#state = this.#toState(tokens, undefined);
    this.tokens = tokens && maskOnInspect(tokens);
    this.#manager.schedule(client.preset.name, this.#state);
  }

  /** Starts over with a new grant, or with none. */
  replace(tokens: Tokens | undefined, regrant?: Regrant): Promise<void> {
    const { name } = this.#client.preset;
    const state = this.#toState(tokens, regrant);
    return this.lock(name, () => this.#manager.save(name, () => state));
  }

  /** Returns tokens that can be used, and refreshes them if they are due or `rejected` is their access token. */
  async fresh(scopes: ScopeList, rejected?: string): Promise<Tokens> {
    const resource = scopes?.length ? scopes : undefined;
    // Not left to the manager, which would then stop using an access token that other endpoints may still accept.
    if (rejected !== undefined && lacksRefreshToken(this.#state)) throw this.#noRefreshToken();
    const state = await this.#manager.fresh(this.#client.preset.name, this.#state, { resource, refused: rejected });
    if (!state.initial) throw this.#noRefreshToken();
    return this.#toTokens(state, resource);
  }

  refresh(scopes: ScopeList): Promise<Tokens> {
    return this.fresh(scopes, accessOf(this.#state, scopes?.length ? scopes : undefined).accessToken);
  }

  async close(): Promise<void> {
    await this.#queue;
    // A failure of `onTokens` has been thrown or logged before, and `tokens` still has what it could not store.
    await this.#manager.close().catch(() => {});
  }

  async get(): Promise<State> {
    return this.#state;
  }

  async update(name: string, change: Change<State>): Promise<State> {
    const previous = this.#state;
    const state = change(previous) ?? previous;
    this.#state = state;
    if (state.access !== previous.access || state.resources !== previous.resources) {
      this.tokens = state.initial && this.#toTokens(state, undefined);
      this.#unsaved = true;
      this.#manager.unschedule(name);
      this.#manager.schedule(name, state);
    }
    const { tokens } = this;
    if (!this.#unsaved || !tokens) return state;
    await invokeCallback('onTokens', () => this.#onTokens?.(tokens)).catch((error: unknown) => {
      throw withoutSecrets(toPosthornError(error), [tokens.accessToken, tokens.refreshToken, tokens.tokenSecret]);
    });
    this.#unsaved = false;
    return state;
  }

  lock<Result>(_name: string, work: () => Promise<Result>): Promise<Result> {
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => {});
    return result;
  }

  async #requestTokens({ regrant, refreshToken, scopes }: State, resource: ScopeList): Promise<Tokens> {
    const asked = resource ?? scopesToRefresh(this.#client.preset, scopes);
    const tokens = await (regrant?.(resource) ??
      (refreshToken && refresh(this.#client, refreshToken, { scopes: asked })));
    if (!tokens) throw this.#noRefreshToken();
    if (resource) this.#resourceScopes.set(resourceKey(resource), tokens.scopes);
    return { ...tokens, scopes: tokens.scopes ?? scopes };
  }

  #noRefreshToken(): PosthornError {
    return loginRequired(
      this.tokens ? 'There is no refresh token to get a new access token with' : 'Nobody is signed in',
    );
  }

  #toState(initial: Tokens | undefined, regrant: Regrant | undefined): State {
    const { refreshToken, scopes } = initial ?? {};
    const access = initial ? toAccess(initial, this.#client.clock.now()) : {};
    return { loginId: randomUUID(), grant: regrant ? 'app' : 'user', refreshToken, scopes, access, initial, regrant };
  }

  #toTokens(state: State, resource: ScopeList): Tokens {
    const { accessToken = '', expiresAt } = accessOf(state, resource);
    return maskOnInspect({
      ...(!resource && state.initial),
      accessToken,
      refreshToken: state.refreshToken,
      expiresAt: expiresAt === undefined ? undefined : new Date(expiresAt),
      scopes: resource ? this.#resourceScopes.get(resourceKey(resource)) : state.scopes,
    });
  }
}
