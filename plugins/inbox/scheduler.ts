import type { Account, SharedQuota } from '../../core/plugin-entry.js';
import type { InboxHandler } from './api.js';
import { Follower, type FollowerContext } from './follower.js';
import { type Ownership, partitionOf } from './ownership.js';
import type { WakeReason } from './records.js';
import type { Services } from './services.js';
import { TokenBucket } from './token-bucket.js';

// Of the places that other providers' accounts do not hold, so that even two services that hang leave some.
const PROVIDER_SHARE = 0.75;

/** One provider's accounts that wait for a look, and the number that are having one. */
interface Queues {
  woken: Set<Follower>;
  due: Set<Follower>;
  running: number;
}

/** Runs the looks of all accounts that this process owns, with no timer for any one of them. */
export class Scheduler {
  readonly #services: Services;
  readonly #ownership: Ownership;
  readonly #context: FollowerContext;
  /** In the order of their last looks, so that a short quota is shared evenly. */
  readonly #followers = new Map<string, Follower>();
  readonly #queues = new Map<string | undefined, Queues>();
  readonly #running = new Map<Follower, Promise<void>>();
  readonly #budgets = new Map<string, TokenBucket>();
  readonly #budgetOf = new WeakMap<Follower, TokenBucket>();
  readonly #providerOf = new WeakMap<Follower, string | undefined>();
  #isStopped = false;

  constructor(services: Services, ownership: Ownership, handler: InboxHandler) {
    this.#services = services;
    this.#ownership = ownership;
    const enqueue = (follower: Follower): void => {
      if (this.#followers.get(follower.account) !== follower) return;
      this.#queuesOf(follower).woken.add(follower);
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
    // An account that cannot be read is reported by its first look.
    const account = await this.#services.host.accounts.get(name).catch(() => undefined);
    const budget = account && this.#budget(account);
    const partition = partitionOf(name);
    const term = this.#ownership.term(partition);
    if (this.#followers.has(name) || this.#isStopped || term === undefined) return this.#followers.get(name);
    const follower = new Follower(this.#context, name, partition, term);
    this.#providerOf.set(follower, account?.provider);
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
      if (follower.dueAt > now || this.#running.has(follower)) continue;
      const { due } = this.#queuesOf(follower);
      if (due.has(follower)) continue;
      if (this.#budgetOf.get(follower)?.take(1, this.#ownership.share) ?? true) due.add(follower);
    }
    this.#fill();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    for (const follower of this.#followers.values()) this.#drop(follower);
    await Promise.all(this.#running.values());
  }

  #queuesOf(follower: Follower): Queues {
    const provider = this.#providerOf.get(follower);
    const queues = this.#queues.get(provider) ?? { woken: new Set(), due: new Set(), running: 0 };
    this.#queues.set(provider, queues);
    return queues;
  }

  #hasRoom({ running }: Queues): boolean {
    const { settings, providers } = this.#services;
    const available = settings.concurrency - (this.#running.size - running);
    return running < available * (providers.installed.size > 1 ? PROVIDER_SHARE : 1);
  }

  #fill(): void {
    // The provider with the fewest places goes first, so that a busy one does not take each that comes free.
    const byRunning = [...this.#queues.values()].sort((one, other) => one.running - other.running);
    for (const kind of ['woken', 'due'] as const) {
      for (const queues of byRunning) {
        for (const follower of queues[kind]) {
          if (!this.#hasRoom(queues)) break;
          if (this.#running.has(follower)) continue;
          queues.woken.delete(follower);
          queues.due.delete(follower);
          queues.running++;
          this.#running.set(follower, this.#run(follower, queues));
        }
      }
    }
  }

  async #run(follower: Follower, queues: Queues): Promise<void> {
    const isFollowed = await follower.look();
    // A store that answers at once would otherwise let a run of looks starve the heartbeat.
    await new Promise(setImmediate);
    this.#running.delete(follower);
    queues.running--;
    if (this.#followers.get(follower.account) === follower) {
      this.#followers.delete(follower.account);
      this.#followers.set(follower.account, follower);
      if (follower.isBackingOff) queues.woken.delete(follower);
      if (!isFollowed && !queues.woken.has(follower)) this.#drop(follower);
    }
    this.#fill();
  }

  #drop(follower: Follower): void {
    follower.close();
    this.#followers.delete(follower.account);
    const { woken, due } = this.#queuesOf(follower);
    woken.delete(follower);
    due.delete(follower);
  }

  #budget(account: Account): TokenBucket | undefined {
    const { host, providers } = this.#services;
    const quota: SharedQuota | undefined = providers.installed.get(account.provider)?.push?.quota?.(account);
    if (!quota) return undefined;
    const key = `${account.provider}/${quota.group}`;
    const budget = this.#budgets.get(key) ?? new TokenBucket(quota.pollsPerMinute, 60_000, host.clock);
    this.#budgets.set(key, budget);
    return budget;
  }
}
