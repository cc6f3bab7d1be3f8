import type { z } from 'zod';
import type { Accounts, AnyProviderChoice } from '../accounts/api.js';
import type { AnyMailOperation, MailClient } from '../mail/client.js';
import type { MailOperations } from '../mail/operations.js';
import type { SendOnlyClient, SendOnlyOperations } from '../mail/send-only.js';
import type { OAuthUri } from '../oauth/presets/preset.js';
import type { Methods } from '../plugin/client.js';
import type { Operations } from '../plugin/dispatch.js';
import type { Operation } from '../plugin/operation.js';
import type { ServicePlugin } from '../plugin/plugin.js';
import type { Plugin, Provider } from '../plugin/provider.js';

/** The methods of one account of a provider whose operations are `Table`. */
export type ProviderClient<Table> = Table extends MailOperations
  ? MailClient & OwnMethods<Table, AnyMailOperation>
  : Table extends SendOnlyOperations
    ? Operation extends Table['send']
      ? SendOnlyClient & OwnMethods<Table, keyof SendOnlyOperations>
      : Methods<Table>
    : Methods<Table>;

/** The methods of the operations that a mail provider has beside the shared ones. */
type OwnMethods<Table, Shared extends string> = keyof Table extends Shared ? unknown : Methods<Omit<Table, Shared>>;

/**
 * The interface that a provider names as `~client`, which has doc comments and a short name in type errors. It is
 * `Derived` if there is none, or if the provider was copied with more members than that interface has.
 */
export type NamedClient<P, Derived> = '~client' extends keyof P
  ? keyof Derived extends keyof NonNullable<P['~client']>
    ? NonNullable<P['~client']>
    : Derived
  : Derived;

/** What a plugin adds to the instance, under its id. */
export type PluginMember<P> =
  P extends Provider<string, infer Table, z.ZodType, infer Extras>
    ? (account: string) => NamedClient<P, ProviderClient<Table> & Extras>
    : P extends ServicePlugin<string, infer Api>
      ? Api
      : never;

/** A provider's id with its own account options. */
export type ProviderChoice<P> =
  P extends Provider<infer Id, infer _Table, infer Settings>
    ? string extends Id
      ? AnyProviderChoice
      : {
          /** The id of the plugin that serves the account. */
          provider: Id;
        } & z.input<Settings>
    : never;

/** An account of any OAuth service, for `accounts.token` and `accounts.request`. It needs no plugin. */
export interface OAuthChoice {
  /** Selects the built-in provider for any OAuth service. */
  provider: 'oauth';
  /** The service's endpoints, or the name of a preset such as `github`. */
  preset: string | OAuthUri;
}

/** What every instance has, whatever its plugins. */
export interface PosthornBase<Choice = AnyProviderChoice> extends AsyncDisposable {
  /** Signs accounts in and out, and keeps their tokens fresh. */
  readonly accounts: Accounts<Choice>;
  /** Calls any installed operation by name, for code that does not know the providers. */
  readonly operations: Operations;
  /** Returns the mailbox of an account of any mail provider. It makes no request. */
  mail(account: string): MailClient;
  /** Stops plugins, aborts reads, lets deliveries finish, and frees connections and the store. */
  close(): Promise<void>;
}

/** An instance, with a member for each of its plugins. */
export type Posthorn<Plugins extends readonly Plugin[] = readonly Plugin[]> = PosthornBase<
  ProviderChoice<Plugins[number]> | OAuthChoice
> & {
  readonly [P in Plugins[number] as string extends P['id'] ? never : P['id']]: PluginMember<P>;
};
