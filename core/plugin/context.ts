import type { Account, Credential } from '../accounts/account.js';
import type { Json } from '../errors/posthorn-error.js';
import type { HttpRequest, HttpResponse, HttpStreamResponse } from '../http/types.js';
import type { Clock } from '../runtime/clock.js';
import type { Logger } from '../runtime/logger.js';

/** Whether an operation only reads, can be retried without harm, or cannot be retried safely. */
export type Effect = 'read' | 'idempotent' | 'deliver';

/** How far an upload has come. */
export interface Progress {
  /** How many bytes have been sent. */
  bytes: number;
  /** How many bytes there are in all. */
  total: number;
}

/** What tells one delivery from another in a list of jobs. */
export interface DeliveryDescription {
  /** A mail's subject, or the start of a post. */
  subject?: string | undefined;
  /** The addresses that it goes to, blind copies included. */
  recipients?: readonly string[] | undefined;
}

/** Where a delivery stands if the step that is under way arrives. */
export interface PendingCheckpoint {
  /** The handle to go on from. */
  handle: Json;
  /** The result so far. */
  partialOutput: unknown;
}

/** How one step of an operation is paced and retried. */
export interface StepOptions {
  /**
   * `read` and `idempotent` steps are retried after any temporary failure. A `once` step, such as making a draft, is
   * retried only if it certainly did not arrive. So is a `deliver` step, after which the operation can no longer fail
   * as `not-sent`. Defaults to `read` for GET and HEAD, else to the operation's effect.
   */
  effect?: Effect | 'once' | undefined;
  /** The quota units that it spends. @defaultValue 1 */
  cost?: number | undefined;
  /** `false` sends no credentials and allows any origin, for an upload URL that carries its own. */
  auth?: false | undefined;
  /** Runs even after an abort, once and for at most 15 s: for removing what a failed call left behind. */
  cleanup?: boolean | undefined;
}

/** A request to the provider's API. */
export interface ApiRequest extends Omit<HttpRequest, 'signal'>, StepOptions {
  /** A path under the provider's first origin, or a whole URL on any of its origins. */
  url: string | URL;
  /** Added to the URL. An array repeats its key; `undefined` is left out. */
  query?: Readonly<Record<string, string | number | boolean | readonly string[] | undefined>> | undefined;
  /** Sent as the body, with its content type. */
  json?: unknown;
  /** Statuses other than 2xx to resolve with instead of throwing. */
  accept?: readonly number[] | undefined;
  /**
   * For a service that reports failures inside a 2xx response to `request`. What it throws is the step's own failure, so
   * `retryable` and `delivery: 'not-sent'` count.
   */
  verify?(response: HttpResponse): void;
}

/** What an operation works with. Tokens, refresh, pacing, retries, logging and abort are already in its methods. */
export interface OperationContext {
  /** The account, without its secrets. */
  readonly account: Account;
  /** Aborts when the caller gives up or the instance closes. */
  readonly signal: AbortSignal;
  /** The instance's logger. What you log is not searched for secrets. */
  readonly logger: Logger;
  /** The instance's clock. Wait with `clock.sleep`, so that tests need not. */
  readonly clock: Clock;
  /** What `prepare` or the last `checkpoint` returned. */
  readonly handle: Json | undefined;
  /**
   * Records how far a delivery has come. Under the outbox the handle is durable once this resolves, and a later `run`
   * must go on from it without repeating anything. `partialOutput` is the operation's result as far as it is known: the
   * job shows it, and ends as `sent` with it if the rest is given up. A step that reaches only some recipients also
   * gives `ifSent` before it sends: if its response is lost and a person resolves the job as sent, it goes on from there.
   */
  checkpoint(handle: Json, partialOutput?: unknown, ifSent?: PendingCheckpoint): Promise<void>;
  /** Tells the outbox what is being delivered, where the input alone does not say, as with a response's recipients. */
  describe(description: DeliveryDescription): void;
  /** An authorized request. Throws for any status that is neither 2xx nor accepted. */
  request(request: ApiRequest): Promise<HttpResponse>;
  /** The same, resolving as soon as the response's headers are in. */
  stream(request: ApiRequest): Promise<HttpStreamResponse>;
  /**
   * One step over another protocol. It throws `auth-failed` to get one refreshed token, and sets `retryable` and
   * `delivery` on its errors. A `deliver` step that does not say `not-sent` counts as `unknown`. It may pass a wait
   * that comes before it sends anything, such as for a connection, through `waiting`: a crash then leaves no doubt.
   */
  attempt<T>(
    step: (credential: Credential, signal: AbortSignal, waiting: <R>(work: Promise<R>) => Promise<R>) => Promise<T>,
    options?: StepOptions,
  ): Promise<T>;
  /** Whether the account has any of these scopes; `undefined` if its scopes are not known. */
  hasScope(...anyOf: string[]): boolean | undefined;
  /** Calls the caller's `onProgress`. */
  progress(progress: Progress): void;
  /** The one object of this class for the Posthorn instance, such as a connection pool. It is closed with the instance. */
  shared<
    T extends {
      /** Frees what the object holds. */
      close(): void | Promise<void>;
    },
  >(type: new () => T): T;
}
