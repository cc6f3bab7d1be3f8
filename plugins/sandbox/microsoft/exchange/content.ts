import { randomBytes } from 'node:crypto';
import { bytesOf, mailboxesOf, type ParsedMail, parameterOf, stripTags } from '../../harness/index.js';

export interface Person {
  readonly name: string;
  readonly address: string;
}

export interface Attachment {
  readonly id: string;
  readonly name: string;
  readonly contentType: string;
  readonly contentId: string | undefined;
  readonly isInline: boolean;
  readonly bytes: Buffer;
}

export interface Header {
  readonly name: string;
  readonly value: string;
}

/** What a message says. Exchange keeps it as properties, and writes MIME from them. */
export interface Content {
  readonly messageId: string;
  readonly subject: string;
  readonly from: Person | undefined;
  readonly to: readonly Person[];
  readonly cc: readonly Person[];
  readonly bcc: readonly Person[];
  readonly replyTo: readonly Person[];
  readonly text: string | undefined;
  readonly html: string | undefined;
  readonly importance: string;
  readonly date: Date;
  /** Those that no other property stands for. */
  readonly headers: readonly Header[];
  readonly attachments: readonly Attachment[];
  /** The MIME that it came as, until it is edited. */
  readonly raw: Buffer | undefined;
}

/** With the characters that a client must percent-encode. */
export function newId(prefix: string): string {
  return `${prefix}${randomBytes(18).toString('base64')}/x+Q=`;
}

export function newMessageId(): string {
  return `<${randomBytes(18).toString('hex').toUpperCase()}@sandbox.prod.outlook.test>`;
}

export function emptyContent(): Content {
  return {
    messageId: newMessageId(),
    subject: '',
    from: undefined,
    to: [],
    cc: [],
    bcc: [],
    replyTo: [],
    text: undefined,
    html: undefined,
    importance: 'normal',
    date: new Date(),
    headers: [],
    attachments: [],
    raw: undefined,
  };
}

const properties = /^(?:message-id|subject|from|to|cc|bcc|reply-to|date|importance|mime-version|content-.*)$/;

/** The parser takes a comment after a group for one more recipient. */
function peopleOf(list: ParsedMail['to']): Person[] {
  return mailboxesOf(list?.filter((entry, index) => entry.group || entry.address || !list[index - 1]?.group));
}

/** The parser drops a type's parameters, and it is the method that makes a calendar an invitation. */
function calendarTypeIn(raw: Buffer): string {
  const [type] = /^content-type:\s*text\/calendar.*(?:\r?\n[ \t].*)*/im.exec(raw.toString('latin1')) ?? [];
  const method = parameterOf(type, 'method');
  return method ? `text/calendar; method=${method}` : 'text/calendar';
}

export function contentOf(raw: Buffer, parsed: ParsedMail): Content {
  const importance = parsed.headers.find(({ key }) => key === 'importance')?.value.toLowerCase() ?? '';
  return {
    messageId: parsed.messageId ?? newMessageId(),
    subject: parsed.subject ?? '',
    from: mailboxesOf(parsed.from && [parsed.from])[0],
    to: peopleOf(parsed.to),
    cc: peopleOf(parsed.cc),
    bcc: peopleOf(parsed.bcc),
    replyTo: peopleOf(parsed.replyTo),
    text: parsed.text,
    html: parsed.html,
    importance: ['low', 'high'].includes(importance) ? importance : 'normal',
    date: new Date(Date.parse(parsed.date ?? '') || Date.now()),
    headers: parsed.headers
      .filter(({ key }) => !properties.test(key))
      .map(({ originalKey, value }) => ({ name: originalKey, value })),
    attachments: parsed.attachments.map((file, index) => ({
      id: newId('AAMkAtt'),
      name: file.filename ?? `ATT${String(index + 1).padStart(5, '0')}`,
      contentType: file.mimeType === 'text/calendar' ? calendarTypeIn(raw) : file.mimeType,
      contentId: file.contentId?.replace(/^<|>$/g, ''),
      isInline: file.contentId !== undefined && (file.disposition === 'inline' || file.related === true),
      bytes: bytesOf(file.content),
    })),
    raw,
  };
}

const entities: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'", nbsp: ' ' };

/** What a reader would see of HTML. */
function visibleText(html: string): string {
  return stripTags(html.replace(/<(style|script|title)\b.*?(?:<\/\1>|$)/gis, '')).replace(
    /&(?:#(\d{1,6})|(amp|lt|gt|quot|apos|nbsp));/g,
    (_, code: string | undefined, name: string) => (code ? String.fromCodePoint(Number(code)) : (entities[name] ?? '')),
  );
}

export function textOf({ text, html }: Content): string {
  return text ?? visibleText(html ?? '');
}

export function isCustom({ name }: Header): boolean {
  return /^x-/i.test(name);
}

/** The Message-IDs of what this one replies to, oldest first. */
export function referencesOf({ headers }: Content): string[] {
  const idsIn = (field: string): string[] =>
    headers.find(({ name }) => name.toLowerCase() === field)?.value.match(/<[^<>]+>/g) ?? [];
  return [...new Set([...idsIn('references'), ...idsIn('in-reply-to')])];
}
