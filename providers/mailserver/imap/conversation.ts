import type { MailboxObject, SearchObject } from 'imapflow';
import { type MailSummary, PosthornError } from '../../../core/plugin-entry.js';
import { fetchReadable } from './fetch.js';
import { pathOf } from './folders.js';
import type { ImapSession } from './imap-client.js';
import { type Found, findMessage } from './messages.js';
import { SUMMARY, summaryOf } from './summaries.js';

const MAX_MESSAGES = 1000;
const MAX_LINKS = 5000;
const REFERENCES_FOLLOWED = 50;
// Each is sent three times, and a command should stay under 8,192 bytes (RFC 7162 §4).
const LINKS_AT_ONCE = 10;
const SEARCHABLE = /^<[!-~]{1,240}>$/;
const ROWS_AT_ONCE = 500;

/** The Message-IDs that tie a message to others. Of a long chain, the first and the last ones will do. */
const linksOf = ({ messageId = '', inReplyTo = '', references }: MailSummary): string[] =>
  [messageId, inReplyTo, references[0] ?? '', ...references.slice(-REFERENCES_FOLLOWED)].filter((id) =>
    SEARCHABLE.test(id),
  );

// Without the brackets, which some mailers leave out and some servers do not index.
const mentioning = (links: readonly string[]): SearchObject[] =>
  links.flatMap((link) =>
    ['message-id', 'in-reply-to', 'references'].map((name) => ({ header: { [name]: link.slice(1, -1) } })),
  );

/** The members of a thread that have been found so far. */
class Thread {
  readonly members: MailSummary[] = [];
  readonly links = new Set<string>();
  readonly #folderOf = new Map<string, string>();
  readonly #threadId: string | undefined;
  /** Gmail's threads span its folders, and are those that its API and its own pages show. */
  readonly #followsLinks: boolean;

  constructor(threadId: string | undefined, isGmail: boolean) {
    this.#threadId = threadId;
    this.#followsLinks = !(isGmail && threadId);
  }

  /** A search matches substrings, so what it finds may not belong. */
  has(summary: MailSummary): boolean {
    const isInThread = this.#threadId !== undefined && summary.threadId === this.#threadId;
    return isInThread || linksOf(summary).some((link) => this.links.has(link));
  }

  add(summary: MailSummary, { mailbox, message }: Found): void {
    for (const link of this.#followsLinks ? linksOf(summary) : []) this.links.add(link);
    // Gmail shows one message in several folders, and mail to oneself is both in the inbox and in Sent.
    const { id, messageId = id, subject, from } = summary;
    const identity = (!this.#followsLinks && message.emailId) || JSON.stringify([messageId, subject, from?.address]);
    if ((this.#folderOf.get(identity) ?? mailbox.path) !== mailbox.path) return;
    this.#folderOf.set(identity, mailbox.path);
    this.members.push(summary);
    if (this.members.length > MAX_MESSAGES || this.links.size > MAX_LINKS) {
      throw new PosthornError(
        'too-large',
        `The conversation has over ${MAX_MESSAGES} messages or ${MAX_LINKS} references`,
      );
    }
  }
}

/** A folder, and how far it has been searched. */
interface Place {
  path: string;
  /** How many of the thread's links have been looked for. It is missing until the first search. */
  searched?: number;
  taken: Set<number>;
}

async function candidates(session: ImapSession, links: string[], threadId: string | undefined): Promise<Set<number>> {
  const uids = new Set(threadId ? await session.search({ threadId, deleted: false }) : []);
  for (let at = 0; at < links.length; at += LINKS_AT_ONCE) {
    const or = mentioning(links.slice(at, at + LINKS_AT_ONCE));
    for (const uid of await session.search({ or, deleted: false })) uids.add(uid);
  }
  return uids;
}

async function take(
  session: ImapSession,
  mailbox: MailboxObject,
  uids: number[],
  place: Place,
  thread: Thread,
): Promise<void> {
  for (let at = 0; at < uids.length; at += ROWS_AT_ONCE) {
    for (const message of (await fetchReadable(session, uids.slice(at, at + ROWS_AT_ONCE), SUMMARY)).reverse()) {
      const summary = await summaryOf({ mailbox, message });
      if (!thread.has(summary)) continue;
      place.taken.add(message.uid);
      thread.add(summary, { mailbox, message });
    }
  }
}

/**
 * A message's thread in its own folder, the inbox, Sent and the archive: what the server gives the same thread id, and
 * what references tie to it. THREAD (RFC 5256) is not used, since it sees one folder and joins strangers by subject.
 */
export async function conversation(session: ImapSession, id: string): Promise<MailSummary[]> {
  const found = await findMessage(session, id, 'read', SUMMARY);
  const first = await summaryOf(found);
  const thread = new Thread(first.threadId, session.isGmail);
  thread.add(first, found);
  const places: Place[] = [{ path: found.mailbox.path, taken: new Set([found.message.uid]) }];
  for (const role of ['inbox', 'sent', 'archive']) {
    const path = await pathOf(session, role);
    if (path !== undefined && path !== found.mailbox.path) places.push({ path, taken: new Set() });
  }
  const isBehind = ({ searched }: Place): boolean => searched !== thread.links.size;
  for (let place = places.find(isBehind); place; place = places.find(isBehind)) {
    const { path, searched, taken } = place;
    const links = [...thread.links].slice(searched);
    place.searched = thread.links.size;
    const mailbox = await session.open(path, 'read');
    if (mailbox.exists === 0) continue;
    const uids = await candidates(session, links, searched === undefined ? first.threadId : undefined);
    await take(
      session,
      mailbox,
      [...uids].filter((uid) => !taken.has(uid)),
      place,
      thread,
    );
  }
  return thread.members;
}
