import type { Collection } from './collection.js';
import type { FollowRecord } from './records.js';

/** The account has another owner now, or is no longer followed as it was. */
export class ClaimLost extends Error {}

/** An owner's hold on one followed account, through which all of its writes go. */
export class Claim {
  readonly account: string;
  readonly #follows: Collection<FollowRecord>;
  readonly #term: number;
  #record: FollowRecord;

  constructor(follows: Collection<FollowRecord>, account: string, record: FollowRecord, term: number) {
    this.account = account;
    this.#follows = follows;
    this.#record = record;
    this.#term = term;
  }

  get record(): FollowRecord {
    return this.#record;
  }

  /** Applies changes, unless a later owner has written. Changes that change nothing cost no write. */
  async save(changes: Partial<FollowRecord>): Promise<void> {
    if (JSON.stringify({ ...this.#record, ...changes }) !== JSON.stringify(this.#record)) {
      await this.update((current) => ({ ...current, ...changes }));
    }
  }

  /** Makes sure that the account is still ours, and shuts out earlier owners. */
  fence(): Promise<void> {
    return this.update((current) => current);
  }

  async update(change: (current: FollowRecord) => FollowRecord): Promise<void> {
    const { after } = await this.#follows.update(this.account, (current) => {
      if (current?.id !== this.#record.id || current.term > this.#term) throw new ClaimLost();
      return change(current.term === this.#term ? current : { ...current, term: this.#term });
    });
    this.#record = after;
  }
}
