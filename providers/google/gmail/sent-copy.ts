import {
  type Confirmation,
  hasErrorCode,
  type MailReceipt,
  type OperationContext,
} from '../../../core/plugin-entry.js';
import { ID_HEADER } from '../../mailserver/vendor.js';
import { READ, READ_HEADERS } from '../scopes.js';
import { BATCH_SIZE, readAll } from './batch.js';
import { headerOf, headersRead, listIds, type Message, messageSchema } from './message.js';
import { quoted } from './query.js';

/** Gmail replaces a Message-ID, but keeps an X- header in the Sent copy. */

/** How far our clock may be from Google's. */
export const CLOCK_SKEW_MS = 5 * 60_000;
const MAX_PAGES = 40;

interface SentQuery {
  id: string;
  at: number;
  to?: string | undefined;
  accepted: string[];
}

/** Looks through Sent for a stamp, which no search can match. A miss proves nothing, since the index lags. */
export const findStamped = (context: OperationContext, wanted: SentQuery): Promise<Confirmation<MailReceipt>> =>
  findInSent(context, wanted.accepted, async () => {
    if (context.hasScope(...READ) === false) return searchSent(context, wanted);
    const after = `after:${Math.floor((wanted.at - CLOCK_SKEW_MS) / 1000)}`;
    return searchSent(context, wanted, wanted.to ? `${after} to:${quoted(wanted.to)}` : after).catch(
      (error: unknown) => {
        // The metadata scope blocks `q` even beside a wider one.
        if (hasErrorCode(error, 'scope-missing')) return searchSent(context, wanted);
        throw error;
      },
    );
  });

async function searchSent(context: OperationContext, wanted: SentQuery, q?: string): Promise<Message | undefined> {
  const earliest = wanted.at - CLOCK_SKEW_MS;
  let pageToken: string | undefined;
  for (let pages = 0; pages < MAX_PAGES; pages++) {
    const query = { labelIds: 'SENT', includeSpamTrash: true, q, maxResults: BATCH_SIZE, pageToken };
    const page = await listIds(context, query);
    const reads = page.messages.map(({ id }) => headersRead(id, [ID_HEADER, 'Message-ID']));
    const messages = await readAll(context, reads, messageSchema);
    const found = messages.find(({ payload }) => headerOf(payload, ID_HEADER) === wanted.id);
    pageToken = page.nextPageToken;
    if (found || !pageToken || messages.some(({ internalDate = earliest }) => internalDate < earliest)) return found;
  }
  return undefined;
}

export function sentAs({ id, threadId, payload }: Message, accepted: string[]): Confirmation<MailReceipt> {
  const messageId = headerOf(payload, 'Message-ID');
  return { state: 'sent', output: { id, threadId, messageId, accepted, rejected: [] } };
}

/** Runs a search for a sent copy, if the scopes allow one. */
export async function findInSent(
  context: OperationContext,
  accepted: string[],
  search: () => Promise<Message | undefined>,
): Promise<Confirmation<MailReceipt>> {
  if (context.hasScope(...READ_HEADERS) === false) return { state: 'unknown', final: true };
  try {
    const copy = await search();
    return copy ? sentAs(copy, accepted) : { state: 'unknown' };
  } catch (error) {
    if (hasErrorCode(error, 'scope-missing')) return { state: 'unknown', final: true };
    throw error;
  }
}
