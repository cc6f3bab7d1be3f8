import type { MailboxObject } from 'imapflow';
import { z } from 'zod';
import { type MailChange, type MailChanges, PosthornError } from '../../../core/plugin-entry.js';
import { cursorExpired, foreignCursor, readCursor, writeCursor } from '../connection/cursor.js';
import { allMailPath, NOT_FILED, neededPath, pathsToSearch, showsArchive } from './folders.js';
import type { ImapSession } from './imap-client.js';
import { KEYWORD } from './message-actions.js';
import { idOf } from './messages.js';

// UIDs are kept as the steps between them, which pack into almost nothing.
const steps = (uids: readonly number[]): number[] => uids.map((uid, index) => uid - (uids[index - 1] ?? 0));
const uidSet = z.array(z.int()).transform((list) => {
  let uid = 0;
  return new Set(list.map((step) => (uid += step)));
});
const snapshot = z.strictObject({
  path: z.string(),
  validity: z.string(),
  modseq: z
    .string()
    .regex(/^\d{1,20}$/)
    .optional(),
  all: uidSet,
  unread: uidSet,
  flagged: uidSet,
  // Only where there is no modseq, and not in older cursors.
  labels: z.array(z.tuple([z.string(), uidSet])).optional(),
});

async function followedPath(session: ImapSession, folder: string): Promise<string> {
  if (folder.toLowerCase() !== 'all') return neededPath(session, folder);
  const [path] = await pathsToSearch(session, folder);
  if (path && path === allMailPath(session)) return path;
  throw new PosthornError('unsupported', 'This IMAP server reports changes one folder at a time', {
    hint: 'Name a folder in place of all.',
  });
}

/** The messages that have each keyword, which SELECT's FLAGS names (RFC 9051 §7.3.5). */
async function labelsIn(session: ImapSession, { flags }: MailboxObject): Promise<Map<string, number[]>> {
  const labels = new Map<string, number[]>();
  for (const keyword of [...(flags ?? [])].filter((flag) => KEYWORD.test(flag))) {
    const uids = await session.search({ keyword }).catch((error: unknown) => {
      if (session.refusalOf(error)?.code !== 'rejected') throw error;
      return [];
    });
    if (uids.length > 0) labels.set(keyword, uids);
  }
  return labels;
}

/** The messages that have gained or lost a keyword. */
function relabelled(before: ReadonlyMap<string, Set<number>>, now: ReadonlyMap<string, number[]>): number[] {
  return [...new Set([...before.keys(), ...now.keys()])].flatMap((keyword) => {
    const [had, has] = [before.get(keyword) ?? new Set<number>(), new Set(now.get(keyword))];
    return [...had, ...has].filter((uid) => had.has(uid) !== has.has(uid));
  });
}

/** Whether anything has changed since the cursor. With CONDSTORE, opening the folder tells. It leaves the folder open. */
export async function hasChanged(session: ImapSession, folder: string, cursor: string): Promise<boolean> {
  const { path, validity, modseq, all } = readCursor(cursor, snapshot);
  if (modseq) {
    const { uidValidity, highestModseq, exists } = await session.open(path, 'read');
    if (String(uidValidity) === validity && String(highestModseq) === modseq && exists === all.size) return false;
  }
  return (await changesSince(session, folder, cursor)).changes.length > 0;
}

/** Compares the folder with the picture of it that the cursor holds. It leaves the folder open. */
export async function changesSince(
  session: ImapSession,
  folder: string,
  cursor: string | undefined,
): Promise<MailChanges> {
  const before = cursor === undefined ? undefined : readCursor(cursor, snapshot);
  const path = await followedPath(session, folder);
  if (before && before.path !== path) throw foreignCursor();
  const mailbox = await session.open(path, 'read');
  const validity = String(mailbox.uidValidity);
  if (before && before.validity !== validity) throw cursorExpired();
  // Taken before the searches, so that a change between them is reported twice and not never.
  const modseq = mailbox.noModseq ? undefined : mailbox.highestModseq?.toString();
  const all = await session.search({ deleted: false, ...(showsArchive(session, folder) && { gmraw: NOT_FILED }) });
  const unread = await session.search({ seen: false });
  const flagged = await session.search({ flagged: true });
  const labels = modseq ? undefined : await labelsIn(session, mailbox);
  const next = writeCursor({
    path,
    validity,
    modseq,
    all: steps(all),
    unread: steps(unread),
    flagged: steps(flagged),
    labels: labels && [...labels].map(([keyword, uids]) => [keyword, steps(uids)]),
  });
  if (!before) return { changes: [], cursor: next, more: false };

  // CONDSTORE (RFC 7162) also tells of keywords.
  const touched = new Set(
    modseq && before.modseq && modseq !== before.modseq
      ? await session.search({ modseq: BigInt(before.modseq) + 1n })
      : [],
  );
  if (labels && before.labels) for (const uid of relabelled(new Map(before.labels), labels)) touched.add(uid);
  const now = { all: new Set(all), unread: new Set(unread), flagged: new Set(flagged) };
  const isUpdated = (uid: number): boolean =>
    touched.has(uid) ||
    now.unread.has(uid) !== before.unread.has(uid) ||
    now.flagged.has(uid) !== before.flagged.has(uid);
  const report = (type: MailChange['type'], uids: number[]): MailChange[] =>
    uids.map((uid) => ({ type, id: idOf(mailbox, uid) }));
  const changes = [
    ...report(
      'removed',
      [...before.all].filter((uid) => !now.all.has(uid)),
    ),
    ...report(
      'updated',
      all.filter((uid) => before.all.has(uid) && isUpdated(uid)),
    ),
    ...report(
      'added',
      all.filter((uid) => !before.all.has(uid)),
    ),
  ];
  return { changes, cursor: next, more: false };
}
