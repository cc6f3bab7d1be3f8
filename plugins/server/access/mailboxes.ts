import type { PluginHost } from '../../../core/plugin-entry.js';
import { type KeyRecord, keysCollection, readKeyRecord } from './key-record.js';

/** What to pass as `DispatchOptions.mailbox`. */
export type MailboxId = string | null | undefined;

/** For an account that does not exist: should it appear just now, this matches no mailbox. */
const noMailbox = 'none';

/** The mailboxes that these accounts lead to now. Accounts that do not exist are left out. */
export async function presentMailboxes(
  host: PluginHost,
  accounts: readonly string[],
): Promise<{ account: string; id: string }[]> {
  const found = [];
  for (const account of accounts.includes('*') ? [] : accounts) {
    if (await host.accounts.get(account)) found.push({ account, id: await host.mailboxes.idOf(account) });
  }
  return found;
}

const storedMailbox = ({ mailboxes }: KeyRecord, account: string): string | undefined =>
  mailboxes.find((mailbox) => mailbox.account === account)?.id;

/** `undefined` for a key that is older than its account and has not been used with it. */
async function boundMailbox(host: PluginHost, record: KeyRecord, account: string): Promise<MailboxId> {
  const stored = storedMailbox(record, account);
  if (stored !== undefined || record.version !== 1) return stored;
  return (await host.mailboxes.existedInRelease1(account)) ? null : undefined;
}

/**
 * The mailbox that one of a key's accounts must lead to. A key for all accounts is tied to none. A key that is older
 * than its account is tied to the mailbox that it finds on first use.
 */
export async function mailboxOf(
  host: PluginHost,
  key: { readonly id: string; readonly record: KeyRecord },
  account: string,
): Promise<MailboxId> {
  if (key.record.accounts.includes('*')) return undefined;
  let bound = await boundMailbox(host, key.record, account);
  if (bound !== undefined) return bound;
  const [present] = await presentMailboxes(host, [account]);
  if (!present) return noMailbox;
  await host.vault.update(keysCollection, key.id, (stored) => {
    const record = readKeyRecord(stored);
    bound = storedMailbox(record, account);
    if (bound !== undefined) return stored;
    bound = present.id;
    return { ...record, mailboxes: [...record.mailboxes, present] };
  });
  return bound;
}

/** The accounts of a key whose names have passed to other mailboxes. */
export async function changedMailboxes(host: PluginHost, record: KeyRecord): Promise<string[]> {
  const changed: string[] = [];
  for (const account of record.accounts.includes('*') ? [] : record.accounts) {
    const bound = await boundMailbox(host, record, account);
    if (bound === undefined || !(await host.accounts.get(account))) continue;
    if (!(await host.mailboxes.matches(account, bound))) changed.push(account);
  }
  return changed;
}
