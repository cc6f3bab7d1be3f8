import { HOUR_MS } from './settings.js';

/**
 * Remembers since when each account's deliveries have been failing in this process. The back-off goes by that and not
 * by a job's own tries, because a long queue has a fresh job for every try.
 */
export class Outages {
  readonly #byAccount = new Map<string, { since: number; last: number }>();

  /** Records a failure, and returns how long the outage has lasted. */
  failed(account: string, now: number): number {
    const known = this.#byAccount.get(account);
    const since = known && known.since <= now && now - known.last < HOUR_MS ? known.since : now;
    this.#byAccount.set(account, { since, last: now });
    return now - since;
  }

  succeeded(account: string): void {
    this.#byAccount.delete(account);
  }
}
