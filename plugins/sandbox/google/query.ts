import {
  compileSearch,
  mailboxesOf,
  mentions,
  type ParsedMail,
  stripTags,
  type Term,
  type Test,
} from '../harness/index.js';
import { type Call, pageSizeOf } from './api.js';
import { invalid } from './errors.js';
import type { Mailbox, Message } from './mailbox.js';
import { needContent } from './payload.js';

const day = 86_400_000;
const spans: Record<string, number> = { h: day / 24, d: day, m: 30 * day, y: 365 * day };

/** Epoch seconds, or a date, which means midnight PST. */
function timeOf(value: string): number {
  if (/^\d+$/.test(value)) return Number(value) * 1000;
  const [year = 0, month = 0, date = 0] = value.split(/[/-]/).map(Number);
  return Date.UTC(year, month - 1, date, 8);
}

const ago = (value: string): number => Date.now() - Number.parseInt(value, 10) * (spans[value.slice(-1)] ?? Number.NaN);
const people = (list: ParsedMail['to']): string[] => mailboxesOf(list).flatMap(({ name, address }) => [name, address]);
const senderOf = ({ from }: ParsedMail): string[] => people(from && [from]);
const namesOf = (mail: ParsedMail): (string | null)[] => mail.attachments.map(({ filename }) => filename);

function compileTerm(box: Mailbox, { field, operator, value }: Term): Test<Message> {
  const who = value === 'me' ? box.address : value;
  switch (operator === ':' ? field : '') {
    case 'from':
      return ({ parsed }) => mentions(who, ...senderOf(parsed));
    case 'to':
      return ({ parsed }) => mentions(who, ...people(parsed.to), ...people(parsed.cc), ...people(parsed.bcc));
    case 'cc':
      return ({ parsed }) => mentions(who, ...people(parsed.cc));
    case 'bcc':
      return ({ parsed }) => mentions(who, ...people(parsed.bcc));
    case 'subject':
      return ({ parsed }) => mentions(value, parsed.subject);
    case 'filename':
      return ({ parsed }) => mentions(value, ...namesOf(parsed));
    case 'has':
      return ({ parsed }) => value === 'attachment' && parsed.attachments.length > 0;
    case 'rfc822msgid':
      return ({ parsed }) => [value, `<${value}>`].includes(parsed.messageId?.toLowerCase() ?? '');
    case 'after':
    case 'newer':
      return ({ internalDate }) => internalDate >= timeOf(value);
    case 'before':
    case 'older':
      return ({ internalDate }) => internalDate < timeOf(value);
    case 'newer_than':
      return ({ internalDate }) => internalDate >= ago(value);
    case 'older_than':
      return ({ internalDate }) => internalDate < ago(value);
    case 'is':
    case 'in':
    case 'label': {
      if (value === 'anywhere') return () => true;
      if (value === 'read') return ({ labelIds }) => !labelIds.has('UNREAD');
      const slug = (name: string): string =>
        name
          .toLowerCase()
          .replace(/[ /]/g, '-')
          .replace(/^drafts$/, 'draft');
      return ({ labelIds }) => [...labelIds].some((id) => slug(box.labels.get(id) ?? '') === slug(value));
    }
    default: {
      // An operator that Gmail does not know is text, which is why `q` cannot find an X- header.
      const text = field ? `${field}${operator}${value}` : value;
      return ({ parsed }) =>
        mentions(
          text,
          parsed.subject,
          parsed.text ?? stripTags(parsed.html ?? ''),
          ...senderOf(parsed),
          ...people(parsed.to),
          ...namesOf(parsed),
        );
    }
  }
}

/** The messages that a list call selects, newest first. */
export function search(call: Call, candidates: Iterable<Message>): Message[] {
  const { box, query } = call;
  const q = query.get('q') ?? '';
  if (q) needContent(call, "the 'q' parameter");
  const labelIds = query.getAll('labelIds');
  for (const id of labelIds) if (!box.labels.has(id)) invalid(`Invalid label: ${id}`);
  let everywhere = query.get('includeSpamTrash') === 'true';
  const test = compileSearch(q, (term) => {
    everywhere ||= term.field === 'in' && ['anywhere', 'spam', 'trash'].includes(term.value);
    return compileTerm(box, term);
  });
  return [...candidates]
    .filter((message) => message.indexed() && labelIds.every((id) => message.labelIds.has(id)))
    .filter(
      (message) => (everywhere || !(message.labelIds.has('SPAM') || message.labelIds.has('TRASH'))) && test(message),
    )
    .sort((a, b) => (positionOf(a) < positionOf(b) ? 1 : -1));
}

const positionOf = (message: Message): string =>
  `${String(message.internalDate + 1e14).padStart(15, '0')}${message.id}`;

/** One page under `key`. A token names a position, so that new mail does not shift later pages, or else an offset. */
export function page(
  { gmail, query }: Call,
  key: string,
  found: Message[],
  show: (message: Message) => unknown,
): unknown {
  const byOffset = gmail.quirks.offsetPageTokens;
  const token = query.get('pageToken');
  if (token && !(byOffset ? /^\d+$/ : /^\d{15}[\da-f]{16}$/).test(token)) invalid('Invalid pageToken');
  const rest = byOffset
    ? found.slice(Number(token))
    : found.filter((message) => !token || positionOf(message) <= token);
  const size = pageSizeOf(query);
  const next = rest[size];
  return {
    [key]: rest.length > 0 ? rest.slice(0, size).map(show) : undefined,
    nextPageToken: next && (byOffset ? String(Number(token) + size) : positionOf(next)),
    resultSizeEstimate: found.length,
  };
}
