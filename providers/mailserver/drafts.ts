import { createHash } from 'node:crypto';
import {
  ByteSource,
  composeMail,
  type MailBackend,
  type OperationContext,
  type OutgoingMail,
  PosthornError,
} from '../../core/plugin-entry.js';
import { pathOf } from './imap/folders.js';
import type { Imap, ImapSession } from './imap/imap-client.js';
import { listPage } from './imap/listing.js';
import { append, purge } from './imap/message-actions.js';
import { findMessage } from './imap/messages.js';
import { afterDelivery, type Sender } from './sending.js';
import { dateHeader } from './smtp/message.js';
import { type Handle, readHandle, remaining } from './smtp/progress.js';

type Drafts = 'drafts' | 'createDraft' | 'updateDraft' | 'prepareDraft' | 'sendDraft' | 'confirmDraft' | 'deleteDraft';

/** A draft's id is that of a message, so it is checked: no draft call may send or delete other mail. */
async function findDraft(session: ImapSession, id: string, { source = false } = {}): Promise<Buffer | undefined> {
  const drafts = await pathOf(session, 'drafts');
  const { mailbox, message } = await findMessage(session, id, 'read', { source });
  if (mailbox.path === drafts || message.flags?.has('\\Draft')) return message.source;
  throw new PosthornError('not-found', `The message ${JSON.stringify(id)} is not a draft`, {
    hint: 'Take the id from createDraft() or drafts().',
  });
}

// An IMAP message never changes, so its id stands for its content.
const stampOf = (id: string, { account }: OperationContext): string =>
  createHash('sha256').update(`${account.address} ${id}`).digest('hex').slice(0, 32);

/** A direct call has no handle, nor has a job that release 1 began. */
const handleOf = (id: string, context: OperationContext): Handle =>
  readHandle(context.handle) ?? { format: 1, stamp: stampOf(id, context), date: context.clock.now() };

/** Drafts are messages in IMAP's Drafts folder, and go out through SMTP. */
export function draftsBackend(imap: Imap, sender: Sender): Required<Pick<MailBackend, Drafts>> {
  async function save(
    message: OutgoingMail,
    effect: 'deliver' | 'once',
    context: OperationContext,
  ): Promise<{ id: string }> {
    const { content } = await composeMail(message, { recipients: 'headers', from: sender.addressOf(context.account) });
    return {
      id: await imap.step(context, effect, (session) => append(session, 'drafts', content, ['\\Draft', '\\Seen'])),
    };
  }

  async function read(id: string, context: OperationContext): Promise<OutgoingMail> {
    const raw = await imap.step(context, 'read', (session) => findDraft(session, id, { source: true }));
    return { raw: { content: new ByteSource(raw ?? Buffer.alloc(0)) } };
  }

  const discard = (id: string, context: OperationContext): Promise<void> =>
    imap
      .step(context, 'idempotent', (session) => purge(session, id))
      .catch((error: unknown) => {
        if (!(error instanceof PosthornError && error.code === 'not-found')) throw error;
      });
  const discardSent = (id: string, context: OperationContext): Promise<void> =>
    afterDelivery(context, 'the draft was sent, but is still in Drafts', () => discard(id, context));

  return {
    drafts: (query, context) =>
      imap.step(context, 'read', (session) => listPage(session, { ...query, folder: 'drafts' })),
    createDraft: (message, context) => save(message, 'deliver', context),
    async updateDraft(id, message, context) {
      await imap.step(context, 'read', (session) => findDraft(session, id));
      const saved = await save(message, 'once', context);
      await discard(id, context);
      return saved;
    },
    prepareDraft: async (id, context) => sender.prepare(await read(id, context), context),
    async sendDraft(id, context) {
      const isQueued = context.handle !== undefined;
      const message = await read(id, context);
      const handle = handleOf(id, context);
      const receipt = await sender.send(message, context, handle, { Date: dateHeader(handle.date) });
      // The outbox reads it again for the recipients who are deferred.
      if (!isQueued || remaining(receipt).length === 0) await discardSent(id, context);
      return receipt;
    },
    async confirmDraft(id, context) {
      const found = await sender.confirm(context, handleOf(id, context));
      if (found.state === 'sent') await discardSent(id, context);
      return found;
    },
    async deleteDraft(id, context) {
      await imap.step(context, 'read', (session) => findDraft(session, id));
      await discard(id, context);
    },
  };
}
