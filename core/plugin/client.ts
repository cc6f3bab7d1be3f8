import type { z } from 'zod';
import type { CallOptions } from './dispatch.js';
import type { CallOperation, OperationBase, Page, PagedOperation } from './operation.js';

/** A list that fetches pages as they are consumed. Nothing is requested until then. */
export interface Listing<Item> extends AsyncIterable<Item> {
  /** Fetches one page. Pass its `cursor` to the same method, with the same query, for the next. */
  page(): Promise<Page<Item>>;
  /** Fetches every item, up to the query's `limit`. */
  toArray(): Promise<Item[]>;
}

/** The parameters of an operation's method. */
export type MethodParameters<Input, Argument> = [Argument] extends [keyof Input]
  ? Record<never, never> extends Omit<Input, Argument>
    ? [argument: Input[Argument], options?: Omit<Input, Argument> & CallOptions]
    : [argument: Input[Argument], input: Omit<Input, Argument> & CallOptions, options?: CallOptions]
  : Input extends Record<string, never>
    ? [options?: CallOptions]
    : Record<never, never> extends Input
      ? [input?: Input, options?: CallOptions]
      : [input: Input, options?: CallOptions];

/** The methods that are derived from a table of operations. */
export type Methods<Table> = {
  readonly [Name in keyof Table]: Table[Name] extends OperationBase<infer Input, infer Output, infer Argument>
    ? (
        ...args: MethodParameters<z.input<Input>, Argument>
      ) => Table[Name] extends Pick<CallOperation, 'run'>
        ? Promise<z.output<Output>>
        : Table[Name] extends Pick<PagedOperation, 'page'>
          ? Listing<z.output<Output>>
          : AsyncIterable<z.output<Output>>
    : never;
} & {
  /** Returns whether this account can do an operation at all. It makes no request, and does not check scopes. */
  supports(operation: keyof Table & string): Promise<boolean>;
};
