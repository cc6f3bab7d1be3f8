import type { CopyResponseObject, MailboxObject } from 'imapflow';
import { type BackendUpdate, type ByteSource, PosthornError } from '../../../core/plugin-entry.js';
import { badResponse } from '../connection/failures.js';
import { fetchReadable } from './fetch.js';
import { neededPath, showsArchive } from './folders.js';
import type { ImapSession } from './imap-client.js';
import { findMessage, idOf } from './messages.js';
import { upload } from './upload.js';

const HEAD_BYTES = 64 * 1024;
const IDENTIFYING = ['message-id', 'date', 'from', 'to', 'subject'];
const BY_UID = { uid: true };
// RFC 9051 §9: an atom.
export const KEYWORD = /^[!#$&'+-[^-z|-~]+$/;

/** One UID, or a set of them as IMAP writes it. */
type Uids = number | string;
type Marks = Pick<BackendUpdate, 'read' | 'flagged'>;
type Labels = Pick<BackendUpdate, 'add' | 'remove'>;

export async function store(
  session: ImapSession,
  uid: Uids,
  add: string[],
  remove: string[],
  useLabels = false,
): Promise<void> {
  const { client } = session;
  if (add.length > 0) await session.must(client.messageFlagsAdd(String(uid), add, { ...BY_UID, useLabels }));
  if (remove.length > 0) await session.must(client.messageFlagsRemove(String(uid), remove, { ...BY_UID, useLabels }));
}

export async function storeMarks(session: ImapSession, uids: Uids, { read, flagged }: Marks): Promise<void> {
  const flags = (state: boolean): string[] => [
    ...(read === state ? ['\\Seen'] : []),
    ...(flagged === state ? ['\\Flagged'] : []),
  ];
  await store(session, uids, flags(true), flags(false));
}

export async function mark(session: ImapSession, id: string, marks: Marks): Promise<void> {
  await storeMarks(session, (await findMessage(session, id, 'write')).message.uid, marks);
}

export async function markAnswered(session: ImapSession, id: string): Promise<void> {
  await store(session, (await findMessage(session, id, 'write')).message.uid, ['\\Answered'], []);
}

export function checkLabels(session: ImapSession, { add, remove }: Labels): void {
  const unfit = [...add, ...remove].find((name) => (session.isGmail ? name.startsWith('\\') : !KEYWORD.test(name)));
  if (unfit !== undefined) {
    throw new PosthornError('invalid-input', `${JSON.stringify(unfit)} cannot be an IMAP keyword`, {
      hint: 'Use ASCII, with no space and none of ( ) { % * " \\ ]',
    });
  }
}

/** Imapflow would leave out a keyword that the open folder does not keep, and say nothing. */
export function checkKept(session: ImapSession, add: readonly string[]): void {
  const { mailbox } = session.client;
  const kept = mailbox ? mailbox.permanentFlags : undefined;
  const refused = session.isGmail || !kept || kept.has('\\*') ? undefined : add.find((name) => !kept.has(name));
  if (refused)
    throw new PosthornError('unsupported', `The IMAP server does not keep the keyword ${refused} in this folder`);
}

export async function label(session: ImapSession, id: string, { add, remove }: Labels): Promise<void> {
  checkLabels(session, { add, remove });
  const { message } = await findMessage(session, id, 'write');
  checkKept(session, add);
  await store(session, message.uid, [...add], [...remove], session.isGmail);
}

/** Without UIDPLUS, EXPUNGE also removes whatever others have marked as deleted; then ours is only marked too. */
async function expunge(session: ImapSession, uid: Uids): Promise<void> {
  const alone = session.has('UIDPLUS') || (await session.search({ deleted: true })).length === 0;
  if (alone) await session.must(session.client.messageDelete(String(uid), BY_UID));
  else await store(session, uid, ['\\Deleted'], []);
}

/** The values of the headers that tell one message from another, without their white space. */
function identityOf(raw: Buffer | undefined): string[] {
  const [head = ''] = (raw?.toString('latin1', 0, HEAD_BYTES) ?? '').split(/(?:^|\n)\r?\n/, 1);
  const unfolded = head.replace(/\r?\n[ \t]/g, ' ');
  return IDENTIFYING.map((name) => new RegExp(`^${name}:(.*)`, 'im').exec(unfolded)?.[1]?.replace(/\s/g, '') ?? '');
}

/** The id of a message just put in a folder. A server without UIDPLUS does not tell, so it is looked for there. */
async function arrivedAs(
  session: ImapSession,
  told: Partial<Pick<MailboxObject, 'uidValidity'>> & { destination: string; uid?: number | undefined },
  head: Buffer | undefined,
): Promise<string> {
  const { destination: path, uidValidity, uid } = told;
  if (uid && uidValidity) return idOf({ path, uidValidity }, uid);
  const mailbox = await session.open(path, 'read');
  const uids = (await session.search({ deleted: false })).slice(-50);
  const newest = await fetchReadable(session, uids, { headers: IDENTIFYING });
  const wanted = identityOf(head);
  // A Message-ID may be missing or used twice, and a server may rewrite the other headers.
  const found =
    newest.find(({ headers }) => identityOf(headers).join() === wanted.join()) ??
    newest.find(({ headers }) => wanted[0] && identityOf(headers)[0] === wanted[0]);
  if (!found)
    throw badResponse(session.connection.endpoint, `took the message into ${path}, but does not show it there`);
  return idOf(mailbox, found.uid);
}

export async function append(
  session: ImapSession,
  folder: string,
  content: ByteSource,
  flags: string[],
): Promise<string> {
  const told = await upload(session, await neededPath(session, folder), content, flags);
  return arrivedAs(session, told, await content.bytes(0, HEAD_BYTES));
}

/** Moves messages out of the open folder. */
export async function transfer(session: ImapSession, uids: Uids, path: string): Promise<CopyResponseObject> {
  const atomic = session.has('MOVE');
  const told = await session.write(session.client[atomic ? 'messageMove' : 'messageCopy'](String(uids), path, BY_UID));
  if (!atomic) await expunge(session, uids);
  return told;
}

export async function move(session: ImapSession, id: string, folder: string): Promise<string> {
  const path = await neededPath(session, folder);
  const { mailbox, message } = await findMessage(session, id, 'write', { headers: IDENTIFYING });
  if (mailbox.path === path) {
    // All Mail shows the inbox's messages too.
    if (showsArchive(session, folder)) await store(session, message.uid, [], ['\\Inbox'], true);
    return id;
  }
  const told = await transfer(session, message.uid, path);
  return arrivedAs(session, { ...told, uid: told.uidMap?.get(message.uid) }, message.headers);
}

export async function purge(session: ImapSession, id: string): Promise<void> {
  // Anywhere but in the trash, Gmail's EXPUNGE only takes a label off.
  const doomed = session.isGmail ? await move(session, id, 'trash') : id;
  await expunge(session, (await findMessage(session, doomed, 'write')).message.uid);
}
