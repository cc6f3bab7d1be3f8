import { setMaxListeners } from 'node:events';
import type { Account, Credential } from '../accounts/account.js';
import type { AccountRecord } from '../accounts/record.js';
import { followAbort } from '../errors/abort.js';
import { amend, toPosthornError } from '../errors/amend.js';
import type { PosthornError } from '../errors/posthorn-error.js';
import { withoutSecrets } from '../errors/redact.js';
import type { Effect } from '../plugin/context.js';
import type { Provider } from '../plugin/provider.js';
import { DeliveryTracker } from './delivery-tracker.js';

/** The account, provider and operation that a call is for. */
export interface Target {
  account: Account;
  record: AccountRecord;
  provider: Provider;
  name: string;
}

/** One call from its start to its end: its signal, the secrets that it has used, and whether it may have delivered. */
export class Call {
  effect: Effect | 'once';
  readonly delivery = new DeliveryTracker();
  readonly #controller = new AbortController();
  readonly #secrets = new Set<string>();
  readonly #unfollow: (() => void) | undefined;
  readonly #onEnd: (call: Call) => void;

  constructor(effect: Effect | 'once', outer: AbortSignal | undefined, onEnd: (call: Call) => void) {
    this.effect = effect;
    this.#onEnd = onEnd;
    // Each step under way listens, and a call may take any number at once.
    setMaxListeners(Number.POSITIVE_INFINITY, this.signal);
    // Not AbortSignal.any: on Node 20 it leaks when the caller's signal is long-lived.
    if (outer?.aborted) this.abort(outer.reason);
    else if (outer) this.#unfollow = followAbort(outer, () => this.abort(outer.reason));
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  abort(reason?: unknown): void {
    this.#controller.abort(reason);
  }

  end(): void {
    this.#unfollow?.();
    this.#onEnd(this);
  }

  uses(credential: Credential): void {
    for (const [key, value] of Object.entries(credential)) if (key !== 'kind') this.#secrets.add(value);
  }

  withoutSecrets(caught: unknown): PosthornError {
    return withoutSecrets(toPosthornError(caught), this.#secrets);
  }

  /** The error as the caller gets it. */
  failure(caught: unknown): PosthornError {
    const delivery = this.effect === 'deliver' ? this.delivery.outcomeOf(caught) : undefined;
    return amend(this.withoutSecrets(caught), { delivery });
  }
}
