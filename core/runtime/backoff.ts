import { abortError, throwIfAborted } from '../errors/abort.js';
import { PosthornError } from '../errors/posthorn-error.js';
import type { Clock } from './clock.js';
import type { Logger } from './logger.js';

/** The part of an operation's context that waiting needs. */
interface WatchContext {
  /** The account that is watched. */
  account: {
    /** Its name, for the log. */
    name: string;
  };
  /** The clock to wait on. */
  clock: Clock;
  /** Is told of each wait. */
  logger: Logger;
  /** Ends the wait. */
  signal: AbortSignal;
}

/** Sleeps on the call's clock. An abort throws Posthorn's error for it, whatever a user's own clock rejects with. */
export const sleep = (ms: number, { clock, signal }: Pick<WatchContext, 'clock' | 'signal'>): Promise<void> =>
  clock.sleep(ms, { signal }).catch((error: unknown) => {
    throw signal.aborted ? abortError(signal) : error;
  });

/**
 * Waits before a watch retries: for `delayMs`, or for as long as the service asked if that is longer. It throws the
 * error instead if `canRetry` says no, as it does by default for one that is not `retryable`.
 */
export async function backOff(
  error: unknown,
  delayMs: (error: PosthornError) => number,
  context: WatchContext,
  canRetry = (failure: PosthornError): boolean => failure.retryable,
): Promise<void> {
  throwIfAborted(context.signal);
  if (!(error instanceof PosthornError) || !canRetry(error)) throw error;
  const waitMs = Math.max(error.retryAfterMs ?? 0, delayMs(error));
  context.logger.warn({ account: context.account.name, code: error.code, waitMs }, 'watch interrupted');
  await sleep(waitMs, context);
}
