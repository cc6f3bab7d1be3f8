import { HOUR_MS } from './settings.js';

// One lost response is bad luck. This many in a row are a service that is down.
const LOST_IN_A_ROW = 3;

/**
 * Remembers since when each account's deliveries have been failing in this process. The back-off goes by that and not
 * by a job's own tries, because a long queue has a fresh job for every try.
 */
export class Outages {
  readonly #byAccount = new Map<string, { since: number; last: number; lost: number }>();

  /** Records a failure, and returns how long the outage has lasted. */
  failed(account: string, now: number, { lostResponse = false } = {}): number {
    const known = this.#byAccount.get(account);
    const { since, lost } = known && known.since <= now && now - known.last < HOUR_MS ? known : { since: now, lost: 0 };
    this.#byAccount.set(account, { since, last: now, lost: lost + (lostResponse ? 1 : 0) });
    return now - since;
  }

  /** Whether the next job is likely to end as `unknown` too, so that only one at a time should be risked. */
  losesResponses(account: string): boolean {
    return (this.#byAccount.get(account)?.lost ?? 0) >= LOST_IN_A_ROW;
  }

  succeeded(account: string): void {
    this.#byAccount.delete(account);
  }
}
