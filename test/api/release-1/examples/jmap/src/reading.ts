import {
  type BackendQuery,
  field,
  type MailState,
  type MailSummary,
  type OperationContext,
  type Page,
  PosthornError,
  parseMail,
  z,
} from 'posthorn';
import { getAll, invoke, mailboxId } from './methods.js';
import { sessionOf } from './session.js';

const PAGE_SIZE = 100;

const emailShape = {
  id: z.string(),
  blobId: z.string(),
  threadId: z.string(),
  keywords: z.record(z.string(), z.boolean()),
  receivedAt: field.date(),
  headers: z.array(z.object({ name: z.string(), value: z.string() })),
};
type Email = z.output<z.ZodObject<typeof emailShape>>;

const stateOf = ({ id, threadId, keywords, receivedAt }: Email): MailState => ({
  id,
  threadId,
  receivedAt,
  unread: !keywords.$seen,
  flagged: keywords.$flagged === true,
  labels: Object.keys(keywords).filter((keyword) => !keyword.startsWith('$')),
});

// The values are raw (RFC 8621 §4.1.2.1), so Posthorn's own parser reads them as it does any other mail.
const headOf = ({ headers }: Email): Buffer =>
  Buffer.from(`${headers.map(({ name, value }) => `${name}:${value}\r\n`).join('')}\r\n`);

// RFC 8620 §1.4 allows no fraction of zero, and servers keep whole seconds.
const utcDate = (date: Date | undefined): string | undefined =>
  date && new Date(Math.ceil(date.getTime() / 1000) * 1000).toISOString().replace('.000', '');

const keyword = (name: string, wanted: boolean): object => ({ [wanted ? 'hasKeyword' : 'notKeyword']: name });

async function filterOf(query: BackendQuery, context: OperationContext): Promise<object> {
  const { folder, from, to, subject, text, after, before, unread, flagged, native } = query;
  if (native !== undefined) throw new PosthornError('unsupported', 'JMAP has no search syntax for native');
  const inMailbox = folder === 'all' ? undefined : await mailboxId(context, folder);
  const conditions: object[] = [{ inMailbox, from, to, subject, text, after: utcDate(after), before: utcDate(before) }];
  if (unread !== undefined) conditions.push(keyword('$seen', !unread));
  if (flagged !== undefined) conditions.push(keyword('$flagged', flagged));
  return { operator: 'AND', conditions };
}

export async function list(query: BackendQuery, context: OperationContext): Promise<Page<MailSummary>> {
  const limit = Math.min(query.limit ?? PAGE_SIZE, PAGE_SIZE);
  const search = {
    filter: await filterOf(query, context),
    sort: [{ property: 'receivedAt', isAscending: false }],
    limit,
    // An anchor, unlike a position, stays put when new mail arrives between pages.
    ...(query.cursor !== undefined && { anchor: query.cursor, anchorOffset: 1 }),
  };
  const found = await invoke(
    context,
    'Email/query',
    search,
    z.object({ ids: z.array(z.string()), limit: z.int().nullish() }),
  );
  const emails = await getAll(context, 'Email', found.ids, emailShape);
  emails.sort((one, other) => found.ids.indexOf(one.id) - found.ids.indexOf(other.id));
  return {
    items: await Promise.all(emails.map(async (email) => ({ ...(await parseMail(headOf(email))), ...stateOf(email) }))),
    cursor: found.ids.length >= (found.limit ?? limit) ? found.ids.at(-1) : undefined,
  };
}

export async function get(
  id: string,
  part: 'headers' | 'whole',
  context: OperationContext,
): Promise<MailState & { raw: Buffer }> {
  const [email] = await getAll(context, 'Email', [id], emailShape);
  if (!email)
    throw new PosthornError('not-found', `There is no message "${id}"`, { hint: 'It may have been deleted.' });
  if (part === 'headers') return { ...stateOf(email), raw: headOf(email) };
  const variables = { blobId: email.blobId, name: 'message.eml', type: 'message/rfc822' };
  const { body } = await context.request({ url: (await sessionOf(context)).url('downloadUrl', variables) });
  return { ...stateOf(email), raw: body };
}
