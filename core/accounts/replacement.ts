import type { AccountKind } from './account.js';
import { addedCredentialsId, compare, credentialsIdOf, hasUserTokens, identityOf, plainAddress } from './identity.js';
import { refuseOtherProvider } from './new-record.js';
import { type AccountRecord, toAccount } from './record.js';

type Kind = AccountKind & { identify?: unknown; identifyUser?: unknown };

/** Where neither names anyone and the service cannot be asked, a replacement in place is taken for a rotation of keys. */
function formerCredentialsId(
  name: string,
  current: AccountRecord,
  next: AccountRecord,
  kind: Kind,
): string | undefined {
  const namesNobody = (record: AccountRecord): boolean => {
    const { userIds, addresses, login } = identityOf(name, record, kind);
    return Object.keys(userIds).length === 0 && addresses.length === 0 && login === undefined;
  };
  const canAsk = (kind.identify ?? kind.identifyUser) !== undefined && [current, next].some(hasUserTokens);
  return !canAsk && namesNobody(current) && namesNobody(next) ? credentialsIdOf(current) : undefined;
}

/** The record that results when a sign-in replaces `current`. */
export function afterSignIn(
  name: string,
  current: AccountRecord | undefined,
  record: AccountRecord,
  kind: Kind,
): AccountRecord {
  refuseOtherProvider(name, current, record.provider);
  if (!current) return record;
  const verdict = compare(identityOf(name, current, kind), identityOf(name, record, kind));
  // Google gives a web client a refresh token only when it shows the consent page.
  const [user, earlierUsers] = [record.owner?.addresses[0], current.owner?.addresses ?? [current.address]];
  const sameUser = verdict === 'same' && user !== undefined && earlierUsers.includes(user);
  const kept = sameUser && record.clientId === current.clientId && current.refusal === undefined;
  return {
    ...record,
    refreshToken: record.refreshToken ?? (kept ? current.refreshToken : undefined),
    // Otherwise adding the earlier mailbox's tokens again would keep these, under that mailbox's address.
    addedWith: verdict === 'other' ? undefined : current.addedWith,
    formerCredentialsId: formerCredentialsId(name, current, record, kind),
    createdAt: current.createdAt,
  };
}

/** The record that results when added credentials replace `current`. */
export function afterAdd(
  name: string,
  current: AccountRecord | undefined,
  added: AccountRecord,
  kind: Kind,
): AccountRecord {
  refuseOtherProvider(name, current, added.provider);
  // A program that adds the same tokens at each start would otherwise put back one that has been spent.
  if (!current || added.addedWith === undefined || added.addedWith !== current.addedWith) {
    // A key names nobody, so a new one alone is the same sender's.
    const next = added.apiKey && current?.apiKey ? { ...added, address: added.address ?? current.address } : added;
    const former = current && formerCredentialsId(name, current, next, kind);
    return { ...next, credentialsId: addedCredentialsId(added), formerCredentialsId: former };
  }
  const { settings, clientId, clientSecret, certificate } = added;
  const sharedOf = (record: AccountRecord): string | undefined => kind.mailbox?.(toAccount(name, record)).shared;
  // A sign-in records a shared mailbox as the address, which must go when the mailbox does.
  const leftShared = current.address === sharedOf(current) && sharedOf(added) !== sharedOf(current);
  const address = added.address ?? (leftShared ? current.owner?.addresses[0] : current.address);
  const known = [current.address, ...(current.owner?.addresses ?? [])].map((one) => one && plainAddress(one));
  // The address may be what a mail server is logged in to, so the service's word on the user no longer settles it.
  const owner = address === undefined || known.includes(plainAddress(address)) ? current.owner : undefined;
  return { ...current, address, owner, settings, ...(clientId && { clientId, clientSecret, certificate }) };
}
