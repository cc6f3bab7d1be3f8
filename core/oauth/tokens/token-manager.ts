import { untilAborted } from '../../errors/abort.js';
import { toPosthornError } from '../../errors/amend.js';
import { PosthornError } from '../../errors/posthorn-error.js';
import { withoutSecrets } from '../../errors/redact.js';
import { type Clock, LONGEST_TIMER_MS } from '../../runtime/clock.js';
import type { Logger } from '../../runtime/logger.js';
import type { ScopeList } from './resources.js';
import {
  type Access,
  accessOf,
  lacksRefreshToken,
  refreshTime,
  resourceKey,
  type TokenState,
  toAccess,
} from './token-state.js';
import type { Tokens } from './tokens.js';

// Longer than a call's retries take. A watch, which is one call for as long as it runs, does retry after it.
const NO_REPLAY_MS = 2 * 60_000;
const FIRST_RETRY_MS = 30_000;
const LONGEST_RETRY_MS = 10 * 60_000;
const NEVER_SENT = ['invalid-config', 'unsupported', 'login-required'];

/** Returns the new state, or `undefined` to leave it as it is. */
export type Change<State> = (current: State | undefined) => State | undefined;

/** Where tokens are kept, by name. */
export interface TokenStore<State> {
  get(name: string): Promise<State>;
  /** Applies `change` atomically, and resolves to the state as it then is. */
  update(name: string, change: Change<State>): Promise<State | undefined>;
  /** Runs `work` while nobody else does. All resources share one refresh token, which may work only once. */
  lock<Result>(name: string, work: () => Promise<Result>): Promise<Result>;
}

export interface TokenManagerOptions<State> {
  store: TokenStore<State>;
  clock: Clock;
  logger: Logger;
  /** The field that holds the name in log entries. */
  logField: string;
  /** How long before it expires a token is refreshed by a call. */
  marginMs: number;
  /** How long before it expires a token is refreshed by a timer. Without it, there are no timers. */
  backgroundMarginMs: number | undefined;
  /** Whether there is a service to ask. If not, a token is used until the service rejects it. */
  canRefresh(name: string, state: State): boolean;
  reusableRefreshTokens(name: string, state: State): boolean | undefined;
  /** Makes one token request. The `scopes` that it returns replace the state's. */
  requestTokens(name: string, state: State, resource: ScopeList): Promise<Tokens>;
  loginRequired(name: string, reason: string, cause?: PosthornError): PosthornError;
  onRefresh?(name: string, state: State): void;
  onLoginRequired?(name: string, state: State, error: PosthornError): void;
}

export interface TokenRequest {
  /** The scopes of another resource than the grant's own. */
  resource?: ScopeList;
  /** An access token that the service has just rejected. */
  refused?: string | undefined;
  /** Ends the wait but not the refresh, whose token would be lost. It also identifies the call across its retries. */
  signal?: AbortSignal | undefined;
}

/** Keeps access tokens fresh, for `RestOAuth` and for accounts: one refresh at a time, stored before it is used. */
export class TokenManager<State extends TokenState> {
  readonly #options: TokenManagerOptions<State>;
  readonly #running = new Map<string, Promise<State>>();
  /** If the store fails, the only copy of a rotated token is here, until a write succeeds. */
  readonly #unsaved = new Map<string, Change<State>>();
  readonly #timers = new Map<string, NodeJS.Timeout>();
  /** By a call's signal, the refresh that failed in it and may have spent its token. */
  readonly #inDoubt = new WeakMap<AbortSignal, { error: PosthornError; token: string | undefined; until: number }>();
  #closed = false;

  constructor(options: TokenManagerOptions<State>) {
    this.#options = options;
  }

  /** Returns a state whose access token can be used: `loaded`, unless a refresh is due. */
  async fresh(name: string, loaded: State, { resource, refused, signal }: TokenRequest): Promise<State> {
    const { clock, marginMs, canRefresh, loginRequired } = this.#options;
    const state = this.#unsaved.has(name)
      ? await untilAborted(
          this.#singleFlight(name, 'save', () => this.#saveAndLoad(name)),
          signal,
        )
      : loaded;
    if (state.refusal !== undefined) throw loginRequired(name, state.refusal);
    const access = accessOf(state, resource);
    const held = access.accessToken !== undefined && access.accessToken !== refused;
    if (held && (clock.now() < refreshTime(access, marginMs) || !canRefresh(name, state))) return state;
    const early = held && clock.now() < refreshTime(access, 0);
    if (early && (lacksRefreshToken(state) || state.refreshInDoubt)) return state;
    const doubt = signal && state.refreshInDoubt && this.#inDoubt.get(signal);
    if (doubt && doubt.token === state.refreshToken && clock.now() < doubt.until) throw doubt.error;
    try {
      return await untilAborted(this.#refresh(name, access, resource, early), signal);
    } catch (error) {
      if (!(error instanceof PosthornError)) throw error;
      if (signal && this.#leavesDoubt(name, state, error)) {
        this.#inDoubt.set(signal, { error, token: state.refreshToken, until: clock.now() + NO_REPLAY_MS });
      }
      // A grant that the service has ended is not used further, even if its access token might still work.
      if (!early || signal?.aborted || error.code === 'login-required' || this.#unsaved.has(name)) throw error;
      this.#warn(name, error, 'early refresh failed');
      return state;
    }
  }

  /** Stores a change that must not be lost. If that fails, it is retried before any token is used. */
  save(name: string, change: Change<State>): Promise<void> {
    this.#unsaved.set(name, change);
    return this.#flush(name);
  }

  /** Sets a timer for the next refresh, if background refresh is on and there is none yet. */
  schedule(name: string, state: State, retryMs = 0): void {
    const { clock, backgroundMarginMs, canRefresh } = this.#options;
    if (backgroundMarginMs === undefined || this.#closed || this.#timers.has(name)) return;
    const dueInMs = refreshTime(state.access, state.refreshInDoubt ? 0 : backgroundMarginMs) - clock.now();
    if (dueInMs === Infinity || lacksRefreshToken(state) || !canRefresh(name, state)) return;
    const nextRetryMs = Math.min(retryMs * 2 || FIRST_RETRY_MS, LONGEST_RETRY_MS);
    const refresh = async (): Promise<void> => {
      this.#timers.delete(name);
      try {
        const next = await this.#refresh(name, state.access, undefined, clock.now() < refreshTime(state.access, 0));
        if (next.refreshInDoubt) this.schedule(name, next, nextRetryMs);
      } catch (caught) {
        const error = toPosthornError(caught);
        this.#warn(name, error, 'background refresh failed');
        if (error.retryable) this.schedule(name, state, Math.max(nextRetryMs, error.retryAfterMs ?? 0));
      }
    };
    this.#timers.set(name, setTimeout(refresh, Math.min(Math.max(retryMs, dueInMs), LONGEST_TIMER_MS)).unref());
  }

  unschedule(name: string): void {
    clearTimeout(this.#timers.get(name));
    this.#timers.delete(name);
  }

  /** Stops the timers, waits for running refreshes, and retries the writes that failed. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const name of this.#timers.keys()) this.unschedule(name);
    await Promise.allSettled(this.#running.values());
    for (const name of this.#unsaved.keys()) await this.#flush(name);
  }

  /** Replaces the token `stale`, unless someone already has. `early` means that it has not expired or been rejected. */
  #refresh(name: string, stale: Access, resource: ScopeList, early: boolean): Promise<State> {
    const { store, clock, requestTokens, loginRequired, onRefresh } = this.#options;
    return this.#singleFlight(name, resource, async () => {
      const state = await this.#saveAndLoad(name);
      const { accessToken, issuedAt } = accessOf(state, resource);
      if (accessToken !== undefined && (accessToken !== stale.accessToken || issuedAt !== stale.issuedAt)) return state;
      if (state.refusal !== undefined) throw loginRequired(name, state.refusal);
      // Another refresh may have lost its response while this one waited.
      if (early && state.refreshInDoubt) return state;

      const tokens = await requestTokens(name, state, resource).catch((error: unknown) =>
        this.#recordFailure(name, state, resource, error),
      );
      const access = toAccess(tokens, clock.now());
      await this.save(name, (current) => {
        if (current?.loginId !== state.loginId) return undefined;
        const refreshToken = tokens.refreshToken ?? current.refreshToken;
        const refreshTokenKept = refreshToken === state.refreshToken;
        const next = { ...current, refusal: undefined, refreshToken, refreshTokenKept, refreshInDoubt: undefined };
        if (resource) return { ...next, resources: { ...current.resources, [resourceKey(resource)]: access } };
        return { ...next, access, scopes: tokens.scopes };
      });
      const saved = await store.get(name);
      onRefresh?.(name, saved);
      return saved;
    });
  }

  async #recordFailure(name: string, state: State, resource: ScopeList, caught: unknown): Promise<never> {
    if (!(caught instanceof PosthornError)) throw caught;
    const { store, loginRequired, onLoginRequired } = this.#options;
    const cause = withoutSecrets(caught, [state.refreshToken]);
    const mark = (marks: Pick<TokenState, 'refusal' | 'refreshInDoubt'>): Promise<State | undefined> =>
      store.update(name, (current) =>
        current?.loginId === state.loginId && current.refreshToken === state.refreshToken
          ? { ...current, ...marks }
          : undefined,
      );
    if (this.#leavesDoubt(name, state, cause)) await mark({ refreshInDoubt: true });
    // For another resource, the error may only mean that the user has not consented to it.
    if (cause.code !== 'login-required' || state.grant !== 'user' || resource) throw cause;
    const error = loginRequired(name, cause.message, cause);
    const marked = await mark({ refusal: cause.message });
    if (marked?.refusal !== undefined) onLoginRequired?.(name, marked, error);
    throw error;
  }

  /**
   * Whether a failed refresh may have spent a single-use refresh token. Sending that one again can be taken for theft,
   * which ends the access token too (RFC 9700 §4.14.2).
   */
  #leavesDoubt(name: string, state: State, { delivery, code }: PosthornError): boolean {
    if (state.grant !== 'user' || state.refreshTokenKept) return false;
    return delivery !== 'not-sent' && !NEVER_SENT.includes(code) && !this.#options.reusableRefreshTokens(name, state);
  }

  /** Runs `work` under the lock. Callers with the same purpose share one run. */
  #singleFlight(name: string, purpose: ScopeList | 'save', work: () => Promise<State>): Promise<State> {
    const key = JSON.stringify([name, purpose]);
    const running =
      this.#running.get(key) ?? this.#options.store.lock(name, work).finally(() => this.#running.delete(key));
    this.#running.set(key, running);
    return running;
  }

  async #saveAndLoad(name: string): Promise<State> {
    await this.#flush(name);
    return this.#options.store.get(name);
  }

  async #flush(name: string): Promise<void> {
    const change = this.#unsaved.get(name);
    if (!change) return;
    await this.#options.store.update(name, change);
    this.#unsaved.delete(name);
  }

  #warn(name: string, { code, message }: PosthornError, what: string): void {
    this.#options.logger.warn({ [this.#options.logField]: name, code, error: message }, what);
  }
}
