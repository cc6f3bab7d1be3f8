import { abortError } from '../errors/abort.js';
import type { Pacing } from '../plugin/provider.js';
import type { Clock } from '../runtime/clock.js';
import type { Store } from '../store/store.js';

const MINUTE_MS = 60_000;
// A service counts a request when it arrives, which is a little after we do.
const WINDOW_MS = MINUTE_MS + 1000;
const BURST_MS = MINUTE_MS / 2;

/** What an account has reserved within one window, oldest first, and the sum of it. */
interface Reservations {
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
  readonly #semaphores = new Map<string, Semaphore>();
  readonly #reserved = new Map<string, Reservations>();
  #sweepAt = 1024;

  constructor(store: Store, clock: Clock) {
    this.#store = store;
    this.#clock = clock;
  }

  /** Reserves `cost` units and says how long to wait before spending them. */
  async delayMs(account: string, { unitsPerMinute }: Pacing, cost: number): Promise<number> {
    if (!unitsPerMinute || cost === 0) return 0;
    if (!this.#store.reserve) return this.#reserve(account, cost, unitsPerMinute);
    // A shared store keeps one number an account (the generic cell rate algorithm), so it evens the rate out.
    const ms = (cost * MINUTE_MS) / unitsPerMinute;
    const aheadMs = await this.#store.reserve(account, ms);
    return Math.max(0, Math.ceil(aheadMs - Math.max(BURST_MS, ms)));
  }

  /** Waits for a free slot, first come first served, and returns the function that frees it. */
  async acquire(account: string, concurrency: number, signal: AbortSignal): Promise<() => void> {
    const semaphore = this.#semaphores.get(account) ?? { running: 0, waiting: new Set() };
    this.#semaphores.set(account, semaphore);
    if (semaphore.running < concurrency) semaphore.running++;
    else await waitForSlot(semaphore, signal);
    return () => {
      const [next] = semaphore.waiting;
      if (next) next();
      else if (--semaphore.running === 0) this.#semaphores.delete(account);
    };
  }

  /** Finds the first moment, in order of asking, at which the window that ends there has room. */
  #reserve(account: string, cost: number, limit: number): number {
    const now = this.#clock.now();
    if (this.#reserved.size >= this.#sweepAt) this.#sweep(now);
    const reserved = this.#reserved.get(account) ?? { entries: [], units: 0 };
    const { entries } = reserved;
    let at = Math.max(now, entries.at(-1)?.at ?? now);
    for (let oldest = entries[0]; oldest; oldest = entries[0]) {
      if (oldest.at + WINDOW_MS > at && reserved.units + cost <= limit) break;
      at = Math.max(at, oldest.at + WINDOW_MS);
      reserved.units -= oldest.cost;
      entries.shift();
    }
    entries.push({ at, cost });
    reserved.units += cost;
    this.#reserved.set(account, reserved);
    return at - now;
  }

  #sweep(now: number): void {
    for (const [name, { entries }] of this.#reserved) {
      if ((entries.at(-1)?.at ?? 0) + WINDOW_MS <= now) this.#reserved.delete(name);
    }
    this.#sweepAt = Math.max(1024, this.#reserved.size * 2);
  }
}

function waitForSlot({ waiting }: Semaphore, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    if (signal.aborted) throw abortError(signal);
    const stopWaiting = (): void => {
      waiting.delete(stopWaiting);
      signal.removeEventListener('abort', stopWaiting);
      if (signal.aborted) reject(abortError(signal));
      else resolve();
    };
    waiting.add(stopWaiting);
    signal.addEventListener('abort', stopWaiting);
  });
}
