import { createHash, randomUUID } from 'node:crypto';
import type { Collection } from './collection.js';
import type { RosterRecord } from './records.js';

// Part of the stored format: every process must put an account in the same partition.
const PARTITIONS = 64;
const ROSTER_ID = 'roster';
// An owner stops before others may start, which leaves room for clocks that run at different rates.
const TRUSTED_SHARE = 0.8;

export const partitionOf = (account: string): number =>
  createHash('sha256').update(account).digest().readUInt8(0) % PARTITIONS;

/**
 * Divides the accounts among the started inboxes. What is leased is a partition, so a process makes one write for each
 * heartbeat however many accounts it owns. A worker is dead once its beat has stood still by the observer's own clock.
 */
export class Ownership {
  readonly #roster: Collection<RosterRecord>;
  readonly #leaseMs: number;
  readonly #id = randomUUID();
  #seen = new Map<string, { beat: number; at: number }>();
  #terms = new Map<number, number>();
  #trustedUntil = 0;

  constructor(roster: Collection<RosterRecord>, leaseMs: number) {
    this.#roster = roster;
    this.#leaseMs = leaseMs;
  }

  /** The term under which this process holds a partition, if it does. */
  term(partition: number): number | undefined {
    return this.#terms.get(partition);
  }

  /** Whether the last heartbeat is so recent that nobody can have taken over. */
  get isCurrent(): boolean {
    return performance.now() < this.#trustedUntil;
  }

  /** This process's part of all accounts, from 0 to 1. */
  get share(): number {
    return this.#terms.size / PARTITIONS;
  }

  /** Gives up the partitions beyond a fair share, but no busy one. The next heartbeat tells the others. */
  shed(busy: ReadonlySet<number>): void {
    const fair = Math.ceil(PARTITIONS / Math.max(1, this.#seen.size));
    for (const partition of this.#terms.keys()) {
      if (this.#terms.size > fair && !busy.has(partition)) this.#terms.delete(partition);
    }
  }

  /** Renews the lease and takes free partitions. Returns whether it took any. */
  async heartbeat(): Promise<boolean> {
    const started = performance.now();
    const { after } = await this.#roster.update(ROSTER_ID, (roster) => this.#next(roster));
    const before = this.#terms;
    this.#terms = new Map(after.partitions.flatMap(({ owner, term }, at) => (owner === this.#id ? [[at, term]] : [])));
    this.#trustedUntil = started + this.#leaseMs * TRUSTED_SHARE;
    return [...this.#terms].some(([partition, term]) => before.get(partition) !== term);
  }

  async leave(): Promise<void> {
    this.#terms.clear();
    await this.#roster.update(ROSTER_ID, (roster) => {
      if (!roster) return roster;
      const { [this.#id]: _, ...workers } = roster.workers;
      return { ...roster, workers };
    });
  }

  #next(roster: RosterRecord | undefined): RosterRecord {
    const mine = { beat: (roster?.workers[this.#id]?.beat ?? 0) + 1, leaseMs: this.#leaseMs };
    const workers = this.#living({ ...roster?.workers, [this.#id]: mine });
    const partitions = Array.from({ length: PARTITIONS }, (_, at): RosterRecord['partitions'][number] => {
      const { owner, term = 0 } = roster?.partitions[at] ?? {};
      const isHeld = owner === this.#id ? this.#terms.get(at) === term : owner !== undefined && owner in workers;
      return isHeld ? { owner, term } : { term };
    });
    const fair = Math.ceil(PARTITIONS / Object.keys(workers).length);
    let wanted = fair - partitions.filter(({ owner }) => owner === this.#id).length;
    return {
      workers,
      partitions: partitions.map((partition) =>
        partition.owner === undefined && wanted-- > 0 ? { owner: this.#id, term: partition.term + 1 } : partition,
      ),
    };
  }

  #living(workers: RosterRecord['workers']): RosterRecord['workers'] {
    const now = performance.now();
    const seen = new Map<string, { beat: number; at: number }>();
    const living = Object.entries(workers).filter(([id, { beat, leaseMs }]) => {
      const last = this.#seen.get(id);
      const at = last?.beat === beat ? last.at : now;
      seen.set(id, { beat, at });
      return id === this.#id || now - at <= leaseMs;
    });
    this.#seen = seen;
    return Object.fromEntries(living);
  }
}
