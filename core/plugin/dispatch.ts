import type { z } from 'zod';
import type { Abortable } from '../accounts/api.js';
import type { Json } from '../errors/posthorn-error.js';
import type { DeliveryDescription, Effect, PendingCheckpoint, Progress } from './context.js';
import type { Confirmation } from './operation.js';

/** The last argument of an operation's method. */
export interface CallOptions extends Abortable {
  /** Called as an upload goes on. */
  onProgress?: ((progress: Progress) => void) | undefined;
}

/** What a surface can add to a call. */
export interface DispatchOptions extends CallOptions {
  /** The input came from another program, so it may name no local file. */
  remote?: boolean | undefined;
  /** Refuses an account of any other provider. */
  provider?: string | undefined;
  /** Refuses, as `wrong-mailbox`, an account that does not lead to the mailbox with this id from `host.mailboxes`. */
  mailbox?: string | null | undefined;
  /** Takes only an operation that implements this shared contract, such as `mail`. */
  contract?: string | undefined;
  /** `false` leaves waiting and retrying to the caller. A refused token is still refreshed once. */
  retry?: false | undefined;
  /** What `prepare` or the last checkpoint returned. */
  handle?: Json | undefined;
  /** Makes a new handle durable. */
  onCheckpoint?: ((handle: Json, partialOutput?: unknown, ifSent?: PendingCheckpoint) => Promise<void>) | undefined;
  /** Told a delivery's subject and recipients, by `validate` and whenever the provider learns more. */
  onDescribe?: ((description: DeliveryDescription) => void) | undefined;
  /** Told `true` while a delivery that has sent nothing waits to start, and `false` before it may go on. */
  onIdle?: ((idle: boolean) => Promise<void>) | undefined;
}

/** An operation as a surface sees it. */
export interface OperationInfo {
  /** The provider's id. */
  readonly provider: string;
  /** The operation's name, which is also its method's. */
  readonly name: string;
  /** One line that says what it does. */
  readonly summary: string;
  /** Whether it reads, is safe to retry, or delivers. */
  readonly effect: Effect;
  /** Whether it has one result, pages of items, or events. */
  readonly kind: 'call' | 'list' | 'stream';
  /** The input field that its method and command take first, if any. */
  readonly argument: string | undefined;
  /** The shared contract that it implements, such as `mail`. */
  readonly contract: string | undefined;
  /** JSON Schema, with the `x-` marks that docs/plugins.md lists. */
  readonly input: z.core.JSONSchema.JSONSchema;
  /** JSON Schema of the result; for a list or a stream, of one item. */
  readonly output: z.core.JSONSchema.JSONSchema;
}

/** Every installed operation by name: what the command line, the broker, the server and the outbox are built on. */
export interface Operations {
  /** Returns the operations of every installed provider. */
  list(): OperationInfo[];
  /** Throws `unsupported`, with the reason, if this account cannot do it. */
  find(account: string, operation: string, options?: DispatchOptions): Promise<OperationInfo>;
  /** Returns the result; for a list, one `Page`. */
  call(account: string, operation: string, input: unknown, options?: DispatchOptions): Promise<unknown>;
  /** Returns the items of a list or the events of a stream. */
  iterate(account: string, operation: string, input: unknown, options?: DispatchOptions): AsyncIterable<unknown>;
  /**
   * Makes every check that comes before the first request. `use` is given the validated input, whose files are open
   * `ByteSource`s until it returns.
   */
  validate(
    account: string,
    operation: string,
    input: unknown,
    options?: DispatchOptions & {
      /** Called with the validated input. */
      use?: ((input: unknown) => Promise<void>) | undefined;
    },
  ): Promise<void>;
  /** Returns the delivery's handle, or `undefined` if the operation has none. */
  prepare(account: string, operation: string, input: unknown, options?: DispatchOptions): Promise<Json | undefined>;
  /** Looks for a delivery that was attempted at `since`. An operation that cannot look gives a final `unknown`. */
  confirm(
    account: string,
    operation: string,
    input: unknown,
    options: DispatchOptions & {
      /** When the attempt began. */
      since: Date;
    },
  ): Promise<Confirmation>;
  /** Removes what `prepare` left at the service. */
  discard(account: string, operation: string, options: DispatchOptions): Promise<void>;
}
