import { randomUUID } from 'node:crypto';
import { channel } from 'node:diagnostics_channel';
import type { Credential } from '../accounts/account.js';
import type { CredentialProvider } from '../accounts/credential-provider.js';
import type { MailboxIdentities } from '../accounts/mailbox.js';
import type { AccountRepository } from '../accounts/repository.js';
import { abortError, throwIfAborted } from '../errors/abort.js';
import { amend } from '../errors/amend.js';
import { PosthornError } from '../errors/posthorn-error.js';
import type { StepOptions } from '../plugin/context.js';
import type { DispatchOptions } from '../plugin/dispatch.js';
import type { Clock } from '../runtime/clock.js';
import type { Logger } from '../runtime/logger.js';
import type { Call, Target } from './call.js';
import type { DeliveryAttempt } from './delivery-tracker.js';
import { IdleNotifier } from './idle-notifier.js';
import type { RateLimiter } from './rate-limiter.js';
import type { RetryOptions } from './retry-options.js';

const retries = channel('posthorn:retry');
const throttles = channel('posthorn:throttle');

const CLEANUP_MS = 15_000;

/** What the steps of one call share. */
export class StepScope {
  readonly call: Call;
  readonly target: Target;
  readonly retries: boolean;
  readonly idle: IdleNotifier;
  /** The first step uses the account as the call read it, and later ones read it again. */
  accountIsFresh = true;
  /** How many `attempt` steps are running. Each has a concurrency slot, which the requests made inside it use. */
  openAttempts = 0;
  /** The rate limiter's name for those slots. */
  slotsKey: string | undefined;
  /** How many requests may have delivered something. */
  deliveringRequests = 0;

  constructor(call: Call, target: Target, { retry, onIdle }: DispatchOptions = {}) {
    this.call = call;
    this.target = target;
    this.retries = retry !== false;
    this.idle = new IdleNotifier(call, onIdle);
  }
}

export interface Step<T> extends StepOptions {
  run(credential: Credential, signal: AbortSignal, waiting: <R>(work: Promise<R>) => Promise<R>): Promise<T>;
  /** The scopes of another resource than the account's own. */
  resource?: readonly string[] | undefined;
  /** It runs the provider's own code, which may make requests. */
  mayNest?: boolean | undefined;
  /** Whether a result is a refusal, and so delivered nothing. */
  isRefusal?(result: T): boolean;
}

/** Runs a call's steps: paces each, gives it a credential, and retries it where that is safe. */
export class StepRunner {
  readonly #repository: AccountRepository;
  readonly #credentials: CredentialProvider;
  readonly #mailboxes: MailboxIdentities;
  readonly #limiter: RateLimiter;
  readonly #clock: Clock;
  readonly #logger: Logger;
  readonly #retry: RetryOptions | false;

  constructor(
    repository: AccountRepository,
    credentials: CredentialProvider,
    mailboxes: MailboxIdentities,
    limiter: RateLimiter,
    clock: Clock,
    logger: Logger,
    retry: RetryOptions | false,
  ) {
    this.#repository = repository;
    this.#credentials = credentials;
    this.#mailboxes = mailboxes;
    this.#limiter = limiter;
    this.#clock = clock;
    this.#logger = logger;
    this.#retry = retry;
  }

  async run<T>(scope: StepScope, step: Step<T>): Promise<T> {
    const { call, target } = scope;
    const effect = step.effect ?? call.effect;
    const signal = step.cleanup ? AbortSignal.timeout(CLEANUP_MS) : call.signal;
    call.delivery.stepRequested();
    let refreshed = false;
    let refused: string | undefined;
    for (let tries = 1; ; ) {
      const { deliveringRequests } = scope;
      const outcome = await this.#attempt(scope, step, effect === 'deliver', signal, refused);
      if ('result' in outcome) return outcome.result;
      const { error, credential } = outcome;
      // Running it again would repeat the requests inside it, whatever its own effect or its last error says.
      if (step.mayNest && scope.deliveringRequests > deliveringRequests) throw amend(error, { delivery: 'unknown' });
      const safeToRetry = effect === 'read' || effect === 'idempotent' || error.delivery === 'not-sent';
      refused = undefined;
      if (safeToRetry && !refreshed && error.code === 'auth-failed' && credential?.kind === 'bearer') {
        refreshed = true;
        refused = credential.accessToken;
        if (this.#credentials.renews(target.account.name, target.record)) continue;
      }
      if (error.code === 'rate-limited')
        throttles.publish({ ...about(target), by: 'service', waitMs: error.retryAfterMs });
      const waitMs = safeToRetry && scope.retries && !step.cleanup ? this.#waitMs(error, tries) : undefined;
      // Only a deliver step's outcome says anything about the delivery.
      if (waitMs === undefined) throw effect === 'deliver' ? error : amend(error, { delivery: undefined });
      const event = { ...about(target), attempt: tries++, code: error.code, waitMs };
      retries.publish(event);
      this.#logger.warn(event, 'retrying');
      await this.#clock.sleep(waitMs, { signal }).catch((reason: unknown) => {
        throw signal.aborted ? abortError(signal) : reason;
      });
    }
  }

  async #attempt<T>(
    scope: StepScope,
    step: Step<T>,
    delivers: boolean,
    signal: AbortSignal,
    refused: string | undefined,
  ): Promise<{ result: T } | { error: PosthornError; credential: Credential | undefined }> {
    const { call } = scope;
    let release = (): void => {};
    let credential: Credential | undefined;
    let started = false;
    let attempt: DeliveryAttempt | undefined;
    const waiting = <R>(work: Promise<R>): Promise<R> => scope.idle.track(work, delivers);
    const mayHaveDelivered = (): void => {
      attempt?.mayHaveDelivered();
      if (attempt && !step.mayNest) scope.deliveringRequests++;
    };
    const getReady = async (): Promise<Credential> => {
      release = (await this.#pace(scope, step, signal)) ?? release;
      // After the wait, so that the token is still fresh when it is used.
      return step.auth === false ? { kind: 'none' } : this.#credential(scope, step, refused, signal);
    };
    try {
      credential = await waiting(getReady());
      call.uses(credential);
      throwIfAborted(signal);
      started = true;
      if (step.mayNest) scope.openAttempts++;
      if (delivers) attempt = call.delivery.attemptStarted();
      const result = await step.run(credential, signal, waiting);
      if (step.isRefusal?.(result)) attempt?.refused();
      else mayHaveDelivered();
      return { result };
    } catch (caught) {
      const error = call.withoutSecrets(caught);
      // The service has not seen the message, so whatever kept the step from starting is not about that.
      if (!started) return { error: amend(error, { delivery: 'not-sent', affects: 'account' }), credential };
      const delivery = error.delivery ?? 'unknown';
      if (delivery === 'not-sent') attempt?.refused();
      else mayHaveDelivered();
      // A service that turns the delivery itself away for now has refused that message, unless the provider knows better.
      const deferred = delivers && delivery === 'not-sent' && error.code === 'unavailable';
      const affects = error.affects ?? (deferred ? 'message' : undefined);
      return { error: amend(error, { delivery, affects }), credential };
    } finally {
      if (started && step.mayNest) scope.openAttempts--;
      release();
    }
  }

  async #pace(
    scope: StepScope,
    { cost = 1, mayNest }: Pick<Step<unknown>, 'cost' | 'mayNest'>,
    signal: AbortSignal,
  ): Promise<(() => void) | undefined> {
    const { target } = scope;
    const { account, provider } = target;
    const pacing = provider.pacing?.(account);
    if (!pacing) return undefined;
    const waitMs = await this.#limiter.delayMs(account.name, pacing, cost);
    if (waitMs > 0) {
      throttles.publish({ ...about(target), by: 'pacing', waitMs });
      await this.#clock.sleep(waitMs, { signal });
    }
    if (!pacing.concurrency) return undefined;
    if (mayNest || scope.openAttempts === 0) return this.#limiter.acquire(account.name, pacing.concurrency, signal);
    // Waiting for one of the account's slots could mean waiting for the step that waits for this request.
    scope.slotsKey ??= randomUUID();
    return this.#limiter.acquire(scope.slotsKey, scope.openAttempts, signal);
  }

  async #credential(
    scope: StepScope,
    { resource }: Pick<Step<unknown>, 'resource'>,
    refused: string | undefined,
    signal: AbortSignal,
  ): Promise<Credential> {
    const { account, record: earlier } = scope.target;
    const { accountIsFresh } = scope;
    scope.accountIsFresh = false;
    const record = accountIsFresh ? earlier : await this.#repository.get(account.name);
    this.#mailboxes.requireSame(account.name, earlier, record);
    // The provider still works from the old settings, and must not take new credentials to an old host.
    if (
      !accountIsFresh &&
      JSON.stringify([record.provider, record.settings]) !== JSON.stringify([account.provider, account.settings])
    ) {
      throw new PosthornError('conflict', `The account "${account.name}" was changed during the call`, {
        hint: 'Make the call again.',
      });
    }
    return this.#credentials.credential(account.name, record, { resource, refused, signal });
  }

  #waitMs(error: PosthornError, tries: number): number | undefined {
    const retry = this.#retry;
    if (!retry || !error.retryable) return undefined;
    const { attempts = 4, baseDelayMs = 1000, maxWaitMs = 30_000 } = retry;
    if (tries >= attempts || (error.retryAfterMs ?? 0) > maxWaitMs) return undefined;
    const backOffMs = Math.min(maxWaitMs, baseDelayMs * 2 ** (tries - 1));
    // Jitter on top of Retry-After too, or every caller that was refused together would come back together.
    return Math.ceil((error.retryAfterMs ?? backOffMs) + (Math.random() * backOffMs) / 2);
  }
}

const about = ({ account, name }: Target): { account: string; provider: string; operation: string } => ({
  account: account.name,
  provider: account.provider,
  operation: name,
});
