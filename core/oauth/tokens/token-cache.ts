import { toPosthornError } from '../../errors/amend.js';
import { PosthornError } from '../../errors/posthorn-error.js';
import { withoutSecrets } from '../../errors/redact.js';
import { LONGEST_TIMER_MS } from '../../runtime/clock.js';
import type { Client } from '../client.js';
import { refresh } from '../grants.js';
import { invokeCallback } from '../hooks.js';
import { maskOnInspect } from '../mask-on-inspect.js';
import { mayHaveSpentToken } from './replay.js';
import { type ScopeList, scopesToRefresh } from './resources.js';
import type { Tokens } from './tokens.js';

/** Repeats a grant that needs no user, for the scopes given or its own. */
export type Regrant = (scopes: ScopeList) => Promise<Tokens>;

export interface Upkeep {
  onTokens?: ((tokens: Tokens) => unknown) | undefined;
  refreshMarginMs: number;
  autoRefresh?: boolean | undefined;
}

interface Held {
  tokens: Tokens;
  renewAt: number;
}

const RETRY_MS = 30_000;

const keyOf = (scopes: ScopeList): string => scopes?.toSorted().join(' ') ?? '';

const loginRequired = (why: string): PosthornError =>
  new PosthornError('login-required', why, { hint: 'Call login, or pass tokens to the constructor.' });

/** The tokens that a `RestOAuth` holds: one grant, and an access token for each resource. */
export class Session {
  readonly #client: Client;
  readonly #upkeep: Upkeep;
  readonly #held = new Map<string, Held>();
  readonly #running = new Map<string, Promise<Tokens>>();
  #queue: Promise<unknown> = Promise.resolve();
  #regrant: Regrant | undefined;
  #refusal: PosthornError | undefined;
  #refreshTokenKept = false;
  #unsaved = false;
  #closed = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(client: Client, upkeep: Upkeep, tokens: Tokens | undefined) {
    this.#client = client;
    this.#upkeep = upkeep;
    if (tokens) this.#hold('', maskOnInspect(tokens));
  }

  get tokens(): Tokens | undefined {
    return this.#held.get('')?.tokens;
  }

  /** Starts over with a new grant, or with none. */
  replace(tokens: Tokens | undefined, regrant?: Regrant): Promise<void> {
    return this.#inTurn(async () => {
      clearTimeout(this.#timer);
      this.#held.clear();
      this.#regrant = regrant;
      this.#refusal = undefined;
      this.#refreshTokenKept = false;
      this.#unsaved = tokens !== undefined;
      if (tokens) this.#hold('', tokens);
      await this.#save();
    });
  }

  async fresh(scopes: ScopeList): Promise<Tokens> {
    if (this.#unsaved) await this.#inTurn(() => this.#save());
    const held = this.#held.get(keyOf(scopes));
    const { clock } = this.#client;
    if (held && clock.now() < held.renewAt) return held.tokens;
    return this.renew(scopes, held?.tokens).catch((error: unknown) => {
      // A renewal ahead of time may fail while the token in hand is still good.
      const good = held?.tokens.accessToken && clock.now() < (held.tokens.expiresAt?.getTime() ?? 0);
      if (good && !this.#unsaved) return held.tokens;
      throw error;
    });
  }

  /** Replaces `stale`, unless someone already has. It takes no signal: a refresh cut short loses its token. */
  renew(scopes: ScopeList, stale = this.#held.get(keyOf(scopes))?.tokens): Promise<Tokens> {
    const key = keyOf(scopes);
    const running =
      this.#running.get(key) ??
      this.#inTurn(() => this.#renew(key, scopes, stale)).finally(() => this.#running.delete(key));
    this.#running.set(key, running);
    return running;
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await this.#queue;
  }

  // All resources share one refresh token, which may be good for a single use.
  #inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => {});
    return result;
  }

  async #renew(key: string, scopes: ScopeList, stale: Tokens | undefined): Promise<Tokens> {
    await this.#save();
    const current = this.#held.get(key)?.tokens;
    if (current && current.accessToken !== stale?.accessToken) return current;
    const own = this.#held.get('');
    const got = await this.#fetch(key ? scopes : undefined);
    const { scopes: granted, claims, idToken } = own?.tokens ?? {};
    const tokens = key ? got : maskOnInspect({ ...got, scopes: got.scopes ?? granted, claims, idToken });
    this.#hold(key, tokens);
    if (key && own) own.tokens = maskOnInspect({ ...own.tokens, refreshToken: got.refreshToken });
    this.#unsaved = true;
    await this.#save();
    return tokens;
  }

  async #fetch(scopes: ScopeList): Promise<Tokens> {
    if (this.#regrant) return this.#regrant(scopes);
    if (this.#refusal) throw this.#refusal;
    if (!this.tokens) throw loginRequired('Nobody is signed in');
    const { refreshToken, scopes: granted } = this.tokens;
    if (!refreshToken) throw loginRequired('There is no refresh token to get a new access token with');
    const asked = scopes ?? scopesToRefresh(this.#client.preset, granted);
    const tokens = await refresh(this.#client, refreshToken, { scopes: asked }).catch((error: unknown) => {
      if (mayHaveSpentToken(error)) this.#useUpAccessTokens();
      // A refusal for another resource may only mean that the user has not consented to it.
      if (!scopes && error instanceof PosthornError && error.code === 'login-required') this.#refusal = error;
      throw error;
    });
    this.#refreshTokenKept = tokens.refreshToken === refreshToken;
    return tokens;
  }

  /** Puts off the next refresh until an access token has ended, if repeating the last one could end them all. */
  #useUpAccessTokens(): void {
    if (this.#refreshTokenKept || this.#client.preset.reusableRefreshTokens) return;
    for (const held of this.#held.values()) {
      if (held.tokens.accessToken) held.renewAt = held.tokens.expiresAt?.getTime() ?? held.renewAt;
    }
  }

  // If this fails, the only copy of a rotated token is here; it is offered again before any token is used.
  async #save(): Promise<void> {
    const { tokens } = this;
    if (!this.#unsaved || !tokens) return;
    await invokeCallback('onTokens', () => this.#upkeep.onTokens?.(tokens)).catch((error: unknown) => {
      throw withoutSecrets(toPosthornError(error), [tokens.accessToken, tokens.refreshToken, tokens.tokenSecret]);
    });
    this.#unsaved = false;
  }

  #hold(key: string, tokens: Tokens): void {
    const now = this.#client.clock.now();
    const endsAt = tokens.accessToken ? (tokens.expiresAt?.getTime() ?? Number.POSITIVE_INFINITY) : now;
    // A token that lives for less than the margin would otherwise be renewed at every call.
    const renewAt = endsAt - Math.min(this.#upkeep.refreshMarginMs, Math.max(0, endsAt - now) / 2);
    this.#held.set(key, { tokens, renewAt });
    if (!key) this.#schedule(renewAt - now);
  }

  #schedule(ms: number): void {
    clearTimeout(this.#timer);
    if (!this.#upkeep.autoRefresh || this.#closed || !Number.isFinite(ms)) return;
    const renew = (): Promise<unknown> =>
      this.renew(undefined).catch((caught: unknown) => {
        const { code, retryable, retryAfterMs = 0 } = toPosthornError(caught);
        this.#client.logger.warn({ service: this.#client.preset.name, code }, 'the background refresh failed');
        const untilDueMs = (this.#held.get('')?.renewAt ?? 0) - this.#client.clock.now();
        if (retryable) this.#schedule(Math.max(RETRY_MS, retryAfterMs, untilDueMs));
      });
    this.#timer = setTimeout(renew, Math.min(Math.max(0, ms), LONGEST_TIMER_MS)).unref();
  }
}
