import { channel } from 'node:diagnostics_channel';
import { PosthornError } from '../errors/posthorn-error.js';
import { withoutSecrets } from '../errors/redact.js';
import { mayHaveSpentToken } from '../oauth/tokens/replay.js';
import { scopesToRefresh, withoutDefault } from '../oauth/tokens/resources.js';
import type { Tokens } from '../oauth/tokens/tokens.js';
import type { Clock } from '../runtime/clock.js';
import type { AccountEmitter } from './events.js';
import type { OAuthClientFactory } from './oauth-client-factory.js';
import { type Access, type AccountRecord, loginRequired, toAccess, toShownAccount } from './record.js';
import type { AccountRepository } from './repository.js';

const refreshes = channel('posthorn:refresh');

/** The scopes of another resource than the account's own, or `undefined` for its own. */
export type Resource = readonly string[] | undefined;

const resourceKey = (resource: readonly string[]): string => `for ${resource.toSorted().join(' ')}`;

export const accessOf = (record: AccountRecord, resource: Resource): Access =>
  (resource ? record.resources?.[resourceKey(resource)] : record.access) ?? {};

type Change = (current: AccountRecord | undefined) => AccountRecord | undefined;

/** Gets new tokens: one request at a time for an account across all processes, and stored before they are used. */
export class TokenRefresher {
  readonly #repository: AccountRepository;
  readonly #clients: OAuthClientFactory;
  readonly #events: AccountEmitter;
  readonly #clock: Clock;
  readonly #running = new Map<string, Promise<AccountRecord>>();
  readonly #unsaved = new Map<string, Change>();

  constructor(repository: AccountRepository, clients: OAuthClientFactory, events: AccountEmitter, clock: Clock) {
    this.#repository = repository;
    this.#clients = clients;
    this.#events = events;
    this.#clock = clock;
  }

  /**
   * Replaces the token `stale`, unless someone already has. It takes no signal: a refresh cut short loses its token.
   * `early` says that `stale` still works, which is not put at risk by repeating a refresh that is in doubt.
   */
  refresh(name: string, stale: Access, resource: Resource, early: boolean): Promise<AccountRecord> {
    const key = JSON.stringify([name, resource]);
    const running =
      this.#running.get(key) ??
      this.#repository
        .lock(name, () => this.#renewLocked(name, stale, resource, early))
        .finally(() => this.#running.delete(key));
    this.#running.set(key, running);
    return running;
  }

  /** Whether a failed renewal may have used up a refresh token that works only once. */
  leavesDoubt(name: string, record: AccountRecord, error: unknown): error is PosthornError {
    if (record.grant !== 'user' || record.refreshTokenKept || !mayHaveSpentToken(error)) return false;
    return !this.#clients.setup(name, record)?.preset.reusableRefreshTokens;
  }

  /** Waits for refreshes under way, and tries once more to store what could not be stored. */
  async flush(): Promise<void> {
    await Promise.allSettled(this.#running.values());
    for (const name of this.#unsaved.keys()) await this.#save(name);
  }

  async #renewLocked(name: string, stale: Access, resource: Resource, early: boolean): Promise<AccountRecord> {
    await this.#save(name);
    const record = await this.#repository.get(name);
    const { accessToken, issuedAt } = accessOf(record, resource);
    if (accessToken !== undefined && (accessToken !== stale.accessToken || issuedAt !== stale.issuedAt)) return record;
    if (record.refusal !== undefined) throw loginRequired(name, record.refusal);
    // Another process lost a reply while this one waited for the lock.
    if (early && record.refreshInDoubt) return record;

    const tokens = await this.#fetch(name, record, resource).catch((error: unknown) =>
      this.#fail(name, record, resource, error),
    );
    const access = toAccess(tokens, this.#clock.now());
    this.#unsaved.set(name, (current) => {
      if (current?.loginId !== record.loginId) return undefined;
      const refreshToken = tokens.refreshToken ?? current.refreshToken;
      const refreshTokenKept = refreshToken === record.refreshToken;
      const next = { ...current, refusal: undefined, refreshToken, refreshTokenKept, refreshInDoubt: undefined };
      if (resource) return { ...next, resources: { ...current.resources, [resourceKey(resource)]: access } };
      // An app's token names `.default`, which says nothing of what it may do.
      return { ...next, access, scopes: current.grant === 'app' ? undefined : (tokens.scopes ?? current.scopes) };
    });
    await this.#save(name);
    const saved = await this.#repository.get(name);
    refreshes.publish({ account: name, provider: record.provider });
    this.#events.emit('refresh', { account: toShownAccount(name, saved) });
    return saved;
  }

  // If the store fails here, the only copy of a rotated token is in memory; it stays there until a write succeeds.
  async #save(name: string): Promise<void> {
    const change = this.#unsaved.get(name);
    if (!change) return;
    await this.#repository.update(name, change);
    this.#unsaved.delete(name);
  }

  async #fetch(name: string, record: AccountRecord, resource: Resource): Promise<Tokens> {
    const setup = this.#clients.setup(name, record);
    if (!setup) {
      throw new PosthornError('invalid-config', `The account "${name}" has no way to get a new token`, {
        hint: 'Give it a preset and a client id, or add it again with a fresh access token.',
      });
    }
    const { grant, refreshToken, serviceAccount, address } = record;
    if (grant === 'user' && refreshToken === undefined) {
      throw new PosthornError('login-required', 'its access token is no longer good, and it has no refresh token');
    }
    const engine = this.#clients.create(record, setup);
    if (grant === 'user') {
      const scopes = resource ?? withoutDefault(setup.refreshScopes) ?? scopesToRefresh(setup.preset, record.scopes);
      return engine.refresh({ refreshToken, scopes });
    }
    const scopes = resource ?? setup.scopes ?? record.askedScopes;
    if (!serviceAccount) return engine.clientCredentials({ scopes });
    const { email: issuer, privateKey, keyId } = serviceAccount;
    return engine.jwtBearer({ issuer, privateKey, keyId, subject: address, scopes });
  }

  async #fail(name: string, record: AccountRecord, resource: Resource, caught: unknown): Promise<never> {
    if (!(caught instanceof PosthornError)) throw caught;
    const cause = withoutSecrets(caught, [record.refreshToken, record.clientSecret]);
    const ifUnchanged = (changes: Partial<AccountRecord>): Promise<AccountRecord | undefined> =>
      this.#repository.update(name, (current) =>
        current?.loginId === record.loginId && current.refreshToken === record.refreshToken
          ? { ...current, ...changes }
          : undefined,
      );
    const inDoubt: boolean = this.leavesDoubt(name, record, cause);
    if (inDoubt) await ifUnchanged({ refreshInDoubt: true });
    // A refusal for another resource may only mean that the user has not consented to it.
    if (cause.code !== 'login-required' || record.grant !== 'user' || resource) throw cause;
    const error = loginRequired(name, cause.message, cause);
    const marked = await ifUnchanged({ refusal: cause.message });
    if (marked?.refusal !== undefined)
      this.#events.emit('login-required', { account: toShownAccount(name, marked), error });
    throw error;
  }
}
