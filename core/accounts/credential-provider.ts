import { channel } from 'node:diagnostics_channel';
import { PosthornError } from '../errors/posthorn-error.js';
import { clientCredentials, jwtBearer, refresh } from '../oauth/grants.js';
import { type ScopeList, scopesToRefresh, withoutDefault } from '../oauth/tokens/resources.js';
import { TokenManager, type TokenRequest } from '../oauth/tokens/token-manager.js';
import { accessOf, lacksRefreshToken } from '../oauth/tokens/token-state.js';
import type { Tokens } from '../oauth/tokens/tokens.js';
import type { Clock } from '../runtime/clock.js';
import type { Logger } from '../runtime/logger.js';
import type { Credential } from './account.js';
import type { AccountEmitter } from './events.js';
import { requireSameMailbox } from './identity.js';
import type { OAuthClientFactory } from './oauth-client-factory.js';
import { type AccountRecord, loginRequired, toShownAccount } from './record.js';
import type { AccountRepository } from './repository.js';

const REFRESH_MARGIN_MS = 2 * 60_000;

const refreshes = channel('posthorn:refresh');

export interface CredentialProviderOptions {
  clock: Clock;
  logger: Logger;
  /** Set when background refresh is on. */
  backgroundAheadMs: number | undefined;
}

/** Returns what an account authenticates with: its password, its API key, its OAuth 1.0a keys or a fresh access token. */
export class CredentialProvider {
  readonly #clients: OAuthClientFactory;
  readonly #tokens: TokenManager<AccountRecord>;

  constructor(
    repository: AccountRepository,
    clients: OAuthClientFactory,
    events: AccountEmitter,
    { clock, logger, backgroundAheadMs }: CredentialProviderOptions,
  ) {
    this.#clients = clients;
    this.#tokens = new TokenManager<AccountRecord>({
      store: repository,
      clock,
      logger,
      logField: 'account',
      marginMs: REFRESH_MARGIN_MS,
      backgroundMarginMs: backgroundAheadMs,
      canRefresh: (name, record) => this.renews(name, record),
      reusableRefreshTokens: (name, record) => clients.setup(name, record)?.preset.reusableRefreshTokens,
      requestTokens: (name, record, resource) => this.#requestTokens(name, record, resource),
      loginRequired,
      onRefresh(name, record) {
        refreshes.publish({ account: name, provider: record.provider });
        events.emit('refresh', { account: toShownAccount(name, record) });
      },
      onLoginRequired: (name, record, error) =>
        events.emit('login-required', { account: toShownAccount(name, record), error }),
    });
  }

  /** Whether a rejected token can be replaced, or found to need a sign-in. */
  renews(name: string, record: AccountRecord): boolean {
    return ['user', 'app', 'service-account'].includes(record.grant) && this.#clients.setup(name, record) !== undefined;
  }

  async credential(name: string, record: AccountRecord, request: TokenRequest = {}): Promise<Credential> {
    if (record.password !== undefined) return { kind: 'password', password: record.password };
    if (record.apiKey !== undefined) return { kind: 'bearer', accessToken: record.apiKey };
    if (record.grant === 'none') return { kind: 'none' };
    if (record.grant === 'oauth1') return this.#oauth1(name, record);
    const fresh = await this.#tokens.fresh(name, record, request);
    // A sign-in during a refresh may have left another mailbox's token under this name.
    requireSameMailbox(name, record, fresh, this.#clients.kind(record.provider));
    const { accessToken } = accessOf(fresh, request.resource);
    if (accessToken === undefined) throw loginRequired(name, 'it has no access token');
    // Only use sets a timer, so an idle account is refreshed once and then left alone.
    if (!request.resource) this.#tokens.schedule(name, fresh);
    return { kind: 'bearer', accessToken };
  }

  /** Cancels the background refresh of an account that is gone. */
  forget(name: string): void {
    this.#tokens.unschedule(name);
  }

  close(): Promise<void> {
    return this.#tokens.close();
  }

  async #requestTokens(name: string, record: AccountRecord, resource: ScopeList): Promise<Tokens> {
    const setup = this.#clients.setup(name, record);
    if (!setup) {
      throw new PosthornError('invalid-config', `The account "${name}" has no way to get a new token`, {
        hint: 'Give it a preset and a client id, or add it again with a fresh access token.',
      });
    }
    if (lacksRefreshToken(record)) {
      throw new PosthornError('login-required', 'its access token is no longer good, and it has no refresh token');
    }
    const { grant, refreshToken, serviceAccount, address: subject } = record;
    const client = this.#clients.tokenClient(record, setup);
    const withScopes = (tokens: Tokens): Tokens => ({ ...tokens, scopes: tokens.scopes ?? record.scopes });
    if (grant === 'user' && refreshToken) {
      const scopes = resource ?? withoutDefault(setup.refreshScopes) ?? scopesToRefresh(setup.preset, record.scopes);
      return withScopes(await refresh(client, refreshToken, { scopes }));
    }
    const scopes = resource ?? setup.scopes ?? record.askedScopes;
    // An app's token names `.default`, which says nothing of what it may do.
    if (!serviceAccount) return { ...(await clientCredentials(client, { scopes })), scopes: undefined };
    const { email: issuer, ...key } = serviceAccount;
    return withScopes(await jwtBearer(client, { ...key, issuer, subject, scopes: scopes ?? setup.preset.scopes }));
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
