import type { FetchMessageObject, FetchQueryObject } from 'imapflow';
import type { PosthornError } from '../../../core/plugin-entry.js';
import type { ImapSession } from './imap-client.js';

// After this many refusals and no success, the fault is taken to be the server's.
const MAX_REFUSALS = 24;
const CONTENTS = ['internalDate', 'headers', 'source', 'bodyStructure', 'bodyParts'] as const;

function merged(earlier: FetchMessageObject | undefined, row: FetchMessageObject): FetchMessageObject {
  const bodyParts = earlier?.bodyParts && row.bodyParts && new Map([...earlier.bodyParts, ...row.bodyParts]);
  return { ...earlier, ...row, ...(bodyParts && { bodyParts }) };
}

const isWhole = (row: FetchMessageObject | undefined, query: FetchQueryObject): boolean =>
  row !== undefined && CONTENTS.every((item) => !query[item] || row[item] !== undefined);

const highestFirst = (one: FetchMessageObject, other: FetchMessageObject): number => other.uid - one.uid;

/** Fetches these messages of the open folder, highest UID first. Imapflow's `fetchOne` would keep every other row too. */
export async function fetchMany(
  session: ImapSession,
  uids: readonly number[],
  query: FetchQueryObject,
): Promise<FetchMessageObject[]> {
  if (uids.length === 0) return [];
  const { client, disconnects } = session;
  const folder = client.mailbox && `${client.mailbox.uidValidity} ${client.mailbox.path}`;
  const refusal = uids.map((uid) => disconnects.refusalOf(`${uid} ${folder}`)).find(Boolean);
  if (refusal) throw refusal;
  const wanted = new Set(uids);
  // A server may split a message over rows, and add rows about others whose marks have just changed.
  const byUid = new Map<number, FetchMessageObject>();
  let last: FetchMessageObject | undefined;
  try {
    for await (const row of client.fetch(uids.join(','), { uid: true, ...query }, { uid: true })) {
      // Of a message's rows, only one may have its UID.
      last = last?.seq === row.seq && !(last.uid && row.uid) ? merged(last, row) : row;
      if (wanted.has(last.uid)) byUid.set(last.uid, merged(byUid.get(last.uid), last));
    }
  } catch (error) {
    // Dovecot answers in the order of UIDs, and ends the row at which it failed early.
    const failed = uids.toSorted((one, other) => one - other).find((uid) => !isWhole(byUid.get(uid), query));
    if (failed && client.byeReason?.startsWith('FETCH failed'))
      disconnects.note(`${failed} ${folder}`, client.byeReason);
    throw error;
  }
  return uids.flatMap((uid) => byUid.get(uid) ?? []).sort(highestFirst);
}

/** The refusal of a FETCH, if one damaged message could be its cause. Any other error is thrown. */
function messageRefusal(session: ImapSession, error: unknown): PosthornError {
  const refusal = session.refusalOf(error);
  if (!refusal) throw error;
  const isAccounts = refusal.affects === 'account' || /^(?:auth-failed|rate-limited)$/.test(refusal.code);
  if (isAccounts && refusal.code !== 'unavailable') throw error;
  return refusal;
}

/** Whether the server returns another message of the open folder, which shows that the fault lies with the refused ones. */
export async function servesOthers(session: ImapSession, refused: readonly number[]): Promise<boolean> {
  const other = (await session.search({ all: true })).find((uid) => !refused.includes(uid));
  if (other === undefined) return false;
  return fetchMany(session, [other], { headers: ['message-id'] }).then(
    () => true,
    (error: unknown) => !messageRefusal(session, error),
  );
}

/**
 * As {@link fetchMany}, but a message that the server refuses is left out, with a warning. One damaged message makes a
 * server refuse the whole FETCH, so it is found by halving.
 */
export async function fetchReadable(
  session: ImapSession,
  uids: readonly number[],
  query: FetchQueryObject,
): Promise<FetchMessageObject[]> {
  const rows: FetchMessageObject[] = [];
  const refused: number[] = [];
  const refusals: PosthornError[] = [];
  async function fetchOrHalve(some: readonly number[]): Promise<void> {
    try {
      rows.push(...(await fetchMany(session, some, query)));
    } catch (error) {
      refusals.push(messageRefusal(session, error));
      if (refusals.length === MAX_REFUSALS && rows.length === 0 && !(await servesOthers(session, refused))) throw error;
      if (some.length === 1) return void refused.push(...some);
      await fetchOrHalve(some.slice(0, some.length >> 1));
      await fetchOrHalve(some.slice(some.length >> 1));
    }
  }
  await fetchOrHalve(uids);

  const [first] = refusals;
  const { mailbox } = session.client;
  if (first && rows.length === 0 && refused.length > 0) {
    const isLoneDamaged = mailbox && mailbox.exists === 1 && !first.retryable;
    if (!isLoneDamaged && !(await servesOthers(session, refused))) throw first;
  }
  // Once more, now that the server is known to work: the refusal may have been a passing one.
  for (const uid of refused) {
    try {
      rows.push(...(await fetchMany(session, [uid], query)));
    } catch (error) {
      const { message } = messageRefusal(session, error);
      session.warn(
        { folder: mailbox ? mailbox.path : '', uid, error: message },
        'left out a message that cannot be read',
      );
    }
  }
  return rows.sort(highestFirst);
}
