import type { Account, PluginHost } from '../../../core/plugin-entry.js';
import type { StoredKey } from './keys.js';
import { mailboxOf } from './mailboxes.js';

/** Up to this many accounts are read afresh each time. */
const fewAccounts = 100;
const summaryMaxAgeMs = 5 * 60_000;

interface Summary {
  readonly readAt: number;
  readonly size: number;
  readonly statuses: Record<Account['status'], number>;
  readonly namesByAddress: ReadonlyMap<string, readonly string[]>;
}

/** Finds accounts without decrypting all of them for each request. */
export class AccountDirectory {
  readonly #host: PluginHost;
  #summary: Summary | undefined;
  #reading: Promise<Summary> | undefined;

  constructor(host: PluginHost) {
    this.#host = host;
  }

  /** The accounts that a key reaches, which leaves out a name that has passed to another mailbox. */
  async ofKey(key: StoredKey): Promise<Account[]> {
    const { accounts, mailboxes } = this.#host;
    if (key.accounts.includes('*')) return accounts.list();
    const found: Account[] = [];
    for (const name of [...new Set(key.accounts)].sort()) {
      const account = await accounts.get(name);
      if (account && (await mailboxes.matches(name, (await mailboxOf(this.#host, key, name)) ?? null))) {
        found.push(account);
      }
    }
    return found;
  }

  /** The names of the key's accounts that have this address. */
  async withAddress(key: StoredKey, address: string): Promise<string[]> {
    const wanted = address.toLowerCase();
    const candidates = key.accounts.includes('*') ? (await this.#summarize()).namesByAddress.get(wanted) : key.accounts;
    const names: string[] = [];
    for (const name of new Set(candidates)) {
      if ((await this.#host.accounts.get(name))?.address?.toLowerCase() === wanted) names.push(name);
    }
    return names;
  }

  async countByStatus(): Promise<Summary['statuses']> {
    return (await this.#summarize()).statuses;
  }

  async #summarize(): Promise<Summary> {
    const known = this.#summary;
    if (known && known.size > fewAccounts && Math.abs(this.#host.clock.now() - known.readAt) < summaryMaxAgeMs) {
      return known;
    }
    this.#reading ??= this.#read().finally(() => {
      this.#reading = undefined;
    });
    this.#summary = await this.#reading;
    return this.#summary;
  }

  async #read(): Promise<Summary> {
    const all = await this.#host.accounts.list();
    const statuses = { ready: 0, 'login-required': 0 };
    const namesByAddress = new Map<string, string[]>();
    for (const { name, address, status } of all) {
      statuses[status]++;
      if (address === undefined) continue;
      const names = namesByAddress.get(address.toLowerCase()) ?? [];
      names.push(name);
      namesByAddress.set(address.toLowerCase(), names);
    }
    return { readAt: this.#host.clock.now(), size: all.length, statuses, namesByAddress };
  }
}
