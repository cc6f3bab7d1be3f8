/** How requests are retried, where that is safe. */
export interface RetryOptions {
  /** How many times a request is made at most, the first included. @defaultValue 4 */
  attempts?: number | undefined;
  /** The first wait. It doubles each time, and up to half as much again is added at random. @defaultValue 1000 */
  baseDelayMs?: number | undefined;
  /** A service that asks for a longer wait gets none: the error is thrown, with `retryAfterMs`. @defaultValue 30000 */
  maxWaitMs?: number | undefined;
}
