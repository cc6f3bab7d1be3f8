import type { SearchObject } from 'imapflow';
import type { BackendQuery } from '../../../core/plugin-entry.js';
import type { Words } from '../connection/matching.js';
import { NOT_FILED, showsArchive } from './folders.js';
import type { ImapSession } from './imap-client.js';
import { allOf, parseSearch } from './native.js';

const DAY_MS = 86_400_000;
const WORDS = ['from', 'to', 'subject', 'text'] as const;

/** What a search found, and the words that are still to be matched because the server would not search for them. */
export interface Candidates {
  uids: number[];
  unmatched?: Words;
}

function criteriaOf(session: ImapSession, query: BackendQuery): SearchObject[] {
  const { folder, from, to, subject, text, unread, flagged, after, before, native } = query;
  const search = showsArchive(session, folder) ? `${native ? `(${native}) ` : ''}${NOT_FILED}` : native;
  // IMAP compares whole days in an unknown zone, so it is asked for more and the rest is sifted out here.
  const terms: (SearchObject | '' | false | undefined)[] = [
    { deleted: false },
    from && { from },
    to && { or: [{ to }, { cc: to }, { bcc: to }] },
    subject && { subject },
    text && { text },
    unread !== undefined && { seen: !unread },
    flagged !== undefined && { flagged },
    after && after.getTime() > DAY_MS && { since: new Date(after.getTime() - DAY_MS) },
    before && before.getTime() < Date.now() && { before: new Date(before.getTime() + DAY_MS) },
    search && (session.isGmail ? { gmraw: search } : parseSearch(search)),
  ];
  return terms.filter((term) => typeof term === 'object');
}

/**
 * Searches the open folder, up to a UID. If the server refuses, it is asked again without the words that are not ASCII,
 * which Exchange does not take, and then without any words.
 */
export async function searchFolder(session: ImapSession, query: BackendQuery, upTo?: number): Promise<Candidates> {
  const asked = { ...query };
  let unmatched: Words | undefined;
  for (;;) {
    const range = upTo ? [{ uid: `1:${upTo}` }] : [];
    try {
      return { uids: await session.search(allOf([...criteriaOf(session, asked), ...range])), unmatched };
    } catch (error) {
      const words = WORDS.filter((key) => asked[key]);
      if (words.length === 0 || session.refusalOf(error)?.code !== 'rejected') throw error;
      const notAscii = words.filter((key) => /\P{ASCII}/u.test(asked[key] ?? ''));
      for (const key of notAscii.length > 0 ? notAscii : words) {
        unmatched = { ...unmatched, [key]: asked[key] };
        asked[key] = undefined;
      }
    }
  }
}
