import type { z } from 'zod';
import type { Accounts, AnyProviderChoice } from '../accounts/api.js';
import type { MailOperationName, RestEmail } from '../mail/contract.js';
import type { MailOperations } from '../mail/operations.js';
import type { OAuthUri } from '../oauth/presets/preset.js';
import type { Methods } from '../plugin/client.js';
import type { Operations } from '../plugin/dispatch.js';
import type { ServicePlugin } from '../plugin/plugin.js';
import type { Plugin, Provider } from '../plugin/provider.js';

/** The methods of one account of a provider whose operations are `Table`. */
export type ProviderClient<Table> = Table extends MailOperations
  ? RestEmail & (keyof Table extends MailOperationName ? unknown : Methods<Omit<Table, MailOperationName>>)
  : Methods<Table>;

/** What a plugin adds to the instance, under its id. */
export type PluginMember<P> =
  P extends Provider<string, infer Table, z.ZodType, infer Extras>
    ? (account: string) => ProviderClient<Table> & Extras
    : P extends ServicePlugin<string, infer Api>
      ? Api
      : never;

/** A provider's id with its own account options. */
export type ProviderChoice<P> =
  P extends Provider<infer Id, infer _Table, infer Settings>
    ? string extends Id
      ? AnyProviderChoice
      : { provider: Id } & z.input<Settings>
    : never;

/** An account of any OAuth service, for `accounts.token` and `accounts.request`. It needs no plugin. */
export interface OAuthChoice {
  provider: 'oauth';
  /** A preset, or its name. */
  preset: string | OAuthUri;
}

/** What every instance has, whatever its plugins. */
export interface PosthornBase<Choice = AnyProviderChoice> extends AsyncDisposable {
  readonly accounts: Accounts<Choice>;
  /** Every installed operation by name, for code that does not know the providers. */
  readonly operations: Operations;
  /** The mailbox of an account of any mail provider. */
  mail(account: string): RestEmail;
  /** Stops plugins, aborts reads, lets deliveries finish, and frees connections and the store. */
  close(): Promise<void>;
}

/** An instance, with a member for each of its plugins. */
export type Posthorn<Plugins extends readonly Plugin[] = readonly Plugin[]> = PosthornBase<
  ProviderChoice<Plugins[number]> | OAuthChoice
> & {
  readonly [P in Plugins[number] as string extends P['id'] ? never : P['id']]: PluginMember<P>;
};
