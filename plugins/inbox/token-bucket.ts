import type { Clock } from '../../core/plugin-entry.js';

/** Allows so much in each period, and at most that much at once. */
export class TokenBucket {
  readonly #limit: number;
  readonly #periodMs: number;
  readonly #clock: Pick<Clock, 'now'>;
  #tokens = Infinity;
  #filledAt = 0;

  constructor(limit: number, periodMs: number, clock: Pick<Clock, 'now'>) {
    this.#limit = limit;
    this.#periodMs = periodMs;
    this.#clock = clock;
  }

  /** Returns whether there was enough. `share` is the part of the limit that is this process's. */
  take(count: number, share = 1): boolean {
    const now = this.#clock.now();
    const limit = this.#limit * share;
    const gained = (Math.max(0, now - this.#filledAt) * limit) / this.#periodMs;
    this.#tokens = Math.min(Math.max(1, limit), this.#tokens + gained);
    this.#filledAt = now;
    if (this.#tokens < count) return false;
    this.#tokens -= count;
    return true;
  }
}
