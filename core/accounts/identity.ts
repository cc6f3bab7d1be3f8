import { z } from 'zod';
import { PosthornError } from '../errors/posthorn-error.js';
import type { AccountKind } from './account.js';
import { digest } from './new-record.js';
import { type AccountRecord, toAccount } from './record.js';

/** All that is known of which mailbox, or which user of a service, some credentials lead to. */
export const identitySchema = z.object({
  provider: z.string(),
  /** The service's own ids of the user, by the realm within which each can be compared. */
  userIds: z.record(z.string(), z.string()),
  /** Mail addresses or user names, as `plainAddress` returns them. */
  addresses: z.array(z.string()),
  login: z.string().optional(),
  /** Digests of the credentials that have led to it. */
  credentials: z.array(z.string()),
});

export type Identity = z.infer<typeof identitySchema>;

/** `unknown` is when the two have nothing that could be compared. */
export type Verdict = 'same' | 'other' | 'unknown';

export const plainAddress = (address: string): string => address.trim().normalize().toLowerCase().replace(/^@/, '');

/** A user's tokens lead to one user. A password, or an app's own credentials, may open many mailboxes. */
export const hasUserTokens = ({ grant }: AccountRecord): boolean => grant === 'user' || grant === 'oauth1';

export function identityOf(name: string, record: AccountRecord, kind: AccountKind | undefined): Identity {
  const { provider, owner, unverified } = record;
  const { shared, login: given } = kind?.mailbox?.(toAccount(name, record)) ?? {};
  // Any delegate's tokens lead to a shared mailbox, and the same tokens to others.
  if (shared !== undefined) return { provider, userIds: {}, addresses: [plainAddress(shared)], credentials: [] };
  const login = given && plainAddress(given);
  const stated = record.address === undefined || unverified ? [] : [record.address];
  const addresses = (owner?.addresses.length ? owner.addresses : stated)
    .map(plainAddress)
    // Where a mail server's account has no address, a sign-in records its login name as one.
    .filter((address) => address !== login || address.includes('@'));
  const credentials = [record.formerCredentialsId ?? [], credentialsIdOf(record)].flat();
  return { provider, userIds: owner?.userIds ?? {}, addresses, login, credentials };
}

/** Stays the same through every refresh. Release 1 stored none, so its records' ids are worked out. */
export function credentialsIdOf(record: AccountRecord): string {
  const { credentialsId, addedWith, refreshToken, loginId } = record;
  return credentialsId ?? addedWith ?? (refreshToken === undefined ? addedCredentialsId(record) : loginId);
}

export function addedCredentialsId(record: AccountRecord): string {
  const { refreshToken, access, password, serviceAccount, clientId, grant } = record;
  const token = hasUserTokens(record) ? (refreshToken ?? access.accessToken) : record.apiKey;
  return digest(token ?? JSON.stringify([grant, password ?? serviceAccount?.email ?? clientId]));
}

export const overlap = (one: readonly string[], other: readonly string[]): boolean =>
  one.some((item) => other.includes(item));

/** A user name says nothing for or against a mail address. */
export function compareAddresses(one: readonly string[], other: readonly string[]): Verdict {
  if (overlap(one, other)) return 'same';
  const comparable = one.some((first) => other.some((second) => first.includes('@') === second.includes('@')));
  return comparable ? 'other' : 'unknown';
}

export function compareUserIds(one: Identity, other: Identity): Verdict {
  const realm = Object.keys(one.userIds).find((name) => Object.hasOwn(other.userIds, name));
  if (realm === undefined) return 'unknown';
  return one.userIds[realm] === other.userIds[realm] ? 'same' : 'other';
}

/** The strongest fact that both have decides: the user id, the address, the login name, and last the credentials. */
export function compare(earlier: Identity, later: Identity): Verdict {
  if (earlier.provider !== later.provider) return 'other';
  const byId = compareUserIds(earlier, later);
  if (byId !== 'unknown') return byId;
  const sameCredentials = overlap(earlier.credentials, later.credentials);
  // The service has now said whose these tokens are, whatever they were called before.
  if (sameCredentials && Object.keys(later.userIds).length > 0) return 'same';
  const byAddress = compareAddresses(earlier.addresses, later.addresses);
  if (byAddress !== 'unknown') return byAddress;
  if (earlier.login && later.login) return earlier.login === later.login ? 'same' : 'other';
  const names = ({ addresses, login }: Identity): string[] => (login ? [...addresses, login] : addresses);
  return sameCredentials || overlap(names(earlier), names(later)) ? 'same' : 'unknown';
}

/** Throws `wrong-mailbox` if an account may have been given to another mailbox between two readings of it. */
export function requireSameMailbox(
  name: string,
  earlier: AccountRecord,
  later: AccountRecord,
  kind: AccountKind | undefined,
): void {
  if (earlier === later) return;
  if (earlier.provider !== later.provider) throw wrongMailbox(name);
  if (compare(identityOf(name, earlier, kind), identityOf(name, later, kind)) !== 'same') throw wrongMailbox(name);
}

export const wrongMailbox = (name: string): PosthornError =>
  new PosthornError('wrong-mailbox', `The account "${name}" now leads to another mailbox`, {
    hint: 'Sign in to the earlier mailbox under this name again, or make the job or API key anew for the present one.',
  });
