import type { SharedQuota } from '../../core/plugin-entry.js';
import type { InboxHandler } from './api.js';
import { Follower, type FollowerContext } from './follower.js';
import { type Ownership, partitionOf } from './ownership.js';
import type { WakeReason } from './records.js';
import type { Services } from './services.js';
import { TokenBucket } from './token-bucket.js';

/** Runs the looks of all accounts that this process owns, with no timer for any one of them. */
export class Scheduler {
  readonly #services: Services;
  readonly #ownership: Ownership;
  readonly #context: FollowerContext;
  /** In the order of their last looks, so that a short quota is shared evenly. */
  readonly #followers = new Map<string, Follower>();
  readonly #woken = new Set<Follower>();
  readonly #due = new Set<Follower>();
  readonly #running = new Map<Follower, Promise<void>>();
  readonly #budgets = new Map<string, TokenBucket>();
  readonly #budgetOf = new WeakMap<Follower, TokenBucket>();
  #isStopped = false;

  constructor(services: Services, ownership: Ownership, handler: InboxHandler) {
    this.#services = services;
    this.#ownership = ownership;
    const enqueue = (follower: Follower): void => {
      if (this.#followers.get(follower.account) !== follower) return;
      this.#woken.add(follower);
      this.#fill();
    };
    this.#context = { services, ownership, handler, enqueue };
  }

  owns(account: string): boolean {
    return !this.#isStopped && this.#ownership.term(partitionOf(account)) !== undefined;
  }

  /** The partitions in which a look is under way. */
  busy(): Set<number> {
    return new Set([...this.#running.keys()].map(({ partition }) => partition));
  }

  /** Starts to schedule an account, if this process owns it. */
  async adopt(name: string): Promise<Follower | undefined> {
    if (this.#followers.has(name) || !this.owns(name)) return this.#followers.get(name);
    const budget = await this.#budget(name);
    const partition = partitionOf(name);
    const term = this.#ownership.term(partition);
    if (this.#followers.has(name) || this.#isStopped || term === undefined) return this.#followers.get(name);
    const follower = new Follower(this.#context, name, partition, term);
    if (budget) this.#budgetOf.set(follower, budget);
    this.#followers.set(name, follower);
    return follower;
  }

  async wake(account: string, reasons: readonly WakeReason[]): Promise<void> {
    const follower = await this.adopt(account);
    for (const reason of reasons) follower?.wake(reason);
  }

  /** Drops the accounts of partitions that this process no longer holds. */
  dropLost(): void {
    for (const follower of this.#followers.values()) {
      if (this.#ownership.term(follower.partition) !== follower.term) this.#drop(follower);
    }
  }

  /** Queues the accounts whose time has come, as far as their quotas allow. */
  tick(): void {
    if (!this.#ownership.isCurrent) return;
    const now = this.#services.host.clock.now();
    for (const follower of this.#followers.values()) {
      if (follower.dueAt > now || this.#due.has(follower) || this.#running.has(follower)) continue;
      if (this.#budgetOf.get(follower)?.take(1, this.#ownership.share) ?? true) this.#due.add(follower);
    }
    this.#fill();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    for (const follower of this.#followers.values()) this.#drop(follower);
    await Promise.all(this.#running.values());
  }

  #fill(): void {
    for (const queue of [this.#woken, this.#due]) {
      for (const follower of queue) {
        if (this.#running.size >= this.#services.settings.concurrency) return;
        if (this.#running.has(follower)) continue;
        this.#woken.delete(follower);
        this.#due.delete(follower);
        this.#running.set(follower, this.#run(follower));
      }
    }
  }

  async #run(follower: Follower): Promise<void> {
    const isFollowed = await follower.look();
    // A store that answers at once would otherwise let a run of looks starve the heartbeat.
    await new Promise(setImmediate);
    this.#running.delete(follower);
    if (this.#followers.get(follower.account) === follower) {
      this.#followers.delete(follower.account);
      this.#followers.set(follower.account, follower);
      if (follower.isBackingOff) this.#woken.delete(follower);
      if (!isFollowed && !this.#woken.has(follower)) this.#drop(follower);
    }
    this.#fill();
  }

  #drop(follower: Follower): void {
    follower.close();
    this.#followers.delete(follower.account);
    this.#woken.delete(follower);
    this.#due.delete(follower);
  }

  async #budget(name: string): Promise<TokenBucket | undefined> {
    const { host, providers } = this.#services;
    // An account that cannot be read is reported by its first look.
    const account = await host.accounts.get(name).catch(() => undefined);
    const quota: SharedQuota | undefined = account && providers.installed.get(account.provider)?.push?.quota?.(account);
    if (!quota) return undefined;
    const key = `${account?.provider}/${quota.group}`;
    const budget = this.#budgets.get(key) ?? new TokenBucket(quota.pollsPerMinute, 60_000, host.clock);
    this.#budgets.set(key, budget);
    return budget;
  }
}
