import { compileSearch, mentions, type Term, type Test } from '../../harness/index.js';
import { type Person, textOf } from '../exchange/content.js';
import type { Item } from '../exchange/mailbox.js';
import { tenantId, tenantOf } from '../identity/tenants.js';
import { fail } from './errors.js';
import type { Model, Property } from './filter.js';

/** Inline files do not count. */
export function hasAttachments({ content }: Item): boolean {
  return content.attachments.some(({ isInline }) => !isInline);
}

const text = (of: (item: Item) => string | undefined): Property<Item> => ({
  sample: '',
  of: (item) => of(item) ?? null,
});
const flag = (of: (item: Item) => boolean): Property<Item> => ({ sample: true, of });
const time = (of: (item: Item) => Date): Property<Item> => ({ sample: new Date(0), of });

export const messageModel: Model<Item> = {
  properties: new Map(
    Object.entries({
      subject: text(({ content }) => content.subject),
      'body/content': text(({ content }) => textOf(content)),
      'from/emailaddress/address': text(({ content }) => content.from?.address),
      'from/emailaddress/name': text(({ content }) => content.from?.name),
      'sender/emailaddress/address': text(({ content }) => content.from?.address),
      internetmessageid: text(({ content }) => content.messageId),
      importance: text(({ content }) => content.importance),
      conversationid: text((item) => item.conversationId),
      parentfolderid: text((item) => item.folder.id),
      'flag/flagstatus': text(({ marks }) => marks.flagStatus),
      isread: flag(({ marks }) => marks.isRead),
      isdraft: flag(({ stage }) => stage === 'draft'),
      hasattachments: flag(hasAttachments),
      receiveddatetime: time((item) => item.receivedAt),
      createddatetime: time((item) => item.receivedAt),
      lastmodifieddatetime: time((item) => item.modifiedAt),
      sentdatetime: time(({ content }) => content.date),
    }),
  ),
  // Recipients cannot be filtered, only searched.
  collections: new Map([['categories', ({ marks }: Item) => marks.categories]]),
};

/** A colleague's address is stored as a directory name, which is what `eq` is then compared with. */
export const modelWithoutColleagues: Model<Item> = {
  ...messageModel,
  properties: new Map(messageModel.properties).set('from/emailaddress/address', {
    ...text(({ content }) => content.from?.address),
    stored: ({ content: { from } }) =>
      from && tenantOf(from.address) === tenantId ? `/O=EXCHANGELABS/CN=${from.address}` : (from?.address ?? null),
  }),
};

const named = (...people: (Person | undefined)[]): string[] =>
  people.flatMap((one) => (one ? [one.name, one.address] : []));
const textFields = new Map(
  Object.entries<(item: Item) => readonly string[]>({
    '': ({ content }) => [content.subject, textOf(content), ...named(content.from)],
    subject: ({ content }) => [content.subject],
    body: ({ content }) => [textOf(content)],
    from: ({ content }) => named(content.from),
    to: ({ content }) => named(...content.to),
    cc: ({ content }) => named(...content.cc),
    bcc: ({ content }) => named(...content.bcc),
    recipients: ({ content }) => named(...content.to, ...content.cc, ...content.bcc),
    participants: ({ content }) => named(content.from, ...content.to, ...content.cc, ...content.bcc),
    attachment: ({ content }) => content.attachments.map(({ name }) => name),
    category: ({ marks }) => marks.categories,
    importance: ({ content }) => [content.importance],
    hasattachment: (item) => [String(hasAttachments(item))],
    hasattachments: (item) => [String(hasAttachments(item))],
    kind: () => ['email'],
  }),
);

const dayOf = (ms: number): number => Math.floor(ms / 86_400_000);

/** KQL compares days, whatever time of day it is given. */
function dayTest({ operator, value }: Term): Test<Date> {
  const [first = 0, last = first] = value.split('..').map((date) => {
    const iso = date.replace(/^(\d\d)\/(\d\d)\/(\d{4})$/, '$3-$1-$2');
    const ms = /^\d{4}-\d\d-\d\d(?:t|$)/.test(iso) ? Date.parse(iso.slice(0, 10)) : Number.NaN;
    return Number.isNaN(ms) ? fail('BadRequest', `'${date}' is not a date.`) : dayOf(ms);
  });
  const from = operator.startsWith('<') ? Number.NEGATIVE_INFINITY : first + Number(operator === '>');
  const to = operator.startsWith('>') ? Number.POSITIVE_INFINITY : last - Number(operator === '<');
  return (date) => dayOf(date.getTime()) >= from && dayOf(date.getTime()) <= to;
}

function compileTerm(term: Term): Test<Item> {
  if (term.field === 'received' || term.field === 'sent') {
    const test = dayTest(term);
    return (item) => test(term.field === 'sent' ? item.content.date : item.receivedAt);
  }
  const texts = textFields.get(term.field) ?? fail('BadRequest', `'${term.field}' cannot be searched.`);
  return (item) => mentions(term.value.replace(/\*$/, ''), ...texts(item));
}

/** `$search` is KQL inside double quotes, in which a quote or backslash has a backslash before it. */
export function compileMessageSearch(quoted: string): Test<Item> {
  const kql = /^"((?:[^"\\]|\\["\\])+)"$/s.exec(quoted)?.[1];
  return kql ? compileSearch(kql.replace(/\\(.)/g, '$1'), compileTerm) : fail('BadRequest', 'Syntax error in $search.');
}
