import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import {
  type Address,
  type ComposedMail,
  type Confirmation,
  composeMail,
  type HttpResponse,
  type MailReceipt,
  type OperationContext,
  type OutgoingMail,
  PosthornError,
} from '../../../core/plugin-entry.js';
import { ID_HEADER } from '../../mailserver/vendor.js';
import { isDailyCap } from '../errors.js';
import { COST, hasStatus, NOT_OFFERED, path } from './api.js';
import { namedSender } from './senders.js';
import { findStamped } from './sent-copy.js';
import {
  type Destination,
  finish,
  INCOMPLETE,
  openSession,
  probe,
  received,
  sessionSchema,
  submit,
  type UploadSession,
} from './upload.js';

/** A session may have expired after this long. Google keeps an idle one for about a day. */
const SESSION_TRUSTED_MS = 10 * 60_000;

export const SEND_MESSAGE: Destination = {
  url: path`/messages/send`,
  method: 'POST',
  cost: COST.send,
  effect: 'deliver',
  wrap: (message) => message,
};

const handleSchema = z.object({
  format: z.literal(1),
  /** The value of the stamp header. With `at` and `from`, it makes every attempt compose the same bytes. */
  id: z.string(),
  at: z.number(),
  from: z.object({ name: z.string(), address: z.string() }).optional(),
  accepted: z.array(z.string()),
  /** One address in To, to narrow a search of Sent. */
  to: z.string().optional(),
  session: sessionSchema.optional(),
  /** How many bytes the session held when it was last checked. */
  received: z.number().optional(),
  /** `refused`: Gmail ended the last session without sending. `doubted`: bytes may be on their way to this one. */
  state: z.enum(['refused', 'doubted']).optional(),
});
type Handle = z.infer<typeof handleSchema>;

const sentIds = z.object({ id: z.string().optional(), threadId: z.string().optional() }).catch({});

/** A response that cannot be read still means that the message went out. */
export const receiptOf = (response: HttpResponse, accepted: string[]): MailReceipt => ({
  ...sentIds.parse(response.json()),
  accepted,
  rejected: [],
});

const senderOf = async (message: OutgoingMail, context: OperationContext): Promise<Address | undefined> =>
  message.from || message.raw ? undefined : namedSender(context);

export async function compose(
  message: OutgoingMail,
  context: OperationContext,
  handle?: Pick<Handle, 'id' | 'at' | 'from'>,
): Promise<ComposedMail> {
  const from = message.from ?? (handle ? handle.from : await senderOf(message, context));
  return composeMail(
    { ...message, from },
    {
      recipients: 'headers',
      from: context.account.address,
      stamp: handle && { [ID_HEADER]: handle.id },
      seed: handle && { id: handle.id, date: new Date(handle.at) },
    },
  );
}

export async function send(message: OutgoingMail, context: OperationContext): Promise<MailReceipt> {
  const handle = context.handle === undefined ? undefined : handleSchema.parse(context.handle);
  const { content, envelope } = await compose(message, context, handle);
  const sendDirectly = (): Promise<HttpResponse> => submit(context, SEND_MESSAGE, content, message.threadId);
  if (!handle) return receiptOf(await sendDirectly(), envelope.to);

  const sendInSession = (session: UploadSession): Promise<HttpResponse> =>
    finish(context, session, content, 'deliver', session === handle.session ? handle.received : 0).catch(
      (error: unknown) => afterRefusal(error, handle, session, context),
    );
  if (handle.session?.size === content.size && !(await hasExpired(context, handle.session, handle.at))) {
    try {
      return receiptOf(await sendInSession(handle.session), envelope.to);
    } catch (error) {
      // Only a 404 shows that the bytes went nowhere. A 410 is also how an upload fails after it has taken them all.
      if (!hasStatus(error, 404)) throw error;
    }
  }
  if (handle.state === 'doubted') {
    // No other session may take its place unasked, since an earlier attempt may yet complete this one.
    await context.checkpoint({ ...handle, session: undefined, received: undefined, state: undefined });
    throw earlierAttemptInDoubt();
  }
  const session = await trySession(context, content.size, message.threadId);
  await context.checkpoint({ ...handle, session, received: undefined, state: undefined });
  return receiptOf(await (session ? sendInSession(session) : sendDirectly()), envelope.to);
}

/** Opens an upload session, which needs no more than the scope for sending. */
export async function prepare(message: OutgoingMail, context: OperationContext): Promise<Handle> {
  const sender = await senderOf(message, context);
  const from = sender && { name: sender.name, address: sender.address };
  const seed = { id: randomUUID(), at: context.clock.now(), from };
  const { content, envelope } = await compose(message, context, seed);
  const session = await trySession(context, content.size, message.threadId);
  const to = message.envelope ? undefined : message.to?.[0]?.address;
  return { format: 1, ...seed, accepted: envelope.to, to, session };
}

export async function confirm(context: OperationContext): Promise<Confirmation<MailReceipt>> {
  if (context.handle === undefined) return { state: 'unknown', final: true };
  const handle = handleSchema.parse(context.handle);
  const { session, accepted } = handle;
  if (handle.state === 'refused') return { state: 'not-sent' };
  if (!session) return findStamped(context, handle);
  let response: HttpResponse;
  try {
    response = await probe(context, session);
  } catch (error) {
    if (!(error instanceof PosthornError) || error.status === undefined) throw error;
    if (isGone(error)) await context.checkpoint({ ...handle, session: undefined, state: undefined });
    const found = await findStamped(context, handle);
    const mayPass = !isGone(error) && (error.retryable || error.affects === 'account');
    return found.state === 'unknown' && mayPass ? { state: 'unknown' } : found;
  }
  if (response.status !== INCOMPLETE) return { state: 'sent', output: receiptOf(response, accepted) };
  // The session's status may lag behind a last request that Gmail is still working on.
  const found = await findStamped(context, handle);
  if (found.state === 'sent') return found;
  if (received(response) >= session.size) return { state: 'unknown' };
  // What makes the next run harmless is that it can only complete this same session.
  await context.checkpoint({ ...handle, received: received(response), state: 'doubted' });
  return { state: 'not-sent' };
}

/** A gateway or an emulator may have no resumable uploads. The stamp alone must do then. */
const trySession = (
  context: OperationContext,
  size: number,
  threadId: string | undefined,
): Promise<UploadSession | undefined> =>
  openSession(context, SEND_MESSAGE, size, threadId).catch((error: unknown) => {
    if (hasStatus(error, ...NOT_OFFERED) || isBadRequest(error)) return undefined;
    throw error;
  });

/** Asked before the bytes are sent, because a 410 in answer to them would leave the delivery in doubt. */
async function hasExpired(context: OperationContext, session: UploadSession, openedAt: number): Promise<boolean> {
  if (context.clock.now() - openedAt < SESSION_TRUSTED_MS) return false;
  return probe(context, session).then(() => false, isGone);
}

/** A session that ended in a refusal repeats it for good, and must be replaced. One that is still open must not be. */
async function afterRefusal(
  error: unknown,
  handle: Handle,
  session: UploadSession,
  context: OperationContext,
): Promise<HttpResponse> {
  if (!(error instanceof PosthornError) || isGone(error) || error.delivery === 'unknown') throw error;
  if (error.status === undefined || error.status === 401 || error.status >= 500) throw error;
  const again = await probe(context, session).catch(async (second: unknown) => {
    if (handle.state === 'doubted' && !isStoredRefusal(second)) throw earlierAttemptInDoubt(error);
    const status = (second instanceof PosthornError && second.status) || 0;
    if (status >= 400 && status < 500) await context.checkpoint({ ...handle, session: undefined, state: 'refused' });
    throw error;
  });
  if (again.status === INCOMPLETE) throw error;
  return again;
}

/** A probe carries no message, so these can only be how its session ended. Any other failure may be the probe's own. */
const isStoredRefusal = (error: unknown): boolean =>
  isBadRequest(error) || (error instanceof PosthornError && isDailyCap(error));

const isBadRequest = (error: unknown): boolean =>
  error instanceof PosthornError && error.status === 400 && error.code === 'rejected' && error.affects !== 'account';

const isGone = (error: unknown): boolean => hasStatus(error, 404, 410);

const earlierAttemptInDoubt = (cause?: PosthornError): PosthornError =>
  new PosthornError(cause?.code ?? 'not-found', 'An upload that an earlier attempt may have completed cannot go on', {
    hint: 'Look in Sent before sending it again.',
    delivery: 'unknown',
    cause,
  });
