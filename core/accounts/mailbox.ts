import { amend } from '../errors/amend.js';
import type { PosthornError } from '../errors/posthorn-error.js';
import type { AccountKind } from './account.js';
import { type Identity, identityOf, requireSameMailbox, wrongMailbox } from './identity.js';
import type { KnownMailbox } from './mailbox-history.js';
import type { AccountRecord } from './record.js';
import type { AccountRepository } from './repository.js';

/** Tells mailboxes, and users of other services, apart from the account names that lead to them. */
export interface Mailboxes {
  /**
   * An opaque id of the mailbox that an account leads to now. Store it with whatever is made for that mailbox. If added
   * tokens do not say whose they are, the service is asked; a failure of that request is no failure of this call.
   */
  idOf(account: string): Promise<string>;
  /**
   * Whether an account exists and leads to the mailbox that `idOf` named. New tokens or a new sign-in for the same
   * mailbox change nothing. `null` stands for what release 1 stored, which named no mailbox: it means the one that
   * the account led to at the upgrade.
   */
  matches(account: string, id: string | null): Promise<boolean>;
  /** Whether the name had an account at the upgrade from release 1. If not, `null` never matches it. */
  existedInRelease1(account: string): Promise<boolean>;
}

/** What the providers know of an account's owner. */
export interface OwnerSource {
  kind(provider: string): AccountKind | undefined;
  /** The record with what the service says of its owner, if that is needed and can be had; else why it cannot. */
  complete(name: string, record: AccountRecord): Promise<{ record: AccountRecord; failure?: PosthornError }>;
}

export class MailboxIdentities implements Mailboxes {
  readonly #repository: AccountRepository;
  // The repository returns the same object for as long as the stored record stays the same.
  readonly #known = new WeakMap<AccountRecord, KnownMailbox[]>();
  #source: OwnerSource = { kind: () => undefined, complete: async (_name, record) => ({ record }) };

  constructor(repository: AccountRepository) {
    this.#repository = repository;
  }

  /** The source is set later, since its requests go through the call pipeline, which needs this object. */
  useSource(source: OwnerSource): void {
    this.#source = source;
  }

  async idOf(account: string): Promise<string> {
    const { found } = await this.#resolve(account, await this.#repository.get(account));
    const [mailbox] = found;
    if (!mailbox) throw wrongMailbox(account);
    return mailbox.id;
  }

  async matches(account: string, id: string | null): Promise<boolean> {
    const record = await this.#repository.find(account);
    return record !== undefined && holds((await this.#resolve(account, record)).found, id);
  }

  async existedInRelease1(account: string): Promise<boolean> {
    await this.remember(account);
    return holds(await this.#repository.mailboxes.all(account), null);
  }

  /** Throws `wrong-mailbox` unless this record of the account leads to the mailbox with that id. */
  async require(account: string, record: AccountRecord, id: string | null): Promise<void> {
    const { found, failure } = await this.#resolve(account, record);
    if (holds(found, id)) return;
    // It may yet turn out to be the right one.
    const undecided = failure && (failure.retryable || failure.affects === 'account');
    throw undecided ? amend(failure, { affects: 'account' }) : wrongMailbox(account);
  }

  /** Throws `wrong-mailbox` if an account has been given to another mailbox between two readings of it. */
  requireSame(account: string, earlier: AccountRecord, later: AccountRecord): void {
    requireSameMailbox(account, earlier, later, this.#source.kind(later.provider));
  }

  /** Keeps what an account's record knows of its mailbox, before the record is replaced or deleted. */
  async remember(account: string): Promise<void> {
    // A damaged record tells nothing, and must not stand in the way of its own removal.
    const record = await this.#repository.find(account).catch(() => undefined);
    if (record) await this.#repository.mailboxes.note(account, record, this.#identityOf(account, record), true);
  }

  #identityOf(account: string, record: AccountRecord): Identity {
    return identityOf(account, record, this.#source.kind(record.provider));
  }

  async #resolve(
    account: string,
    stored: AccountRecord,
  ): Promise<{ found: KnownMailbox[]; failure?: PosthornError | undefined }> {
    const { record, failure } = await this.#source.complete(account, stored);
    const found =
      this.#known.get(record) ??
      (await this.#repository.mailboxes.note(account, record, this.#identityOf(account, record)));
    this.#known.set(record, found);
    return { found, failure };
  }
}

const holds = (mailboxes: readonly KnownMailbox[], id: string | null): boolean =>
  mailboxes.some((mailbox) => (id === null ? mailbox.fromRelease1 : mailbox.id === id));
