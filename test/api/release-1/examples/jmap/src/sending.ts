import { randomUUID } from 'node:crypto';
import {
  type Confirmation,
  composeMail,
  type MailReceipt,
  type OperationContext,
  type OutgoingMail,
  PosthornError,
  readJson,
  z,
} from 'posthorn';
import { getAll, invoke, mailboxId } from './methods.js';
import { sessionOf } from './session.js';

/** The handle: a message that lies in Drafts, and all that submitting it takes. */
const draftSchema = z.object({
  id: z.string(),
  threadId: z.string(),
  messageId: z.string().optional(),
  identityId: z.string(),
  sentId: z.string(),
  from: z.string(),
  to: z.array(z.string()),
});
type Draft = z.output<typeof draftSchema>;

const imported = z.object({ created: z.object({ it: draftSchema.pick({ id: true, threadId: true }) }) });
const submitted = z.object({ created: z.object({ it: z.object({ id: z.string() }) }) });

const receiptOf = ({ id, threadId, messageId, to }: Draft): MailReceipt => ({
  id,
  threadId,
  messageId,
  accepted: to,
  rejected: [],
});

const withCrlf = (bytes: Buffer): Buffer => Buffer.from(bytes.toString('latin1').replace(/\r?\n/g, '\r\n'), 'latin1');

export async function prepare(message: OutgoingMail, context: OperationContext): Promise<Draft> {
  const identities = await getAll(context, 'Identity', null, { id: z.string(), email: z.string() });
  const { content, envelope, messageId } = await composeMail(message, {
    // RFC 8621 §7.5 has the server take Bcc out, but Cyrus 3.6 sends it on to every recipient.
    recipients: 'envelope',
    from: context.account.address?.includes('@') ? context.account.address : identities[0]?.email,
    // A server may refuse to import the same bytes twice, as a raw message that is sent again would be.
    stamp: { 'X-Posthorn-Id': randomUUID() },
  });
  const { from, to } = envelope;
  // Whether an identity covers another address is for the server to say.
  const identity = identities.find(({ email }) => email.toLowerCase() === from?.toLowerCase()) ?? identities[0];
  if (!identity || !from) {
    throw new PosthornError('forbidden', 'The account has no address to send from', {
      hint: 'Add an identity at the server.',
    });
  }
  const [draftsId, sentId] = [await mailboxId(context, 'drafts'), await mailboxId(context, 'sent')];
  const upload = await context.request({
    method: 'POST',
    url: (await sessionOf(context)).url('uploadUrl'),
    headers: { 'content-type': 'message/rfc822' },
    // Cyrus refuses bare line feeds, which a raw message from a file may have.
    body: message.raw ? withCrlf(await content.bytes()) : content,
    effect: 'idempotent',
  });
  const { blobId } = readJson(upload, z.object({ blobId: z.string() }));
  const it = { blobId, mailboxIds: { [draftsId]: true }, keywords: { $draft: true, $seen: true } };
  const { created } = await invoke(context, 'Email/import', { emails: { it } }, imported, { effect: 'once' });
  return { ...created.it, messageId, identityId: identity.id, sentId, from, to };
}

export async function send(message: OutgoingMail, context: OperationContext): Promise<MailReceipt> {
  const queued = context.handle !== undefined;
  const draft = queued ? draftSchema.parse(context.handle) : await prepare(message, context);
  const envelope = { mailFrom: { email: draft.from }, rcptTo: draft.to.map((email) => ({ email })) };
  const submission = {
    create: { it: { identityId: draft.identityId, emailId: draft.id, envelope } },
    onSuccessUpdateEmail: { '#it': { mailboxIds: { [draft.sentId]: true }, 'keywords/$draft': null } },
  };
  try {
    await invoke(context, 'EmailSubmission/set', submission, submitted, { effect: 'deliver' });
  } catch (error) {
    // The outbox keeps its draft for the next try, and calls discard when it gives up.
    if (!queued && error instanceof PosthornError && error.delivery === 'not-sent') {
      await destroy(draft, context).catch(() => context.logger.warn({ id: draft.id }, 'a draft was left behind'));
    }
    throw error;
  }
  return receiptOf(draft);
}

/** A submission takes `$draft` off. While it is still there, the request may yet be on its way, so nothing is proved. */
export async function confirm(context: OperationContext): Promise<Confirmation<MailReceipt>> {
  const draft = draftSchema.parse(context.handle);
  const [email] = await getAll(context, 'Email', [draft.id], { keywords: z.record(z.string(), z.boolean()) });
  if (!email) return { state: 'unknown', final: true };
  return email.keywords.$draft ? { state: 'unknown' } : { state: 'sent', output: receiptOf(draft) };
}

export const discard = (context: OperationContext): Promise<void> =>
  destroy(draftSchema.parse(context.handle), context);

async function destroy({ id }: Draft, context: OperationContext): Promise<void> {
  await invoke(context, 'Email/set', { destroy: [id] }, z.unknown(), { effect: 'idempotent', cleanup: true });
}
