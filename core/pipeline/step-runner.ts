import { channel } from 'node:diagnostics_channel';
import type { Account, Credential } from '../accounts/account.js';
import type { CredentialProvider } from '../accounts/credential-provider.js';
import type { MailboxIdentities } from '../accounts/mailbox.js';
import type { AccountRecord } from '../accounts/record.js';
import type { AccountRepository } from '../accounts/repository.js';
import { abortError, throwIfAborted } from '../errors/abort.js';
import { amend } from '../errors/amend.js';
import { PosthornError } from '../errors/posthorn-error.js';
import type { StepOptions } from '../plugin/context.js';
import type { DispatchOptions } from '../plugin/dispatch.js';
import type { Provider } from '../plugin/provider.js';
import type { Clock } from '../runtime/clock.js';
import type { Logger } from '../runtime/logger.js';
import type { Call } from './call.js';
import type { DeliveryAttempt } from './delivery-tracker.js';
import { IdleNotifier } from './idle-notifier.js';
import type { RateLimiter } from './rate-limiter.js';
import type { RetryOptions } from './retry-options.js';

const retries = channel('posthorn:retry');
const throttles = channel('posthorn:throttle');

const CLEANUP_MS = 15_000;

export interface StepServices {
  repository: AccountRepository;
  credentials: CredentialProvider;
  mailboxes: MailboxIdentities;
  limiter: RateLimiter;
  clock: Clock;
  logger: Logger;
  retry: RetryOptions | false;
}

/** The account, provider and operation that a call is for. */
export interface Target {
  account: Account;
  record: AccountRecord;
  provider: Provider;
  name: string;
}

export interface Step<T> extends StepOptions {
  run(credential: Credential, signal: AbortSignal, waiting: <R>(work: Promise<R>) => Promise<R>): Promise<T>;
  /** The scopes of another resource than the account's own. */
  resource?: readonly string[] | undefined;
  /** Whether a result is a refusal, and so delivered nothing. */
  isRefusal?(result: T): boolean;
}

/** Takes the steps of one call: paces each, gives it a credential, and repeats it where that is safe. */
export class StepRunner {
  readonly #services: StepServices;
  readonly #call: Call;
  readonly #target: Target;
  readonly #idle: IdleNotifier;
  #unusedRecord: AccountRecord | undefined;

  constructor(services: StepServices, call: Call, target: Target, onIdle?: DispatchOptions['onIdle']) {
    this.#services = services;
    this.#call = call;
    this.#target = target;
    this.#idle = new IdleNotifier(call, onIdle);
    this.#unusedRecord = target.record;
  }

  async run<T>(step: Step<T>): Promise<T> {
    const { credentials, clock, logger } = this.#services;
    const { account, record } = this.#target;
    const effect = step.effect ?? this.#call.effect;
    const signal = step.cleanup ? AbortSignal.timeout(CLEANUP_MS) : this.#call.signal;
    this.#call.delivery.stepRequested();
    let refreshed = false;
    let refused: string | undefined;
    for (let tries = 1; ; ) {
      const outcome = await this.#attempt(step, effect === 'deliver', signal, refused);
      if ('result' in outcome) return outcome.result;
      const { error, credential } = outcome;
      const repeatable = effect === 'read' || effect === 'idempotent' || error.delivery === 'not-sent';
      refused = undefined;
      if (repeatable && !refreshed && error.code === 'auth-failed' && credential?.kind === 'bearer') {
        refreshed = true;
        refused = credential.accessToken;
        if (credentials.renews(account.name, record)) continue;
      }
      if (error.code === 'rate-limited')
        throttles.publish({ ...this.#about(), by: 'service', waitMs: error.retryAfterMs });
      const waitMs = repeatable && !step.cleanup ? this.#waitMs(error, tries) : undefined;
      // Only a deliver step's outcome says anything about the delivery.
      if (waitMs === undefined) throw effect === 'deliver' ? error : amend(error, { delivery: undefined });
      const event = { ...this.#about(), attempt: tries++, code: error.code, waitMs };
      retries.publish(event);
      logger.warn(event, 'retrying');
      await clock.sleep(waitMs, { signal }).catch((reason: unknown) => {
        throw signal.aborted ? abortError(signal) : reason;
      });
    }
  }

  async #attempt<T>(
    step: Step<T>,
    delivers: boolean,
    signal: AbortSignal,
    refused: string | undefined,
  ): Promise<{ result: T } | { error: PosthornError; credential: Credential | undefined }> {
    const call = this.#call;
    let leave = (): void => {};
    let credential: Credential | undefined;
    let started = false;
    let attempt: DeliveryAttempt | undefined;
    const waiting = <R>(work: Promise<R>): Promise<R> => this.#idle.track(work, delivers);
    const getReady = async (): Promise<Credential> => {
      leave = (await this.#pace(step.cost ?? 1, signal)) ?? leave;
      // After the wait, so that the token is still fresh when it is used.
      return step.auth === false ? { kind: 'none' } : this.#credential(step, refused, signal);
    };
    try {
      credential = await waiting(getReady());
      call.uses(credential);
      throwIfAborted(signal);
      started = true;
      if (delivers) attempt = call.delivery.attemptStarted();
      const result = await step.run(credential, signal, waiting);
      if (step.isRefusal?.(result)) attempt?.refused();
      else attempt?.mayHaveDelivered();
      return { result };
    } catch (caught) {
      const error = call.withoutSecrets(caught);
      // The service has not seen the message, so whatever kept the step from its turn or its token is not about that.
      if (!started) return { error: amend(error, { delivery: 'not-sent', affects: 'account' }), credential };
      const delivery = error.delivery ?? 'unknown';
      if (delivery === 'not-sent') attempt?.refused();
      else attempt?.mayHaveDelivered();
      // A service that turns the delivery itself away for now has refused that message, unless the provider knows better.
      const deferred = delivers && delivery === 'not-sent' && error.code === 'unavailable';
      const affects = error.affects ?? (deferred ? 'message' : undefined);
      return { error: amend(error, { delivery, affects }), credential };
    } finally {
      leave();
    }
  }

  async #pace(cost: number, signal: AbortSignal): Promise<(() => void) | undefined> {
    const { limiter, clock } = this.#services;
    const { account, provider } = this.#target;
    const pacing = provider.pacing?.(account);
    if (!pacing) return undefined;
    const waitMs = await limiter.delayMs(account.name, pacing, cost);
    if (waitMs > 0) {
      throttles.publish({ ...this.#about(), by: 'pacing', waitMs });
      await clock.sleep(waitMs, { signal });
    }
    return pacing.concurrency ? limiter.acquire(account.name, pacing.concurrency, signal) : undefined;
  }

  async #credential(
    { resource }: Pick<Step<unknown>, 'resource'>,
    refused: string | undefined,
    signal: AbortSignal,
  ): Promise<Credential> {
    const { repository, credentials, mailboxes } = this.#services;
    const { account } = this.#target;
    const unused = this.#unusedRecord;
    this.#unusedRecord = undefined;
    const record = unused ?? (await repository.get(account.name));
    mailboxes.requireSame(account.name, this.#target.record, record);
    // The provider still works from the old settings, and must not take new credentials to an old host.
    if (
      !unused &&
      JSON.stringify([record.provider, record.settings]) !== JSON.stringify([account.provider, account.settings])
    ) {
      throw new PosthornError('conflict', `The account "${account.name}" was changed during the call`, {
        hint: 'Make the call again.',
      });
    }
    return credentials.credential(account.name, record, { resource, refused, signal });
  }

  #waitMs(error: PosthornError, tries: number): number | undefined {
    const { retry } = this.#services;
    if (!retry || !error.retryable) return undefined;
    const { attempts = 4, baseDelayMs = 1000, maxWaitMs = 30_000 } = retry;
    if (tries >= attempts || (error.retryAfterMs ?? 0) > maxWaitMs) return undefined;
    const backOffMs = Math.min(maxWaitMs, baseDelayMs * 2 ** (tries - 1));
    // Jitter on top of Retry-After too, or every caller that was refused together would come back together.
    return Math.ceil((error.retryAfterMs ?? backOffMs) + (Math.random() * backOffMs) / 2);
  }

  #about(): { account: string; provider: string; operation: string } {
    const { account, name } = this.#target;
    return { account: account.name, provider: account.provider, operation: name };
  }
}
