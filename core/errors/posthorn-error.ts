/** A value that survives `JSON.stringify`. */
export type Json = string | number | boolean | null | readonly Json[] | { readonly [key: string]: Json | undefined };

/** What became of a failed delivery: it certainly did not go out, or it may have. */
export type Delivery = 'not-sent' | 'unknown';

/** What a {@link PosthornError} carries beside its code and message. */
export interface PosthornErrorOptions {
  hint?: string | undefined;
  retryable?: boolean | undefined;
  retryAfterMs?: number | undefined;
  delivery?: Delivery | undefined;
  affects?: 'message' | 'account' | undefined;
  status?: number | undefined;
  details?: Readonly<Record<string, Json | undefined>> | undefined;
  cause?: unknown;
}

const brand = Symbol.for('posthorn.error');

/** Every failure that Posthorn reports. It never holds a secret. The codes are listed in docs/errors.md. */
export class PosthornError extends Error {
  /** Stable, so programs can branch on it: `invalid-input`, `login-required`, `rate-limited`… */
  readonly code: string;
  /** Whether the cause may pass by itself. Repeat a delivery only if `delivery` is also `not-sent`. */
  readonly retryable: boolean;
  /** What to do about it. */
  declare readonly hint?: string;
  /** How long the service asked us to wait. */
  declare readonly retryAfterMs?: number;
  /** Set on every failed deliver operation. */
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

  constructor(code: string, message: string, options: PosthornErrorOptions = {}) {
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

  /** A plugin may bring its own copy of this package, so `instanceof` goes by a brand. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return typeof value === 'object' && value !== null && brand in value;
  }

  /** The error without its stack and cause, for logs and the wire. */
  toJSON(): { code: string; message: string } & Omit<PosthornErrorOptions, 'cause'> {
    const { code, message, hint, retryable, retryAfterMs, delivery, affects, status, details } = this;
    return { code, message, hint, retryable, retryAfterMs, delivery, affects, status, details };
  }
}

Object.defineProperties(PosthornError.prototype, {
  name: { value: 'PosthornError', writable: true, configurable: true },
  [brand]: { value: true },
});
