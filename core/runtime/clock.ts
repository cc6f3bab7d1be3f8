import { setTimeout as delay } from 'node:timers/promises';
import { abortError } from '../errors/abort.js';

/** The time and the waiting that Posthorn goes by. Replace it to test expiry and back-off without waiting. */
export interface Clock {
  /** Milliseconds since 1970. */
  now(): number;
  /** Rejects once `signal` aborts. */
  sleep(
    ms: number,
    options?: {
      /** Ends the wait early. */
      signal?: AbortSignal | undefined;
    },
  ): Promise<void>;
}

// A longer delay overflows Node's timers, which then fire at once.
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => Date.now(),
  async sleep(ms, { signal } = {}) {
    try {
      await delay(Math.min(ms, LONGEST_TIMER_MS), undefined, { signal });
    } catch (error) {
      throw signal?.aborted ? abortError(signal) : error;
    }
  },
};
