import type { FetchMessageObject, FetchQueryObject, MailboxObject } from 'imapflow';
import type { MailState } from '../../../core/plugin-entry.js';
import { amended, messageNotFound } from '../connection/failures.js';
import { fetchMany, servesOthers } from './fetch.js';
import type { ImapSession } from './imap-client.js';

/** A UID means something only in its folder, and only while the folder keeps its UIDVALIDITY. */
export const idOf = ({ path, uidValidity }: Pick<MailboxObject, 'path' | 'uidValidity'>, uid: number): string =>
  `${uid}.${uidValidity}.${Buffer.from(path).toString('base64url')}`;

/** What {@link idOf} put in an id, if it is one. */
export function locate(id: string): { path: string; validity: string; uid: number } | undefined {
  const [, uid, validity = '', folder = ''] = /^([1-9]\d{0,9})\.(\d{1,20})\.([\w-]+)$/.exec(id) ?? [];
  const path = Buffer.from(folder, 'base64url').toString();
  return !uid || Number(uid) >= 2 ** 32 || /\p{Cc}/u.test(path) ? undefined : { path, validity, uid: Number(uid) };
}

/** A message whose folder is open. */
export interface Found {
  mailbox: MailboxObject;
  message: FetchMessageObject;
}

export const STATE: FetchQueryObject = { uid: true, flags: true, internalDate: true, threadId: true, labels: true };

/** Opens a message's folder and fetches it. One that is marked as deleted counts as gone. */
export async function findMessage(
  session: ImapSession,
  id: string,
  mode: 'read' | 'write',
  query: FetchQueryObject = {},
): Promise<Found> {
  const place = locate(id);
  if (!place) throw messageNotFound(id);
  const { path, validity, uid } = place;
  const mailbox = await session.open(path, mode);
  if (String(mailbox.uidValidity) !== validity) throw messageNotFound(id);
  const [message] = await fetchMany(session, [uid], { flags: true, ...query }).catch(async (error: unknown) => {
    const refusal = session.refusalOf(error);
    // A server may call one damaged message a passing fault of its own, for ever.
    const isDamaged = refusal?.code === 'unavailable' && (await servesOthers(session, [uid]));
    throw isDamaged ? amended(refusal, { affects: 'message' }) : error;
  });
  if (!message || message.flags?.has('\\Deleted')) throw messageNotFound(id);
  return { mailbox, message };
}

export function stateOf({ mailbox, message }: Found): MailState {
  const { uid, flags = new Set<string>(), labels = flags, threadId, internalDate } = message;
  return {
    id: idOf(mailbox, uid),
    threadId,
    unread: !flags.has('\\Seen'),
    flagged: flags.has('\\Flagged'),
    labels: [...labels].filter((label) => !label.startsWith('\\')),
    receivedAt: internalDate instanceof Date ? internalDate : undefined,
  };
}
