import type { Accounts } from '../accounts/api.js';
import type { Mailboxes } from '../accounts/mailbox.js';
import type { HttpClient } from '../http/types.js';
import type { Clock } from '../runtime/clock.js';
import type { Token } from '../runtime/container.js';
import type { Logger } from '../runtime/logger.js';
import type { Store } from '../store/store.js';
import type { Vault } from '../store/vault.js';
import type { Operations } from './dispatch.js';

/** The tokens of an instance's services. The first five can be replaced, and the others only resolved. */
export interface ServiceTokens {
  /** Where accounts are kept. */
  readonly store: Token<Store>;
  /** What Posthorn logs to. */
  readonly logger: Token<Logger>;
  /** The time and the waiting that Posthorn goes by. */
  readonly clock: Token<Clock>;
  /** The client for every HTTP request. */
  readonly http: Token<HttpClient>;
  /** Shows a sign-in page. `undefined` means the system's browser. */
  readonly openBrowser: Token<((url: string) => void | Promise<void>) | undefined>;
  /** Encrypted records and locks in the store. */
  readonly vault: Token<Vault>;
  /** The same object as `horn.accounts`. */
  readonly accounts: Token<Accounts>;
  /** Tells which mailbox an account leads to. */
  readonly mailboxes: Token<Mailboxes>;
  /** The same object as `horn.operations`. */
  readonly operations: Token<Operations>;
}

/** The tokens under which an instance's container holds its services. */
export const tokens: ServiceTokens = {
  store: 'posthorn.store',
  logger: 'posthorn.logger',
  clock: 'posthorn.clock',
  http: 'posthorn.http',
  openBrowser: 'posthorn.openBrowser',
  vault: 'posthorn.vault',
  accounts: 'posthorn.accounts',
  mailboxes: 'posthorn.mailboxes',
  operations: 'posthorn.operations',
};
