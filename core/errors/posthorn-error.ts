import type { ErrorCode } from './codes.js';

// `string & {}` accepts any code, and unlike `string` leaves the known ones for an editor to complete.
type AnyErrorCode = ErrorCode | (string & {});

/** A value that survives `JSON.stringify`. */
export type Json = string | number | boolean | null | readonly Json[] | { readonly [key: string]: Json | undefined };

/** What became of a failed delivery: it certainly did not go out, or it may have. */
export type Delivery = 'not-sent' | 'unknown';

/** What a {@link PosthornError} carries beside its code and message. */
export interface PosthornErrorOptions {
  /** Tells a person what to do about it. */
  hint?: string | undefined;
  /** Whether the cause may pass by itself. @defaultValue false */
  retryable?: boolean | undefined;
  /** How long the service asked to wait before a retry. */
  retryAfterMs?: number | undefined;
  /** Whether a failed delivery certainly did not go out, or may have. */
  delivery?: Delivery | undefined;
  /** Whether the cause lies with this one message, or would stop any message of the account. */
  affects?: 'message' | 'account' | undefined;
  /** The HTTP status or SMTP reply code behind it. */
  status?: number | undefined;
  /** Facts that belong to the code. They must hold no secret. */
  details?: Readonly<Record<string, Json | undefined>> | undefined;
  /** The underlying error. */
  cause?: unknown;
}

const brand = Symbol.for('posthorn.error');

/** Every failure that Posthorn reports. It never holds a secret. The codes are listed in docs/errors.md. */
export class PosthornError extends Error {
  /** Names the cause. It is stable, so programs can branch on it: an {@link ErrorCode}, or another provider's own. */
  readonly code: AnyErrorCode;
  /** Whether the cause may pass by itself. Retry a delivery only if `delivery` is also `not-sent`. */
  readonly retryable: boolean;
  /** What to do about it. */
  declare readonly hint?: string;
  /** How long the service asked us to wait. */
  declare readonly retryAfterMs?: number;
  /** Whether a failed send or post certainly did not go out (`not-sent`), or may have (`unknown`). */
  declare delivery?: Delivery;
  /**
   * Whether the cause lies with this one message or its recipients, or would stop any message of the account, as trouble
   * with the network, the app or the bill does. It is set where `code` alone would mislead, and the outbox goes by it.
   */
  declare readonly affects?: 'message' | 'account';
  /** The HTTP status or SMTP reply code behind it. */
  declare readonly status?: number;
  /** Facts that belong to the code, such as the posts of a thread that did go out. */
  declare readonly details?: Readonly<Record<string, Json | undefined>>;

  constructor(code: AnyErrorCode, message: string, options: PosthornErrorOptions = {}) {
    super(message, options.cause === undefined ? undefined : { cause: options.cause });
    this.code = code;
    this.retryable = options.retryable ?? false;
    if (options.hint !== undefined) this.hint = options.hint;
    if (options.retryAfterMs !== undefined) this.retryAfterMs = options.retryAfterMs;
    if (options.delivery !== undefined) this.delivery = options.delivery;
    if (options.affects !== undefined) this.affects = options.affects;
    if (options.status !== undefined) this.status = options.status;
    if (options.details !== undefined) this.details = options.details;
  }

  /** A plugin may bring its own copy of this package, so `instanceof` checks a brand. A subclass is checked as usual. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    // biome-ignore lint/complexity/noThisInStatic: subclasses inherit this method, and `this` is the class being tested.
    if (this !== PosthornError) return Function.prototype[Symbol.hasInstance].call(this, value);
    return typeof value === 'object' && value !== null && brand in value;
  }

  /** Returns the error without its stack and cause, for logs and the wire. */
  toJSON(): {
    /** The error's stable code. */
    code: AnyErrorCode;
    /** What happened, for a person to read. */
    message: string;
  } & Omit<PosthornErrorOptions, 'cause'> {
    const { code, message, hint, retryable, retryAfterMs, delivery, affects, status, details } = this;
    return { code, message, hint, retryable, retryAfterMs, delivery, affects, status, details };
  }
}

Object.defineProperties(PosthornError.prototype, {
  name: { value: 'PosthornError', writable: true, configurable: true },
  [brand]: { value: true },
});

/**
 * Returns whether `error` is a {@link PosthornError} with one of these codes. A misspelt code does not compile.
 *
 * @example
 * if (hasErrorCode(error, 'rate-limited', 'daily-limit')) console.log(error.retryAfterMs);
 */
export function hasErrorCode<Code extends ErrorCode>(
  error: unknown,
  ...codes: [Code, ...Code[]]
): error is PosthornError & Readonly<Record<'code', Code>> {
  return error instanceof PosthornError && codes.some((code) => code === error.code);
}
