import { randomUUID } from 'node:crypto';
import {
  type Account,
  type Confirmation,
  composeMail,
  type Json,
  type MailReceipt,
  type OperationContext,
  type OutgoingMail,
  PosthornError,
  toPosthornError,
} from '../../core/plugin-entry.js';
import { delegateOf, endpointOf, type ServersOf } from './connection/servers.js';
import { Imap } from './imap/imap-client.js';
import { append } from './imap/message-actions.js';
import { findSent, type SentCopy } from './imap/sent.js';
import { SmtpDelivery } from './smtp/delivery.js';
import { type SmtpMessage, smtpMessage } from './smtp/message.js';
import { type Handle, type Progress, receiptOf, remaining } from './smtp/progress.js';

/** The Message-ID will not do: Outlook.com replaces it, and a caller may give two messages the same. */
export const ID_HEADER = 'X-Posthorn-Id';

/** Sends through SMTP, and keeps and consults the Sent folder through IMAP. */
export class Sender {
  readonly #serversOf: ServersOf;
  readonly #imap: Imap;
  /** The user's own mailbox, where Exchange files what the user sends as a shared one. */
  readonly #delegatesImap: Imap;

  constructor(serversOf: ServersOf, imap: Imap) {
    this.#serversOf = serversOf;
    this.#imap = imap;
    this.#delegatesImap = new Imap((account) => ({ ...serversOf(account), mailbox: undefined }));
  }

  addressOf(account: Account): string | undefined {
    return this.#serversOf(account).mailbox ?? account.address;
  }

  /** No protocol tells these, so they are the account's settings. */
  sendersOf(account: Account): { name: string; address: string }[] {
    const { displayName: name = '', aliases = [] } = this.#serversOf(account);
    const own = this.addressOf(account);
    return own && (name || aliases.length > 0) ? [own, ...aliases].map((address) => ({ name, address })) : [];
  }

  async prepare(message: OutgoingMail, { clock }: OperationContext): Promise<Json> {
    const { envelope } = await composeMail(message, { recipients: 'envelope' });
    return { format: 1, stamp: randomUUID(), date: clock.now(), to: envelope.to };
  }

  async send(
    message: OutgoingMail,
    context: OperationContext,
    given: Handle | undefined,
    headers?: Readonly<Record<string, string>>,
  ): Promise<MailReceipt> {
    const { account, clock } = context;
    const servers = this.#serversOf(account);
    const serverFilesCopy = servers.savesSent === true && delegateOf(servers, account) === undefined;
    const keepsCopy = servers.imap !== undefined && !serverFilesCopy;
    const handle = given ?? { format: 1, stamp: randomUUID(), date: clock.now() };
    const added = given || keepsCopy ? { ...headers, [ID_HEADER]: handle.stamp } : {};
    const outgoing = await smtpMessage(message, this.addressOf(account), handle, added);
    // A draft may have been saved without one.
    if (outgoing.to.length === 0) {
      throw new PosthornError('invalid-input', 'The message has no recipient', { hint: 'Give to, cc or bcc.' });
    }
    const delivery = new SmtpDelivery(context, endpointOf(servers, 'smtp', account), outgoing, handle);
    return delivery.run(keepsCopy ? () => this.#fileCopy(outgoing, handle, context) : undefined);
  }

  /** A message that is not in Sent may be on its way there, or the server may keep no copies, so that proves nothing. */
  async confirm(context: OperationContext, handle: Handle | undefined): Promise<Confirmation<MailReceipt>> {
    // From the first checkpoint on, no last line goes out before it is recorded.
    if (handle?.format === 2 && !handle.pending) return settled(handle);
    // The copy of one transaction cannot be told from another's.
    const isAmbiguous = handle?.format === 2 && handle.submissions > 1;
    if (!handle || isAmbiguous || !this.#serversOf(context.account).imap) return { state: 'unknown', final: true };
    const copy = await this.#findCopy(handle.stamp, context);
    if (!copy) return { state: 'unknown' };
    const { id, messageId, to, cc, bcc } = copy;
    if (handle.format === 1) {
      const accepted = handle.to ?? [...new Set([...to, ...cc, ...bcc].map(({ address }) => address))];
      return { state: 'sent', output: { id, messageId, accepted, rejected: [] } };
    }
    const progress = { ...handle, ...handle.pending, pending: undefined, id, messageId };
    await context.checkpoint(progress, receiptOf(progress));
    return settled(progress);
  }

  async #findCopy(
    stamp: string,
    context: OperationContext,
  ): Promise<(Omit<SentCopy, 'id'> & Pick<MailReceipt, 'id'>) | undefined> {
    const { account } = context;
    const lookIn = (imap: Imap): Promise<SentCopy | undefined> =>
      imap.step(context, 'read', (session) => findSent(session, { name: ID_HEADER, value: stamp }, 'all'));
    const copy = await lookIn(this.#imap);
    if (copy || delegateOf(this.#serversOf(account), account) === undefined) return copy;
    const delegates = await lookIn(this.#delegatesImap);
    // Its id would name some other message of the shared mailbox.
    return delegates && { ...delegates, id: undefined };
  }

  #fileCopy(message: SmtpMessage, handle: Handle, context: OperationContext): Promise<string | undefined> {
    return afterDelivery(context, 'the message was sent, but no copy was put in Sent', async () => {
      const copy = await message.copy();
      return this.#imap.step(context, 'idempotent', async (session) => {
        // The server may have filed one, and so may an earlier run, or a try whose reply was lost.
        const filed = await findSent(
          session,
          { name: ID_HEADER, value: handle.stamp },
          handle.format === 2 ? 'all' : 'newest',
        );
        return filed?.id ?? append(session, 'sent', copy, ['\\Seen']);
      });
    });
  }
}

/** With no transaction in doubt, another run goes only to those who lack the message. */
const settled = (progress: Progress): Confirmation<MailReceipt> =>
  remaining(progress).length > 0 ? { state: 'not-sent' } : { state: 'sent', output: receiptOf(progress) };

/** Tidying up must not fail a delivery that has gone out, or the caller would send it again. */
export async function afterDelivery<T>(
  { logger, account }: OperationContext,
  warning: string,
  work: () => Promise<T>,
): Promise<T | undefined> {
  try {
    return await work();
  } catch (caught) {
    const { code, message } = toPosthornError(caught);
    logger.warn({ account: account.name, code, error: message }, warning);
    return undefined;
  }
}
