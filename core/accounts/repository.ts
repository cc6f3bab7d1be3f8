import { PosthornError } from '../errors/posthorn-error.js';
import { recordName, type StoreVault } from '../store/vault.js';
import { MailboxHistory } from './mailbox-history.js';
import { ACCOUNTS, type AccountRecord, parseRecord } from './record.js';

/** The stored accounts. */
export class AccountRepository {
  readonly mailboxes: MailboxHistory;
  readonly #vault: StoreVault;
  readonly #read: (name: string) => Promise<AccountRecord | undefined>;

  constructor(vault: StoreVault) {
    this.mailboxes = new MailboxHistory(vault);
    this.#vault = vault;
    this.#read = vault.reader(ACCOUNTS, parseRecord);
  }

  async find(name: string): Promise<AccountRecord | undefined> {
    if (typeof name !== 'string' || name.includes('\0')) {
      throw new PosthornError('invalid-input', "An account's name must be a string of text", {
        hint: "The name comes first, as in accounts.login('work', options) or mail('work').",
      });
    }
    return this.#read(name);
  }

  async get(name: string): Promise<AccountRecord> {
    const record = await this.find(name);
    if (record) return record;
    throw new PosthornError('account-not-found', `There is no account named ${JSON.stringify(name)}`, {
      hint: 'List them with "posthorn accounts", or make one with "posthorn login", accounts.login or accounts.add.',
    });
  }

  async *all(): AsyncIterable<[name: string, record: AccountRecord]> {
    for await (const { id, value } of this.#vault.entries(ACCOUNTS)) yield [id, parseRecord(id, value)];
  }

  /** Atomic. `change` returns the new record, or `undefined` to leave things be. Resolves to the record as it then is. */
  async update(
    name: string,
    change: (current: AccountRecord | undefined) => AccountRecord | undefined,
  ): Promise<AccountRecord | undefined> {
    let result: AccountRecord | undefined;
    await this.#vault.update(ACCOUNTS, name, (value) => {
      const current = value === undefined ? undefined : parseRecord(name, value);
      const next = change(current);
      result = next ?? current;
      return next ?? value;
    });
    return result;
  }

  delete(name: string): Promise<boolean> {
    return this.#vault.delete(ACCOUNTS, name);
  }

  lock<T>(name: string, work: () => Promise<T>): Promise<T> {
    return this.#vault.lock(recordName(ACCOUNTS, name), work);
  }
}
