import { decodeWords } from 'postal-mime';
import {
  headersOf,
  mailboxesOf,
  parameterOf,
  randomId,
  refuse,
  splitMime,
  splitMultipart,
  stripTags,
} from '../harness/index.js';
import { type Call, unlessEmpty } from './api.js';
import { apiError, invalid } from './errors.js';
import { type Message, summaryOf } from './mailbox.js';

interface Header {
  name: string;
  value: string;
}

interface Part {
  partId: string;
  mimeType: string;
  filename: string;
  headers: Header[];
  content: Buffer;
  parts: Part[];
}

const maxDepth = 50;
const unhex = (text: string, marked: RegExp): Buffer =>
  Buffer.from(
    text.replace(marked, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16))),
    'latin1',
  );

function decodeTransfer(body: Buffer, encoding: string | undefined): Buffer {
  if (encoding === 'base64') return Buffer.from(body.toString('latin1'), 'base64');
  if (encoding !== 'quoted-printable') return body;
  return unhex(body.toString('latin1').replace(/=[ \t]*\r?\n/g, ''), /=([\da-f]{2})/gi);
}

/** RFC 2231's extended and continued forms, or encoded words. */
function nameIn(value: string | undefined, name: string): string {
  // Gmail does not read the extended form in quotation marks, which RFC 2231 does not allow.
  if (new RegExp(`\\b${name}\\*=\\s*"`, 'i').test(value ?? '')) return '';
  let joined = parameterOf(value, `${name}\\*`) ?? '';
  for (let index = 0; ; index++) {
    const piece = parameterOf(value, `${name}\\*${index}\\*?`);
    if (piece === undefined) break;
    joined += piece;
  }
  const [, charset, encoded] = /^([\w-]*)'[\w-]*'(.*)$/.exec(joined) ?? [];
  if (encoded === undefined) return decodeWords(joined || (parameterOf(value, name) ?? ''));
  return decodeWords(`=?${charset || 'utf-8'}?B?${unhex(encoded, /%([\da-f]{2})/gi).toString('base64')}?=`);
}

function partOf(raw: Buffer, partId: string, depth: number, defaultType = 'text/plain'): Part {
  const headers = headersOf(raw);
  const field = (name: string): string | undefined => headers.find((entry) => entry.name.toLowerCase() === name)?.value;
  const type = field('content-type');
  const mimeType = type?.replace(/;.*/s, '').trim().toLowerCase() || defaultType;
  const boundary = mimeType.startsWith('multipart/') && depth < maxDepth ? parameterOf(type, 'boundary') : undefined;
  const { body } = splitMime(raw);
  const filename = nameIn(field('content-disposition'), 'filename') || nameIn(type, 'name');
  // Gmail takes an unnamed enclosed message or report apart, and gives no content for the part itself.
  const opened = mimeType.startsWith('message/') && filename === '' && depth < maxDepth;
  const children = boundary ? splitMultipart(body, boundary).parts : opened ? [body] : [];
  // RFC 2046 §5.1.5.
  const childType = mimeType === 'multipart/digest' ? 'message/rfc822' : 'text/plain';
  return {
    partId,
    mimeType,
    filename,
    headers,
    content:
      boundary || opened ? Buffer.alloc(0) : decodeTransfer(body, field('content-transfer-encoding')?.toLowerCase()),
    parts: children.map((child, index) =>
      partOf(child, partId ? `${partId}.${index}` : `${index}`, depth + 1, childType),
    ),
  };
}

function encode({ gmail }: Call, bytes: Buffer): string {
  const text = bytes.toString('base64url');
  return gmail.quirks.padBase64 ? text.padEnd(Math.ceil(text.length / 4) * 4, '=') : text;
}

function renderPart(call: Call, { content, parts, ...part }: Part): Record<string, unknown> {
  const size = content.length;
  const separate = size > 0 && (part.filename !== '' || !part.mimeType.startsWith('text/'));
  const salt = call.gmail.quirks.attachmentIdsVary ? randomId() : '';
  const attachmentId = Buffer.from(`part:${part.partId}:${salt}`).toString('base64url');
  const body = separate ? { attachmentId, size } : { size, data: encode(call, content) || undefined };
  return { ...part, body, parts: unlessEmpty(parts.map((child) => renderPart(call, child))) };
}

function topHeaders({ gmail }: Call, { raw, parsed }: Message): Header[] {
  const lists = new Map([
    ['from', parsed.from && [parsed.from]],
    ['to', parsed.to],
    ['cc', parsed.cc],
    ['bcc', parsed.bcc],
  ]);
  return headersOf(raw).map(({ name, value }) => {
    if (!gmail.quirks.decodeHeaders || !value.includes('=?')) return { name, value };
    const list = lists.get(name.toLowerCase());
    if (!list) return { name, value: name.toLowerCase() === 'subject' ? decodeWords(value) : value };
    const written = mailboxesOf(list).map((box) =>
      box.name ? `"${box.name.replace(/["\\]/g, '\\$&')}" <${box.address}>` : box.address,
    );
    return { name, value: written.join(', ') };
  });
}

export function needContent(call: Call, what: string): void {
  if (call.metadataOnly) refuse(apiError('forbidden', 403, `Metadata scope doesn't allow ${what}`));
}

const entities: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;', "'": '&#39;' };
const characters = new Map(
  [...Object.entries(entities), [' ', '&nbsp;']].map(([character, entity]) => [entity, character]),
);

const shownText = (html: string): string =>
  stripTags(html.slice(0, 50_000).replace(/<(style|script|title)\b.*?(?:<\/\1>|$)/gis, '')).replace(
    /&#?\w+;/g,
    (entity) => characters.get(entity) ?? entity,
  );

export function snippetOf({ parsed }: Message): string {
  const text = (parsed.text ?? shownText(parsed.html ?? '')).slice(0, 2000).replace(/\s+/g, ' ').trim();
  return [...text]
    .slice(0, 200)
    .map((character) => entities[character] ?? character)
    .join('');
}

/** A message in the `format` that the call asks for. */
export function render(call: Call, message: Message): Record<string, unknown> {
  const format = call.query.get('format')?.toLowerCase() ?? 'full';
  const minimal = {
    ...summaryOf(message),
    labelIds: unlessEmpty([...message.labelIds]),
    snippet: snippetOf(message),
    sizeEstimate: message.raw.length,
    historyId: String(message.historyId),
    internalDate: String(message.internalDate),
  };
  if (format === 'minimal') return minimal;
  if (format === 'metadata') {
    const wanted = call.query.getAll('metadataHeaders').map((name) => name.toLowerCase());
    const headers = topHeaders(call, message).filter(
      ({ name }) => wanted.length === 0 || wanted.includes(name.toLowerCase()),
    );
    const type = message.parsed.headers.find(({ key }) => key === 'content-type')?.value ?? 'text/plain';
    return { ...minimal, payload: { mimeType: type.replace(/;.*/s, '').toLowerCase(), headers: unlessEmpty(headers) } };
  }
  if (format !== 'raw' && format !== 'full') invalid(`Invalid value at 'format': "${format}"`);
  needContent(call, `format ${format.toUpperCase()}`);
  if (format === 'raw') return { ...minimal, raw: encode(call, message.raw) };
  return {
    ...minimal,
    payload: renderPart(call, { ...partOf(message.raw, '', 0), headers: topHeaders(call, message) }),
  };
}

export function renderAttachment(call: Call, message: Message, id: string): { size: number; data: string } {
  const path =
    /^part:([\d.]*):/.exec(Buffer.from(id, 'base64url').toString())?.[1] ?? invalid('Invalid attachment token');
  let part = partOf(message.raw, '', 0);
  for (const index of path.split('.').filter(Boolean))
    part = part.parts[Number(index)] ?? invalid('Invalid attachment token');
  return { size: part.content.length, data: encode(call, part.content) };
}
