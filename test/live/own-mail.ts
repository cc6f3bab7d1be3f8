import { type MailSummary, PosthornError, type RestEmail } from 'posthorn';
import { inconclusive, type Trial } from './probe.js';

const ARRIVED = ['inbox', 'junk'];
const EVERYWHERE = [...ARRIVED, 'sent', 'drafts', 'trash'];

const unless =
  (...codes: string[]) =>
  (error: unknown): undefined => {
    if (error instanceof PosthornError && codes.includes(error.code)) return undefined;
    throw error;
  };

/** A probe's messages. They go to the account's own address, and are found and deleted by the tag in their subject. */
export class OwnMail {
  readonly mail: RestEmail;
  readonly address: string;
  readonly subject: string;
  readonly #trial: Trial;
  #submitted = 0;

  private constructor(trial: Trial, mail: RestEmail, address: string) {
    this.#trial = trial;
    this.mail = mail;
    this.address = address;
    this.subject = `Posthorn ${trial.tag}`;
  }

  /** Fails before anything is created if the account could not find and delete it again. */
  static async open(trial: Trial): Promise<OwnMail> {
    const mail = trial.horn.mail(trial.account.name);
    if (!(await mail.supports('folders'))) inconclusive('the account has no folders to look in');
    if (trial.account.settings.mailbox) inconclusive("copies could stay in the delegate's own mailbox");
    const own = new OwnMail(trial, mail, (await mail.profile()).address);
    await own.find('inbox');
    // No message has this id, so the call shows only whether deleting is allowed.
    await mail.delete('0').catch(unless('not-found', 'invalid-input', 'rejected'));
    trial.cleanups.push(() => own.#deleteAll());
    return own;
  }

  /** A message to the account itself, in MIME. */
  mime(headers: Record<string, string> = {}, body = 'A test by Posthorn, which deletes it again.'): string {
    const { address, subject } = this;
    const all = { From: address, Subject: subject, 'Content-Type': 'text/plain', ...headers, To: address };
    const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}`);
    return [...lines, 'MIME-Version: 1.0', '', body, ''].join('\r\n');
  }

  /** Makes the call that sends a message, so that the cleanup knows to wait for its copies. */
  async submit<T>(send: () => Promise<T>): Promise<T> {
    this.#submitted++;
    try {
      return await send();
    } catch (error) {
      if (error instanceof PosthornError && error.delivery === 'not-sent') this.#submitted--;
      throw error;
    }
  }

  async find(...folders: string[]): Promise<MailSummary[]> {
    const { tag } = this.#trial;
    const found: MailSummary[] = [];
    for (const folder of folders) {
      const listed = await this.mail.list({ folder, subject: tag, limit: 20 }).toArray().catch(unless('not-found'));
      // What a server's search matches is not trusted with deciding what is deleted.
      found.push(...(listed ?? []).filter(({ subject }) => subject?.includes(tag)));
    }
    return found;
  }

  /** The newest copy in a folder, once there is one. */
  async copyIn(folder: 'inbox' | 'sent'): Promise<MailSummary> {
    const copy = await this.#trial.poll(async () => (await this.find(folder))[0]);
    return copy ?? inconclusive('the message did not show within two minutes');
  }

  /** How often the message went out, once late copies have had time to show. */
  async countCopies(): Promise<number> {
    await this.#trial.settle();
    return Math.max((await this.find('sent')).length, (await this.find(...ARRIVED)).length);
  }

  async #deleteAll(): Promise<void> {
    const showed = async (...folders: string[]): Promise<boolean> =>
      (await this.find(...folders)).length >= this.#submitted;
    const isComplete =
      this.#submitted === 0 || (await this.#trial.poll(async () => (await showed(...ARRIVED)) && showed('sent')));
    // A search can lag behind a new draft or a second copy, so it ends only on finding nothing after a wait.
    for (let round = 0; round < 5; round++) {
      const found = await this.find(...EVERYWHERE);
      if (found.length === 0 && round > 0) {
        if (isComplete) return;
        inconclusive('a copy may still arrive');
      }
      for (const { id } of found) await this.mail.delete(id).catch(unless('not-found'));
      await this.#trial.settle();
    }
    inconclusive('deleted messages are still listed');
  }
}
