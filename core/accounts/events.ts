import { PosthornError } from '../errors/posthorn-error.js';
import { messageOf } from '../errors/redact.js';
import type { Logger } from '../runtime/logger.js';
import type { Account } from './account.js';

/** What `accounts.on` reports. Events are local to the instance in which they happen. */
export interface AccountEvents {
  /** An account was signed in or added. */
  login: {
    /** The account as it was stored. */
    account: Account;
  };
  /** An access token was refreshed and stored. */
  refresh: {
    /** The account, with its new expiry time. */
    account: Account;
  };
  /** The service refused to renew the token, and only a new sign-in will help. */
  'login-required': {
    /** The account, whose `status` is now `login-required`. */
    account: Account;
    /** Why it needs a sign-in. Its `hint` says what to do. */
    error: PosthornError;
  };
}

type Listeners = { [Name in keyof AccountEvents]: Set<(event: AccountEvents[Name]) => unknown> };

export class AccountEmitter {
  readonly #logger: Logger;
  readonly #listeners: Listeners = { login: new Set(), refresh: new Set(), 'login-required': new Set() };

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  on<Name extends keyof AccountEvents>(name: Name, listener: (event: AccountEvents[Name]) => unknown): () => void {
    if (!Object.hasOwn(this.#listeners, name)) {
      throw new PosthornError('invalid-input', `There is no account event named ${JSON.stringify(name)}`, {
        hint: `Use one of ${Object.keys(this.#listeners).join(', ')}.`,
      });
    }
    this.#listeners[name].add(listener);
    return () => void this.#listeners[name].delete(listener);
  }

  emit<Name extends keyof AccountEvents>(name: Name, event: AccountEvents[Name]): void {
    this.#logger[name === 'login-required' ? 'warn' : 'info']({ account: event.account.name }, name);
    for (const listener of this.#listeners[name]) {
      // A listener's failure must not fail the refresh or the sign-in that it hears of.
      new Promise((resolve) => resolve(listener(event))).catch((error: unknown) =>
        this.#logger.error({ event: name, error: messageOf(error) }, 'a listener failed'),
      );
    }
  }
}
