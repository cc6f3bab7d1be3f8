import type { z } from 'zod';
import type { Account, AccountKind } from '../accounts/account.js';
import type { PosthornError } from '../errors/posthorn-error.js';
import type { HttpResponse } from '../http/types.js';
import type { Effect, OperationContext } from './context.js';
import type { CallOptions } from './dispatch.js';
import type { Operation } from './operation.js';
import type { PluginBase, ServicePlugin } from './plugin.js';
import type { Push } from './push.js';

/** Limits that Posthorn keeps to for each account, so that the service need not refuse. */
export interface Pacing {
  /** Steps under way at once, in this process. */
  concurrency?: number | undefined;
  /** The most that steps' `cost` adds up to in any minute. Through a shared store it is a rate, with half a minute's burst. */
  unitsPerMinute?: number | undefined;
}

/** Runs work on an account with the same context that an operation gets. */
export type RunWithContext = <T>(
  work: (context: OperationContext) => Promise<T>,
  options: {
    /** The name under which wrappers and logs see the work. */
    name: string;
    /** Whether the work reads, is safe to retry, or delivers. */
    effect: Effect;
  } & CallOptions,
) => Promise<T>;

/** A plugin that lists the operations of one service. `horn.<id>(account)` has a method for each. */
export interface Provider<
  Id extends string = string,
  Table extends Readonly<Record<string, Operation>> = Readonly<Record<string, Operation>>,
  Settings extends z.ZodType = z.ZodType,
  Extras = unknown,
> extends PluginBase<Id>,
    Omit<AccountKind, 'id'> {
  /** The provider's operations by name. */
  readonly operations: Table;
  /** The provider's own account options, as a `z.strictObject` that gives JSON. It must accept its own output. */
  readonly settings?: Settings | undefined;
  /** The only origins that credentials are sent to. Paths are resolved against the first. */
  origins?(account: Account): readonly string[];
  /** The limits to keep to for an account, or `false` for none. */
  pacing?(account: Account): Pacing | false;
  /** Reads the service's error format. What it leaves out is filled in from the status and `Retry-After`. */
  explain?(response: HttpResponse, account: Account): PosthornError | undefined;
  /** Finds the account's address after a sign-in. `undefined` keeps what the token said. */
  identify?(context: OperationContext): Promise<string | undefined>;
  /**
   * In place of `identify`, for a service whose users can change their names: also finds the id that stays. It is asked
   * once about credentials that were added, too, when a job or an API key needs to know whose they are.
   */
  identifyUser?(context: OperationContext): Promise<
    | {
        /** The service's own id of the user. */
        id: string;
        /** The user's present address or name. */
        address?: string | undefined;
      }
    | undefined
  >;
  /** Whether an address is an alias of the account's own. It is asked before a sign-in is refused as another mailbox's. */
  hasAlias?(address: string, context: OperationContext): Promise<boolean>;
  /**
   * For `accounts.diagnose`: makes the requests that show that the account can be used, and throws what the service
   * refuses. Without it, `profile` or `identify` is run. If no request is made, the account is reported as not tried.
   */
  probe?(context: OperationContext): Promise<{
    /** The address that the service knows the account by. */
    address?: string | undefined;
    /** Something that is amiss or could not be tried, though nothing failed. */
    warning?:
      | {
          /** What is amiss. */
          message: string;
          /** What to do about it. */
          hint?: string | undefined;
        }
      | undefined;
  }>;
  /** How the service tells the inbox of changes, so that it need not poll. */
  readonly push?: Push | undefined;
  /** Members of `horn.<id>(account)` that are no operations, and so exist in-process only. */
  extend?(run: RunWithContext): Extras;
}

/** Anything that can stand in `plugins`. */
export type Plugin = Provider | ServicePlugin;

/** Declares a provider, keeping its id, operations and account options in its type. */
export function defineProvider<
  const Id extends string,
  Table extends Readonly<Record<string, Operation>>,
  Settings extends z.ZodType = z.ZodType<unknown, unknown>,
  Extras = unknown,
>(provider: Provider<Id, Table, Settings, Extras>): Provider<Id, Table, NoInfer<Settings>, NoInfer<Extras>> {
  return provider;
}
