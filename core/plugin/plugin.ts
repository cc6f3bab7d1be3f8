import type { Accounts } from '../accounts/api.js';
import type { Mailboxes } from '../accounts/mailbox.js';
import type { HttpClient } from '../http/types.js';
import type { Clock } from '../runtime/clock.js';
import type { Container } from '../runtime/container.js';
import type { Logger } from '../runtime/logger.js';
import type { Store } from '../store/store.js';
import type { Vault } from '../store/vault.js';
import type { Effect } from './context.js';
import type { Operations } from './dispatch.js';

/** What a plugin is given to work with. */
export interface PluginHost {
  /** The instance's own container. It has the services below, and those that plugins provide. */
  readonly container: Container;
  /** The same object as `horn.accounts`. */
  readonly accounts: Accounts;
  /** Tells which mailbox an account leads to. */
  readonly mailboxes: Mailboxes;
  /** Every installed operation by name. */
  readonly operations: Operations;
  /** The instance's store. Keep secrets in `vault`, which encrypts them. */
  readonly store: Store;
  /** Encrypted records and locks in the store. */
  readonly vault: Vault;
  /** The instance's HTTP client, with its proxy and certificates. */
  readonly http: HttpClient;
  /** The instance's logger. */
  readonly logger: Logger;
  /** The instance's clock. */
  readonly clock: Clock;
  /** What another plugin's `setup` returned, or `undefined` if it is not installed. */
  plugin(id: string): unknown;
  /** Runs when the instance closes, while calls can still be made; the last registered runs first. */
  onClose(close: () => void | Promise<void>): void;
}

/** A call, as a plugin's `wrap` sees it. */
export interface CallInfo {
  /** The account's name. */
  readonly account: string;
  /** The provider's id. */
  readonly provider: string;
  /** The operation's name. */
  readonly operation: string;
  /** Whether the call reads, is safe to retry, or delivers. */
  readonly effect: Effect;
  /** Validated. It is `undefined` for `accounts.request` and for what a provider's `extend` runs. */
  readonly input: unknown;
  /** Aborts when the caller gives up or the instance closes. */
  readonly signal: AbortSignal;
}

/** What every plugin declares, providers included. */
export interface PluginBase<Id extends string = string> {
  /** Its member of the instance: `horn.<id>`. Letters and digits, starting in lower case. */
  readonly id: Id;
  /** The version of this contract that the plugin was written for. */
  readonly apiVersion: 1;
  /** The ids of plugins that must be installed too. */
  readonly requires?: readonly string[] | undefined;
  /** Registers services in the instance's container, before any service is made and any plugin is set up. */
  provide?(container: Container): void;
  /** Runs around every call of every provider; for a stream, around the wait for each event. The first plugin is outermost. */
  wrap?(call: CallInfo, next: () => Promise<unknown>): Promise<unknown>;
}

/** A plugin that adds a member to the instance, or only wraps calls. */
export interface ServicePlugin<Id extends string = string, Api = unknown> extends PluginBase<Id> {
  /** Returns `horn.<id>`. It runs once for each instance, and should leave slow work until first use. */
  setup?(host: PluginHost): Api;
}

/** Declares a plugin that is not a provider, keeping its id and API in its type. */
export function definePlugin<const Id extends string, Api = undefined>(
  plugin: ServicePlugin<Id, Api>,
): ServicePlugin<Id, Api> {
  return plugin;
}
