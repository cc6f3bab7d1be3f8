import type { Address, Email } from 'postal-mime';
import { decodeText } from '../../../core/plugin-entry.js';

export type ParsedMail = Email;

// Node 20 decodes Windows-1252's 0x80-0x9F as control characters.
const mended = (text: string | undefined): string | undefined =>
  text?.replace(
    /[\x80-\x9f]/g,
    (control) => decodeText(Buffer.from(control, 'latin1'), { encoding: 'windows-1252' }).text,
  );

const FILE_MARK = 'x-file-';
const MAX_DEPTH = 64;

/**
 * Postal-mime merges a named text part into the body, rewrites a calendar's line ends, and drops a multipart that has no
 * parts. The services do none of that, so such parts get a type that it reads as they would.
 */
function withFilesMarked(raw: Buffer, depth: number, defaultType = 'text/plain'): Buffer {
  const type = headerOf(raw, 'content-type') ?? defaultType;
  if (!/^multipart\//i.test(type)) {
    const isNamed = /;\s*(?:file)?name[*\d]*\s*=\s*(?!"")\S/i.test(
      `${type}${headerOf(raw, 'content-disposition') ?? ''}`,
    );
    const isFile = /^(?:text\/calendar|application\/ics)/i.test(type) || (isNamed && /^text\//i.test(type));
    return isFile ? withHeaders(raw, { 'Content-Type': FILE_MARK + type }) : raw;
  }
  const boundary = parameterOf(type, 'boundary');
  if (boundary === undefined || depth === MAX_DEPTH) return raw;
  const { body } = splitMime(raw);
  const { parts } = splitMultipart(body, boundary);
  if (parts.length === 0) return withHeaders(raw, { 'Content-Type': 'text/plain' });
  const childType = /^multipart\/digest/i.test(type) ? 'message/rfc822' : 'text/plain';
  const marked = parts.map((part) => withFilesMarked(part, depth + 1, childType));
  if (marked.every((part, index) => part === parts[index])) return raw;
  const pieces = marked.flatMap((part) => [Buffer.from(`\r\n--${boundary}\r\n`), part]);
  return Buffer.concat([raw.subarray(0, raw.length - body.length), ...pieces, Buffer.from(`\r\n--${boundary}--\r\n`)]);
}

export async function parseMime(raw: Buffer): Promise<ParsedMail> {
  const { default: PostalMime } = await import('postal-mime');
  const options = { forceRfc822Attachments: true, attachmentEncoding: 'arraybuffer' } as const;
  const marked = withFilesMarked(raw, 0);
  const mail = await PostalMime.parse(marked, options);
  const { headers, headerLines } =
    marked === raw ? mail : await PostalMime.parse(raw.subarray(0, raw.length - splitMime(raw).body.length));
  const attachments = mail.attachments.map((file) => ({ ...file, mimeType: file.mimeType.replace(FILE_MARK, '') }));
  return {
    ...mail,
    headers,
    headerLines,
    attachments,
    subject: mended(mail.subject),
    text: mended(mail.text),
    html: mended(mail.html),
  };
}

/** The mailboxes of an address header, with groups opened. */
export function mailboxesOf(list: readonly Address[] | undefined): { name: string; address: string }[] {
  const all = (list ?? []).flatMap((entry) => entry.group ?? [{ name: entry.name, address: entry.address ?? '' }]);
  // Postal-mime makes a mailbox with no address of a comment in or after a group.
  return list?.some(({ group }) => group) ? all.filter(({ address }) => address !== '') : all;
}

export function bytesOf(content: ArrayBuffer | Uint8Array | string): Buffer {
  if (typeof content === 'string') return Buffer.from(content);
  return Buffer.from(content instanceof Uint8Array ? content : new Uint8Array(content));
}

/** Splits a message or part at its first empty line. The fields are still folded, one character a byte. */
export function splitMime(raw: Buffer): { fields: string[]; body: Buffer } {
  let start = 0;
  for (;;) {
    const end = raw.indexOf(10, start);
    const blank = end === start || (end === start + 1 && raw[start] === 13);
    if (end < 0 || blank) {
      const head = raw.toString('latin1', 0, blank ? start : raw.length);
      return { fields: head.split(/\r?\n(?![ \t])/).filter(Boolean), body: raw.subarray(blank ? end + 1 : raw.length) };
    }
    start = end + 1;
  }
}

/** The unfolded header fields, with encoded words left as they are. */
export function headersOf(raw: Buffer): { name: string; value: string }[] {
  return splitMime(raw).fields.flatMap((field) => {
    const [, name, value = ''] = /^([!-9;-~]+)[ \t]*:(.*)$/s.exec(Buffer.from(field, 'latin1').toString()) ?? [];
    return name ? [{ name, value: value.replace(/\r?\n/g, '').trim() }] : [];
  });
}

export function headerOf(raw: Buffer, name: string): string | undefined {
  return headersOf(raw).find((field) => field.name.toLowerCase() === name.toLowerCase())?.value;
}

/** Replaces or adds header fields, and removes those given as null. Every other byte of the body is kept. */
export function withHeaders(raw: Buffer, changes: Readonly<Record<string, string | null>>): Buffer {
  const { fields, body } = splitMime(raw);
  const names = Object.keys(changes).map((name) => `${name.toLowerCase()}:`);
  const kept = fields.filter((field) => !names.some((name) => field.toLowerCase().startsWith(name)));
  const added = Object.entries(changes).flatMap(([name, value]) => (value === null ? [] : `${name}: ${value}\r\n`));
  const head = Buffer.from(kept.map((field) => `${field}\r\n`).join(''), 'latin1');
  return Buffer.concat([head, Buffer.from(`${added.join('')}\r\n`), body]);
}

/** A parameter of a header such as Content-Type. */
export function parameterOf(value: string | undefined, name: string): string | undefined {
  const found = new RegExp(`;\\s*${name}\\s*=\\s*(?:"((?:[^"\\\\]|\\\\.)*)"|([^;\\s]+))`, 'i').exec(value ?? '');
  return found?.[1]?.replace(/\\(.)/g, '$1') ?? found?.[2];
}

/** The parts of a multipart body, each with its header (RFC 2046 section 5.1.1). */
export function splitMultipart(body: Buffer, boundary: string): { parts: Buffer[]; closed: boolean } {
  const delimiter = `--${boundary}`;
  const parts: Buffer[] = [];
  let start = -1;
  for (let at = body.indexOf(delimiter); at >= 0; at = body.indexOf(delimiter, at + 1)) {
    if (at > 0 && body[at - 1] !== 10) continue;
    const lineEnd = body.indexOf(10, at);
    const rest = body.toString('latin1', at + delimiter.length, lineEnd < 0 ? body.length : lineEnd).trim();
    if (rest !== '' && rest !== '--') continue;
    if (start >= 0) parts.push(body.subarray(start, Math.max(start, at - (body[at - 2] === 13 ? 2 : 1))));
    if (rest === '--') return { parts, closed: true };
    start = lineEnd < 0 ? body.length : lineEnd + 1;
  }
  return { parts: start < 0 ? parts : [...parts, body.subarray(start)], closed: false };
}
