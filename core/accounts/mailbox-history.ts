import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { newerFormat, storeDamaged } from '../store/failures.js';
import type { Vault } from '../store/vault.js';
import { compare, compareUserIds, hasUserTokens, type Identity, identitySchema, overlap } from './identity.js';
import type { AccountRecord } from './record.js';

const MAILBOXES = 'mailboxes';
const FORMAT = 1;
const MAX_MAILBOXES = 100;
const MAX_REMEMBERED = 20;

const knownSchema = identitySchema.extend({
  id: z.string(),
  /** The name led here when release 1 last wrote it, so this is the mailbox of that release's jobs and keys. */
  fromRelease1: z.boolean().optional(),
});
const historySchema = z.object({ format: z.literal(FORMAT), mailboxes: z.array(knownSchema) });

export type KnownMailbox = z.infer<typeof knownSchema>;

/**
 * The mailboxes that each account name has led to, with their ids. It outlives a logout, so that a mailbox which comes
 * back finds its jobs and keys. It holds no credentials, only digests.
 */
export class MailboxHistory {
  readonly #vault: Vault;

  constructor(vault: Vault) {
    this.#vault = vault;
  }

  /**
   * Adds what a record tells to the mailboxes that it leads to, and returns them, oldest first. There are several where
   * two that seemed different have turned out to be one. With `onlyIfUsed`, a name that has no jobs or keys gets no entry.
   */
  async note(name: string, record: AccountRecord, identity: Identity, onlyIfUsed = false): Promise<KnownMailbox[]> {
    const writtenByRelease1 = record.credentialsId === undefined;
    let found: KnownMailbox[] = [];
    await this.#vault.update(MAILBOXES, name, (stored) => {
      if (stored === undefined && onlyIfUsed && !writtenByRelease1) return undefined;
      const known = stored === undefined ? [] : parseHistory(name, stored);
      const matching = matchesAmong(known, record, identity);
      const fresh = { ...identity, credentials: [], id: `m${FORMAT}.${randomUUID()}` };
      const first = { ...fresh, fromRelease1: known.length === 0 && writtenByRelease1 };
      found = (matching.length > 0 ? matching : [first]).map((mailbox) => merge(mailbox, record, identity));
      const all = new Map([...known, ...found].map((mailbox) => [mailbox.id, mailbox]));
      const next = historySchema.parse({ format: FORMAT, mailboxes: [...all.values()].slice(-MAX_MAILBOXES) });
      return JSON.stringify(next) === JSON.stringify(stored) ? stored : next;
    });
    return found;
  }

  async all(name: string): Promise<KnownMailbox[]> {
    const stored = await this.#vault.get(MAILBOXES, name);
    return stored === undefined ? [] : parseHistory(name, stored);
  }
}

function parseHistory(name: string, stored: unknown): KnownMailbox[] {
  const history = historySchema.safeParse(stored).data;
  if (history) return history.mailboxes;
  const format = z.object({ format: z.number() }).safeParse(stored).data?.format ?? 0;
  const what = `The list of the mailboxes of "${name}"`;
  throw format > FORMAT ? newerFormat(what, format) : storeDamaged(what);
}

function matchesAmong(known: KnownMailbox[], record: AccountRecord, identity: Identity): KnownMailbox[] {
  const matching = known.filter((mailbox) => compare(mailbox, identity) === 'same');
  const usedThese = (mailbox: Identity): boolean => overlap(mailbox.credentials, identity.credentials);
  // Tokens that are known to be one mailbox's do not become another's by being given its address.
  const knownElsewhere = hasUserTokens(record) && known.some((other) => usedThese(other) && !matching.includes(other));
  return matching.filter((one) => !knownElsewhere || usedThese(one) || compareUserIds(one, identity) === 'same');
}

function merge(mailbox: KnownMailbox, record: AccountRecord, identity: Identity): KnownMailbox {
  const join = (old: string[], added: string[]): string[] => [...new Set([...old, ...added])].slice(-MAX_REMEMBERED);
  const addresses = join(mailbox.addresses, identity.addresses);
  const login = identity.login ?? mailbox.login;
  // The digest of a password is stored only if nothing else names the mailbox.
  const needsCredentials = hasUserTokens(record) || (identity.addresses.length === 0 && login === undefined);
  const credentials = join(mailbox.credentials, needsCredentials ? identity.credentials : []);
  return { ...mailbox, userIds: { ...mailbox.userIds, ...identity.userIds }, addresses, login, credentials };
}
