import { z } from 'zod';
import type { BackendQuery, MailState, MailSummary, OperationContext, Page } from '../../../core/plugin-entry.js';
import { requireRead } from '../scopes.js';
import { COST, fetchJson, path } from './api.js';
import { readAll } from './batch.js';
import { findLocation, isOwnLabel, type Label, listLabels } from './labels.js';
import {
  fetchThread,
  headerBlock,
  headersRead,
  listIds,
  type Message,
  messageSchema,
  stateOf,
  stateRead,
  summaryOf,
} from './message.js';
import { type GmailList, pageOfIds } from './paging.js';
import { searchOf } from './query.js';
import { snippetText } from './snippet.js';

// Gmail receives messages of up to 50 MB, and base64 adds a third.
export const MAX_RESPONSE_BYTES = 128 * 1024 * 1024;

const SUMMARY_HEADERS = 'From To Cc Bcc Reply-To Subject Date Message-ID In-Reply-To References'.split(' ');
const HIDDEN_IN_THREADS = ['DRAFT', 'TRASH', 'SPAM'];

const rawSchema = messageSchema.extend({ raw: z.string() });

/** The labels, if any of these messages has one whose name must be looked up. */
const labelsFor = async (context: OperationContext, messages: readonly Message[]): Promise<Label[]> =>
  messages.some(({ labelIds }) => labelIds.some(isOwnLabel)) ? listLabels(context) : [];

export async function list(query: BackendQuery, context: OperationContext): Promise<Page<MailSummary>> {
  const { after, before } = query;
  const location = await findLocation(context, query.folder);
  const search = searchOf(query, location);
  if (search.q) requireRead(context, 'a search');
  if (query.preview) requireRead(context, 'previews');
  const selected: GmailList = {
    async request(paging) {
      const { messages, nextPageToken } = await listIds(context, { ...search, ...paging });
      return { listed: messages.map(({ id }) => ({ id, messageId: id })), nextPageToken };
    },
    dateOf: async (id) => (await readAll(context, [stateRead(id)], messageSchema))[0]?.internalDate,
  };
  const page = await pageOfIds(selected, query);
  const reads = page.ids.map((id) => headersRead(id, SUMMARY_HEADERS));
  const messages = await readAll(context, reads, messageSchema);
  const labels = location.labels ?? (await labelsFor(context, messages));
  const items = await Promise.all(
    messages.map(async (message) => ({
      ...(await summaryOf(message, labels)),
      ...(query.preview && { preview: snippetText(message.snippet) }),
    })),
  );
  const inRange = ({ receivedAt }: MailSummary): boolean =>
    !receivedAt || !((after && receivedAt < after) || (before && receivedAt >= before));
  return { items: items.filter(inRange), cursor: page.cursorAfter(messages.at(-1)?.internalDate) };
}

/** The thread of a message, less its other drafts, trash and spam. */
export async function conversation(id: string, context: OperationContext): Promise<MailSummary[]> {
  const asked = await fetchJson(context, headersRead(id, SUMMARY_HEADERS), messageSchema);
  const thread = await fetchThread(context, asked.threadId ?? asked.id, SUMMARY_HEADERS);
  const shown = thread.filter(
    (message) => message.id === asked.id || !message.labelIds.some((label) => HIDDEN_IN_THREADS.includes(label)),
  );
  // Google does not say whether a thread lists its trashed messages and drafts.
  const messages = shown.some((message) => message.id === asked.id) ? shown : [...shown, asked];
  const labels = await labelsFor(context, messages);
  return Promise.all(messages.map((message) => summaryOf(message, labels)));
}

export async function get(
  id: string,
  part: 'headers' | 'whole',
  context: OperationContext,
): Promise<MailState & { raw: Buffer }> {
  if (part === 'whole') requireRead(context, "a message's body");
  const whole = { url: path`/messages/${id}`, query: { format: 'raw' }, maxBytes: MAX_RESPONSE_BYTES };
  const message = await (part === 'whole'
    ? fetchJson(context, { ...whole, cost: COST.getContent }, rawSchema)
    : fetchJson(context, headersRead(id, []), messageSchema));
  const labels = await labelsFor(context, [message]);
  const raw =
    'raw' in message && typeof message.raw === 'string' ? Buffer.from(message.raw, 'base64url') : headerBlock(message);
  return { ...stateOf(message, labels), raw };
}
