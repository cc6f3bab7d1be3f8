import { abortError } from '../errors/abort.js';
import type { Pacing } from '../plugin/provider.js';
import type { Clock } from '../runtime/clock.js';
import type { Store } from '../store/store.js';

const MINUTE_MS = 60_000;
// A service counts a request when it arrives, which is a little after we do.
const WINDOW_MS = MINUTE_MS + 1000;
const BURST_MS = MINUTE_MS / 2;

/** What an account has booked within one window, oldest first, and the sum of it. */
interface Bookings {
  entries: { at: number; cost: number }[];
  units: number;
}

interface Semaphore {
  running: number;
  waiting: Set<() => void>;
}

/** Keeps each account within its provider's rate and concurrency. An idle account takes no memory here. */
export class RateLimiter {
  readonly #store: Store;
  readonly #clock: Clock;
  readonly #lanes = new Map<string, Semaphore>();
  readonly #booked = new Map<string, Bookings>();
  #sweepAt = 1024;

  constructor(store: Store, clock: Clock) {
    this.#store = store;
    this.#clock = clock;
  }

  /** Books `cost` units and says how long to wait before spending them. */
  async delayMs(account: string, { unitsPerMinute }: Pacing, cost: number): Promise<number> {
    if (!unitsPerMinute || cost === 0) return 0;
    if (!this.#store.reserve) return this.#reserve(account, cost, unitsPerMinute);
    // A shared store keeps one number an account (the generic cell rate algorithm), so it evens the rate out.
    const ms = (cost * MINUTE_MS) / unitsPerMinute;
    const aheadMs = await this.#store.reserve(account, ms);
    return Math.max(0, Math.ceil(aheadMs - Math.max(BURST_MS, ms)));
  }

  /** Waits for a free place, first come first served, and gives the function that frees it. */
  async acquire(account: string, concurrency: number, signal: AbortSignal): Promise<() => void> {
    const lane = this.#lanes.get(account) ?? { running: 0, waiting: new Set() };
    this.#lanes.set(account, lane);
    if (lane.running < concurrency) lane.running++;
    else await waitInLine(lane, signal);
    return () => {
      const [next] = lane.waiting;
      if (next) next();
      else if (--lane.running === 0) this.#lanes.delete(account);
    };
  }

  /** Finds the first moment, in order of asking, at which the window that ends there has room. */
  #reserve(account: string, cost: number, limit: number): number {
    const now = this.#clock.now();
    if (this.#booked.size >= this.#sweepAt) this.#sweep(now);
    const booked = this.#booked.get(account) ?? { entries: [], units: 0 };
    const { entries } = booked;
    let at = Math.max(now, entries.at(-1)?.at ?? now);
    for (let oldest = entries[0]; oldest; oldest = entries[0]) {
      if (oldest.at + WINDOW_MS > at && booked.units + cost <= limit) break;
      at = Math.max(at, oldest.at + WINDOW_MS);
      booked.units -= oldest.cost;
      entries.shift();
    }
    entries.push({ at, cost });
    booked.units += cost;
    this.#booked.set(account, booked);
    return at - now;
  }

  #sweep(now: number): void {
    for (const [name, { entries }] of this.#booked) {
      if ((entries.at(-1)?.at ?? 0) + WINDOW_MS <= now) this.#booked.delete(name);
    }
    this.#sweepAt = Math.max(1024, this.#booked.size * 2);
  }
}

function waitInLine({ waiting }: Semaphore, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    if (signal.aborted) throw abortError(signal);
    const leave = (): void => {
      waiting.delete(leave);
      signal.removeEventListener('abort', leave);
      if (signal.aborted) reject(abortError(signal));
      else resolve();
    };
    waiting.add(leave);
    signal.addEventListener('abort', leave);
  });
}
