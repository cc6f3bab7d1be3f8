import { untilAborted } from '../errors/abort.js';
import { PosthornError } from '../errors/posthorn-error.js';
import { messageOf } from '../errors/redact.js';
import { type Clock, LONGEST_TIMER_MS } from '../runtime/clock.js';
import type { Logger } from '../runtime/logger.js';
import type { Credential } from './account.js';
import { requireSameMailbox } from './identity.js';
import type { OAuthClientFactory } from './oauth-client-factory.js';
import { type Access, type AccountRecord, loginRequired } from './record.js';
import { accessOf, type Resource, type TokenRefresher } from './token-refresher.js';

const REFRESH_AHEAD_MS = 2 * 60_000;
// Longer than a call's retries take, yet a watch, which is one call for as long as it runs, does try again.
const NO_REPLAY_MS = 2 * 60_000;

export interface CredentialProviderOptions {
  clock: Clock;
  logger: Logger;
  /** Set when background refresh is on. */
  backgroundAheadMs: number | undefined;
}

export interface CredentialRequest {
  resource?: Resource;
  /** An access token that the service has just refused. */
  refused?: string | undefined;
  signal?: AbortSignal | undefined;
}

/** Decides when a token is due, and hands out credentials. */
export class CredentialProvider {
  readonly #clients: OAuthClientFactory;
  readonly #renewal: TokenRefresher;
  readonly #options: CredentialProviderOptions;
  readonly #timers = new Map<string, NodeJS.Timeout>();
  /** By a call's signal, the refresh that failed in it and may have spent its token. */
  readonly #inDoubt = new WeakMap<AbortSignal, { error: PosthornError; token: string | undefined; until: number }>();

  constructor(clients: OAuthClientFactory, renewal: TokenRefresher, options: CredentialProviderOptions) {
    this.#clients = clients;
    this.#renewal = renewal;
    this.#options = options;
  }

  /** Whether a refused token can be replaced, or found to need a sign-in. */
  renews(name: string, record: AccountRecord): boolean {
    return ['user', 'app', 'service-account'].includes(record.grant) && this.#clients.setup(name, record) !== undefined;
  }

  async credential(name: string, record: AccountRecord, request: CredentialRequest = {}): Promise<Credential> {
    if (record.refusal !== undefined) throw loginRequired(name, record.refusal);
    if (record.password !== undefined) return { kind: 'password', password: record.password };
    if (record.grant === 'none') return { kind: 'none' };
    if (record.grant === 'oauth1') return this.#oauth1(name, record);
    const access = await this.#freshAccess(name, record, request);
    if (access.accessToken === undefined) throw loginRequired(name, 'it has no access token');
    if (!request.resource) this.#refreshLater(name, record, access);
    return { kind: 'bearer', accessToken: access.accessToken };
  }

  /** Drops the timer of an account that is gone. */
  forget(name: string): void {
    clearTimeout(this.#timers.get(name));
    this.#timers.delete(name);
  }

  async close(): Promise<void> {
    for (const timer of this.#timers.values()) clearTimeout(timer);
    this.#timers.clear();
    await this.#renewal.flush();
  }

  async #freshAccess(
    name: string,
    record: AccountRecord,
    { resource, refused, signal }: CredentialRequest,
  ): Promise<Access> {
    const access = accessOf(record, resource);
    const held = access.accessToken !== undefined && access.accessToken !== refused;
    if (held && (this.#msUntilDue(access, REFRESH_AHEAD_MS) > 0 || !this.renews(name, record))) return access;
    const stillGood = held && this.#msUntilDue(access, 0) > 0;
    if (stillGood && record.grant === 'user' && (record.refreshToken === undefined || record.refreshInDoubt))
      return access;
    const { clock } = this.#options;
    const doubt = signal && this.#inDoubt.get(signal);
    if (doubt && record.refreshInDoubt && doubt.token === record.refreshToken && clock.now() < doubt.until)
      throw doubt.error;
    let renewed: AccountRecord;
    try {
      renewed = await untilAborted(this.#renewal.refresh(name, access, resource, stillGood), signal);
    } catch (error) {
      if (signal && this.#renewal.leavesDoubt(name, record, error)) {
        this.#inDoubt.set(signal, { error, token: record.refreshToken, until: clock.now() + NO_REPLAY_MS });
      }
      if (stillGood && !signal?.aborted && error instanceof PosthornError && error.code !== 'login-required') {
        this.#options.logger.warn({ account: name, error: error.message }, 'early refresh failed');
        return access;
      }
      throw error;
    }
    // A sign-in during the renewal may have left another mailbox's token under this name.
    requireSameMailbox(name, record, renewed, this.#clients.kind(record.provider));
    return accessOf(renewed, resource);
  }

  // At most half its life ahead, or a short-lived token would be renewed on every call.
  #msUntilDue({ expiresAt, issuedAt = Number.NEGATIVE_INFINITY }: Access, aheadMs: number): number {
    if (expiresAt === undefined) return Number.POSITIVE_INFINITY;
    return expiresAt - Math.min(aheadMs, (expiresAt - issuedAt) / 2) - this.#options.clock.now();
  }

  // Only use sets a timer, so an idle account is refreshed once and then left alone.
  #refreshLater(name: string, record: AccountRecord, access: Access): void {
    const { backgroundAheadMs, logger } = this.#options;
    if (backgroundAheadMs === undefined || this.#timers.has(name)) return;
    const delayMs = this.#msUntilDue(access, backgroundAheadMs);
    const renewable = record.grant !== 'user' || (record.refreshToken !== undefined && !record.refreshInDoubt);
    if (delayMs > LONGEST_TIMER_MS || !renewable || !this.renews(name, record)) return;
    const refresh = (): void => {
      this.#timers.delete(name);
      this.#renewal
        .refresh(name, access, undefined, true)
        .catch((error: unknown) =>
          logger.warn({ account: name, error: messageOf(error) }, 'background refresh failed'),
        );
    };
    this.#timers.set(name, setTimeout(refresh, Math.max(0, delayMs)).unref());
  }

  #oauth1(name: string, record: AccountRecord): Credential {
    const { clientId: consumerKey, clientSecret: consumerSecret } = this.#clients.setup(name, record) ?? record;
    if (!consumerKey || !consumerSecret) {
      throw new PosthornError('invalid-config', `The OAuth 1.0a account "${name}" has no consumer key and secret`, {
        hint: 'Add the account again with them as clientId and clientSecret.',
      });
    }
    const token = record.access.accessToken ?? '';
    return { kind: 'oauth1', consumerKey, consumerSecret, token, tokenSecret: record.tokenSecret ?? '' };
  }
}
