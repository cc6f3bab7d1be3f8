import type { z } from 'zod';
import type { Account } from '../accounts/account.js';
import type { Json } from '../errors/posthorn-error.js';
import type { DeliveryDescription, Effect, OperationContext } from './context.js';

/** Every entry is needed. An entry that is a list is met by any of its scopes; the first is the one to suggest. */
export type Scopes = readonly (string | readonly string[])[];

/** One page of a list. With a `cursor`, there may be more. */
export interface Page<Item> {
  /** The items of this page. */
  items: Item[];
  /** Pass it with the same query to get the next page. */
  cursor?: string | undefined;
}

/** What the search for a lost delivery found. */
export type Confirmation<Output = unknown> =
  | {
      /** The delivery was found. */
      state: 'sent';
      /** The operation's result. */
      output: Output;
    }
  /** Running again with the present handle is certain to duplicate nothing. Finding nothing does not show that. */
  | {
      /** There is proof that it did not arrive. */
      state: 'not-sent';
    }
  | {
      /** Nothing was found, which proves nothing. */
      state: 'unknown';
      /** Looking again cannot help, as when the scopes allow no look-up. */
      final?: boolean | undefined;
      /** A run with the present handle that starts before then duplicates nothing, as with an idempotency key. */
      repeatUntil?: Date | undefined;
    };

/** What all three kinds of operation declare. */
export interface OperationBase<Input extends z.ZodType, Output extends z.ZodType, Argument extends string | undefined> {
  /** One line, for help texts and OpenAPI. */
  readonly summary: string;
  /** An object schema. It must accept its own output, since queued input is validated again. */
  readonly input: Input;
  /** The result; for a list or a stream, one item. */
  readonly output: Output;
  /** The input field that the method takes first and by itself, as in `get(id, { format })`. */
  readonly argument?: Argument;
  /** The shared contract that it implements. `horn.mail` takes the operations that say `mail`. */
  readonly contract?: string | undefined;
  /** Checked before the call if the account's scopes are known. `input` is missing when only an account is checked. */
  scopes?(account: Account, input?: z.output<Input>): Scopes;
  /** Why this account cannot do it, if so. */
  unsupported?(account: Account): string | undefined;
  /** Refuses what the schema cannot, such as a size, once files are open. It makes no request. */
  check?(input: z.output<Input>, account: Account): void | Promise<void>;
}

/** An operation with one result. */
export interface CallOperation<
  Input extends z.ZodType = z.ZodType,
  Output extends z.ZodType = z.ZodType,
  Argument extends string | undefined = string | undefined,
> extends OperationBase<Input, Output, Argument> {
  /** Whether it reads, is safe to retry, or delivers. Only a `deliver` operation can be queued. */
  readonly effect: Effect;
  /** Does the work, through the steps of `context`. */
  run(input: z.output<Input>, context: OperationContext): Promise<z.input<Output>>;
  /** The subject and recipients that a queued delivery shows. It makes no request. */
  describe?(input: z.output<Input>): DeliveryDescription | Promise<DeliveryDescription>;
  /** Gets a handle that makes a delivery safe to repeat or easy to find, such as a draft's id. Only the outbox asks. */
  prepare?(input: z.output<Input>, context: OperationContext): Promise<Json | undefined>;
  /** Looks for evidence of a delivery that was attempted at `since` and whose outcome is not known. */
  confirm?(input: z.output<Input>, context: OperationContext, since: Date): Promise<Confirmation<z.input<Output>>>;
  /** Removes what `prepare` left at the service, for a delivery that is given up. */
  discard?(context: OperationContext): Promise<void>;
}

/** A list. Its input has an optional `cursor` and `limit`; a page holds at most `limit` items. */
export interface PagedOperation<
  Input extends z.ZodType = z.ZodType,
  Output extends z.ZodType = z.ZodType,
  Argument extends string | undefined = string | undefined,
> extends OperationBase<Input, Output, Argument> {
  /** A list only reads. */
  readonly effect: 'read';
  /** Returns the page that `input.cursor` names, or the first. */
  page(input: z.output<Input>, context: OperationContext): Promise<Page<z.input<Output>>>;
}

/** Events that come until the caller stops. */
export interface StreamOperation<
  Input extends z.ZodType = z.ZodType,
  Output extends z.ZodType = z.ZodType,
  Argument extends string | undefined = string | undefined,
> extends OperationBase<Input, Output, Argument> {
  /** A stream only reads. */
  readonly effect: 'read';
  /** Yields events until `context.signal` aborts. */
  stream(input: z.output<Input>, context: OperationContext): AsyncIterable<z.input<Output>>;
  /**
   * For a `watch` that polls: one round, so that the inbox can schedule it. Without `input.cursor` it returns no items,
   * and the cursor for now.
   */
  poll?(
    input: z.output<Input>,
    context: OperationContext,
  ): Promise<{
    /** The events since `input.cursor`, oldest first. */
    items: z.input<Output>[];
    /** Where the next round starts. */
    cursor: string;
  }>;
  /**
   * For a `watch` over a connection: resolves when there may be events after `input.cursor`, or after
   * `input.intervalMs`. It returns `undefined` for an account that can only be polled.
   */
  waitForChange?(input: z.output<Input>, context: OperationContext): Promise<void> | undefined;
}

/** One thing that a provider can do. */
export type Operation = CallOperation | PagedOperation | StreamOperation;

/** Declares an operation with one result, typing its functions from its schemas. */
export function defineOperation<
  Input extends z.ZodType,
  Output extends z.ZodType,
  const Argument extends string | undefined = undefined,
>(operation: CallOperation<Input, Output, Argument>): CallOperation<Input, Output, NoInfer<Argument>> {
  return operation;
}

/** Declares a list, which callers get as an async iterable and by page. */
export function defineList<
  Input extends z.ZodType,
  Output extends z.ZodType,
  const Argument extends string | undefined = undefined,
>(
  operation: Omit<PagedOperation<Input, Output, Argument>, 'effect'>,
): PagedOperation<Input, Output, NoInfer<Argument>> {
  return { ...operation, effect: 'read' };
}

/** Declares a stream of events, which callers get as an async iterable. */
export function defineStream<
  Input extends z.ZodType,
  Output extends z.ZodType,
  const Argument extends string | undefined = undefined,
>(
  operation: Omit<StreamOperation<Input, Output, Argument>, 'effect'>,
): StreamOperation<Input, Output, NoInfer<Argument>> {
  return { ...operation, effect: 'read' };
}
