/** How steps that are safe to repeat are repeated. */
export interface RetryOptions {
  /** Tries in all. @defaultValue 4 */
  attempts?: number | undefined;
  /** The first wait. It doubles each time, and up to half as much again is added at random. @defaultValue 1000 */
  baseDelayMs?: number | undefined;
  /** A service that asks for a longer wait gets none: the error is thrown, with `retryAfterMs`. @defaultValue 30000 */
  maxWaitMs?: number | undefined;
}
