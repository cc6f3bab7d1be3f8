import { type Account, PosthornError } from '../../core/plugin-entry.js';
import type { InboxHandler } from './api.js';
import { Claim, ClaimLost } from './claim.js';
import { deliverChanges, deliverRetries, EventFailed } from './delivery.js';
import { hasCode, toFailure } from './events.js';
import type { Ownership } from './ownership.js';
import type { FollowRecord, WakeReason } from './records.js';
import type { Services } from './services.js';
import { MINUTE_MS, retryDelay } from './settings.js';
import { openSource } from './sources/open.js';
import type { Source } from './sources/source.js';
import { subscribe } from './subscriptions.js';

// Trying a wrong password often can lock the account.
const WRONG_PASSWORD_MS = 15 * MINUTE_MS;

/** What all followers of one started inbox share. */
export interface FollowerContext {
  services: Services;
  ownership: Ownership;
  handler: InboxHandler;
  /** Asks the scheduler for a look as soon as there is room. */
  enqueue(follower: Follower): void;
}

/** Looks at one owned account when the scheduler says so, and works out when it is due again. */
export class Follower {
  readonly account: string;
  readonly partition: number;
  readonly term: number;
  /** When the next timed look is due. */
  dueAt = 0;
  readonly #context: FollowerContext;
  #open: { followId: string; source: Source; controller: AbortController; isWaiting: boolean } | undefined;
  #isClosed = false;
  #failures = 0;
  #pushFailures = 0;
  #subscribeAt = 0;
  #demand: 'renew' | 'removed' | undefined;

  constructor(context: FollowerContext, account: string, partition: number, term: number) {
    this.#context = context;
    this.account = account;
    this.partition = partition;
    this.term = term;
  }

  wake(reason: WakeReason): void {
    if (reason === 'reset') this.#failures = this.#subscribeAt = 0;
    else if (reason !== 'changed' && this.#demand !== 'removed') this.#demand = reason;
    // Notifications must not use up a failing event's attempts, or hurry a service that asked for a pause.
    if (this.#failures === 0) this.#context.enqueue(this);
  }

  /** Ends requests and waits. No call of the handler starts after it. */
  close(): void {
    this.#isClosed = true;
    this.#open?.controller.abort();
  }

  get isBackingOff(): boolean {
    return this.#failures > 0;
  }

  /** Returns `false` if the account is no longer followed. It never rejects. */
  async look(): Promise<boolean> {
    const { records, host } = this.#context.services;
    let claim: Claim | undefined;
    let account: Account | undefined;
    try {
      const record = await records.follows.get(this.account);
      if (!record) return false;
      claim = new Claim(records.follows, this.account, record, this.term);
      account = await host.accounts.get(this.account);
      await this.#read(claim, account);
    } catch (error) {
      if (error instanceof ClaimLost || this.#isClosed) this.dueAt = 0;
      else await this.#backOff(error, claim, account);
    }
    return true;
  }

  async #read(claim: Claim, account: Account | undefined): Promise<void> {
    const { services, handler, ownership, enqueue } = this.#context;
    const { settings, host } = services;
    const checkOwner = (): void => {
      if (this.#isClosed || !ownership.isCurrent) throw new ClaimLost();
    };
    checkOwner();
    if (account?.status === 'login-required') {
      throw new PosthornError('login-required', `"${this.account}" needs a new sign-in`, {
        hint: 'Sign in again under the same name. The inbox then goes on from where it was.',
      });
    }
    const open = this.#opened(claim.record);
    // First, so that no change falls between the reading and the start of notifications.
    const hasPush = account !== undefined && (await this.#keepSubscribed(claim, account, open.controller.signal));
    const delivery = { services, claim, source: open.source, handler, checkOwner };
    await deliverRetries(delivery);
    const more = await deliverChanges(delivery);
    await claim.save({ error: undefined });
    this.#failures = 0;

    const now = host.clock.now();
    const { subscription, pushError } = claim.record;
    const isSubscribed = hasPush && !pushError && subscription !== undefined && subscription.expiresAt > now;
    const renewAt = hasPush ? Math.max(this.#subscribeAt, pushError ? 0 : (subscription?.renewAt ?? 0)) : Infinity;
    this.dueAt = Math.min(renewAt, now + (isSubscribed ? settings.safetyPollMs : settings.pollMs));
    if (more) enqueue(this);
    else if (!isSubscribed && !open.isWaiting) {
      open.isWaiting = true;
      void this.#waitForChange(open.source, claim.record).then((mayHaveChanged) => {
        open.isWaiting = false;
        if (mayHaveChanged) this.wake('changed');
      });
    }
  }

  #waitForChange(source: Source, follow: FollowRecord): Promise<boolean> {
    return source.wait(follow).catch((error: unknown) => {
      if (this.#isClosed) return false;
      const { host, settings } = this.#context.services;
      host.logger.warn({ account: this.account, code: toFailure(error).code }, 'connection lost');
      // A cut connection is made again soon, but a server that refuses it is not asked more often than it is polled.
      if (hasCode(error, 'network')) this.dueAt = Math.min(this.dueAt, host.clock.now() + retryDelay(settings, 3));
      return false;
    });
  }

  #opened(follow: FollowRecord): { source: Source; controller: AbortController; isWaiting: boolean } {
    if (this.#open?.followId !== follow.id) {
      this.#open?.controller.abort();
      const controller = new AbortController();
      const source = openSource(this.#context.services, this.account, follow, controller.signal);
      this.#open = { followId: follow.id, source, controller, isWaiting: false };
    }
    return this.#open;
  }

  /** Returns whether the account can have push. A failure leaves it polled. */
  async #keepSubscribed(claim: Claim, account: Account, signal: AbortSignal): Promise<boolean> {
    const { services } = this.#context;
    const { clock, logger } = services.host;
    const { provider, subscription, pushError } = claim.record;
    const push = services.providers.installed.get(provider)?.push;
    if (!push?.supports(account)) return false;
    const demand = this.#demand;
    const isDue = demand !== undefined || pushError !== undefined || clock.now() >= (subscription?.renewAt ?? 0);
    if (!isDue || clock.now() < this.#subscribeAt) return true;
    this.#demand = undefined;
    try {
      await subscribe(services, claim, push, { anew: demand === 'removed', signal });
      this.#pushFailures = 0;
    } catch (error) {
      if (error instanceof ClaimLost || signal.aborted) throw error;
      const failure = toFailure(error);
      logger.warn({ account: this.account, code: failure.code }, 'subscription failed');
      this.#subscribeAt = clock.now() + retryDelay(services.settings, ++this.#pushFailures);
      await claim.save({ pushError: failure });
    }
    return true;
  }

  async #backOff(error: unknown, claim: Claim | undefined, account: Account | undefined): Promise<void> {
    const { settings, host } = this.#context.services;
    const failure = error instanceof EventFailed ? error.failure : toFailure(error);
    this.#failures = error instanceof EventFailed ? error.attempts : this.#failures + 1;
    let waitMs = retryDelay(settings, this.#failures);
    if (error instanceof PosthornError) waitMs = Math.max(waitMs, error.retryAfterMs ?? 0);
    // Looking for a sign-in costs no request, and another process may have made it.
    if (hasCode(error, 'login-required')) waitMs = Math.min(waitMs, settings.pollMs);
    if (hasCode(error, 'auth-failed') && account?.grant === 'password') waitMs = WRONG_PASSWORD_MS;
    this.dueAt = host.clock.now() + waitMs;
    if (!hasCode(error, 'login-required')) {
      host.logger.warn({ account: this.account, code: failure.code, waitMs }, 'account held up');
    }
    // If the store is what failed, the log has said so.
    await claim?.save({ error: failure }).catch(() => {});
  }
}
