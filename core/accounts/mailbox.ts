import { PosthornError } from '../errors/posthorn-error.js';
import type { AccountBook } from './book.js';
import { digest } from './drafts.js';
import type { AccountRecord } from './record.js';

/** Tells mailboxes, and users of other services, apart from the account names that lead to them. */
export interface Mailboxes {
  /** An opaque id of the mailbox that an account leads to now. Store it with whatever is made for that mailbox. */
  idOf(account: string): Promise<string>;
  /**
   * Whether an account exists and leads to the mailbox that `idOf` named. New tokens or a new sign-in for the same
   * mailbox change nothing. `null` stands for what release 1 stored, which named no mailbox.
   */
  matches(account: string, id: string | null): Promise<boolean>;
}

export class MailboxIdentities implements Mailboxes {
  readonly #book: AccountBook;

  constructor(book: AccountBook) {
    this.#book = book;
  }

  async idOf(account: string): Promise<string> {
    return idOf(await this.#book.get(account));
  }

  async matches(account: string, id: string | null): Promise<boolean> {
    const record = await this.#book.find(account);
    return record !== undefined && (id === null || id === idOf(record));
  }

  /** Throws `wrong-mailbox` unless this record of the account leads to the mailbox with that id. */
  async require(account: string, record: AccountRecord, id: string | null): Promise<void> {
    if (id !== null && id !== idOf(record)) throw wrongMailbox(account);
  }

  /** Throws `wrong-mailbox` if an account has been given to another mailbox between two readings of it. */
  requireSame(account: string, earlier: AccountRecord, later: AccountRecord): void {
    if (earlier.loginId !== later.loginId && idOf(earlier) !== idOf(later)) throw wrongMailbox(account);
  }
}

const idOf = ({ provider, address }: AccountRecord): string =>
  digest(JSON.stringify([provider, address?.toLowerCase()]));

const wrongMailbox = (account: string): PosthornError =>
  new PosthornError('wrong-mailbox', `The account "${account}" now leads to another mailbox`, {
    hint: 'Sign in to the earlier mailbox under this name again, or make the job or API key anew for the present one.',
  });
