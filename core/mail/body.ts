import { isAscii } from 'node:buffer';
import { detectExtension, detectMimeType } from 'nodemailer/lib/mime-funcs';
import * as quotedPrintable from 'nodemailer/lib/qp';
import { ByteSource } from '../content/byte-source.js';
import type { FileValue } from '../content/fields.js';
import { filenameParameter, headerLine, nameParameter } from './header-text.js';
import type { OutgoingMail } from './outgoing.js';
import { base64Segment, base64Text, type Segment, verbatimSegment } from './segments.js';

type Attachment = NonNullable<OutgoingMail['attachments']>[number];

/** A MIME entity: its Content-* headers, a blank line and its body. */
type Part = Segment[];

type EncodedFile = Attachment & { encoding: '7bit' | '8bit' | 'base64' };

/** What a message's body is made of. */
export interface Body extends Pick<OutgoingMail, 'text' | 'html'> {
  alternatives: readonly FileValue[];
  attachments: readonly EncodedFile[];
}

const MAX_REPORT_BYTES = 1024 * 1024;

/** RFC 2045 §6.4 forbids base64 for message/*, apart from RFC 6532's global types. A report is 7bit (RFC 3464 §2.1). */
async function encodingOf(attachment: Attachment): Promise<EncodedFile['encoding']> {
  const { contentType } = describeAttachment(attachment, 0);
  if (!/^message\/(?!global)/i.test(contentType)) return 'base64';
  if (/^message\/rfc822/i.test(contentType) || attachment.content.size > MAX_REPORT_BYTES) return '8bit';
  return isAscii(await attachment.content.bytes()) ? '7bit' : '8bit';
}

/** An event is a version of the body, and also a file for programs that show no invitation. */
async function invitation(
  event: NonNullable<OutgoingMail['icalEvent']>,
): Promise<{ version: FileValue; file: FileValue }> {
  // RFC 5545 §3.1 asks for CRLF, and RFC 6047 §2.4 for the same method in the header as in the calendar.
  const calendar = (await event.content.bytes()).toString('latin1').replace(/\r?\n/g, '\r\n');
  const method = event.method ?? /^METHOD:([a-z-]{1,40})/im.exec(calendar)?.[1] ?? 'PUBLISH';
  const content = new ByteSource(Buffer.from(calendar, 'latin1'));
  return {
    version: { content, contentType: `text/calendar; charset=utf-8; method=${method.toUpperCase()}` },
    file: { content, contentType: 'application/ics', filename: event.filename || 'invite.ics' },
  };
}

/** Reads the few files whose headers depend on their content. */
export async function planBody({
  text,
  html,
  icalEvent,
  alternatives = [],
  attachments = [],
}: OutgoingMail): Promise<Body> {
  const event = icalEvent && (await invitation(icalEvent));
  const files: EncodedFile[] = [];
  for (const file of event ? [...attachments, event.file] : attachments)
    files.push({ ...file, encoding: await encodingOf(file) });
  return { text, html, alternatives: event ? [...alternatives, event.version] : alternatives, attachments: files };
}

/**
 * The message's body, as mixed(alternative(text, related(html, images), other versions), files), less the levels that it
 * does not need.
 */
export function bodyOf({ text, html, alternatives, attachments }: Body, boundary: string): Segment[] {
  const multipart = (type: string, parts: Part[], parameters = ''): Part => {
    if (parts.length === 1) return parts.flat();
    // "=_" occurs in neither base64 nor quoted-printable (RFC 2045 §6.7).
    const delimiter = `=_${type.charAt(0)}${boundary}`;
    const header = headerLine('Content-Type', `multipart/${type};${parameters} boundary="${delimiter}"`);
    return [header, ...parts.flatMap((part) => [`\r\n--${delimiter}\r\n`, ...part]), `\r\n--${delimiter}--\r\n`];
  };
  // Gmail gives every attachment a Content-ID, and some programs hide a related part that the HTML does not show.
  const isImage = ({ cid, contentDisposition }: Attachment): boolean =>
    Boolean(cid && html && (contentDisposition !== 'attachment' || html.includes(cid)));
  const files = attachments.map((attachment, index) => ({
    part: filePart(attachment, index),
    inHtml: isImage(attachment),
  }));
  const partsOf = (inHtml: boolean): Part[] => files.filter((file) => file.inHtml === inHtml).map(({ part }) => part);

  const versions = text || !html ? [textPart('plain', text ?? '')] : [];
  if (html) versions.push(multipart('related', [textPart('html', html), ...partsOf(true)], ' type="text/html";'));
  versions.push(...alternatives.map(alternativePart));
  return multipart('mixed', [multipart('alternative', versions), ...partsOf(false)]);
}

/** Relays strip white space from a line's end and break long lines, and a line like our delimiters would end the part. */
const survivesRelays = (line: string): boolean =>
  line.length < 998 && !line.endsWith(' ') && !line.endsWith('\t') && !line.startsWith('--=_');

function textPart(subtype: 'plain' | 'html', text: string): Part {
  const lines = text.replace(/\r\n?|\n/g, '\r\n');
  const part = (encoding: string, body: string): Part => [
    `Content-Type: text/${subtype}; charset=utf-8\r\nContent-Transfer-Encoding: ${encoding}\r\n\r\n${body}`,
  ];
  if (/^[\t\r\n -~]*$/.test(lines) && lines.split('\r\n').every(survivesRelays)) return part('7bit', lines);
  const bytes = Buffer.from(lines);
  if (bytes.length > lines.length * 1.2) return part('base64', base64Text(bytes));
  return part('quoted-printable', quotedPrintable.wrap(quotedPrintable.encode(bytes), 76));
}

function alternativePart({ content, filename, contentType = detectMimeType(filename || 'txt') }: FileValue): Part {
  const charset = /^text\//i.test(contentType) && !/;\s*charset=/i.test(contentType) ? '; charset=utf-8' : '';
  const type = headerLine('Content-Type', contentType + charset);
  return [`${type}Content-Transfer-Encoding: base64\r\n\r\n`, base64Segment(content)];
}

/** An attachment's file name and media type, each filled in from the other. */
export function describeAttachment(
  { filename, contentType }: Attachment,
  index: number,
): { filename: string; contentType: string } {
  return {
    filename: filename || `attachment-${index + 1}.${detectExtension(contentType ?? false)}`,
    contentType: contentType ?? detectMimeType(filename ?? false),
  };
}

function filePart(attachment: EncodedFile, index: number): Part {
  const { content, cid, encoding, contentDisposition = cid ? 'inline' : 'attachment' } = attachment;
  const { filename, contentType } = describeAttachment(attachment, index);
  const headers = [
    headerLine('Content-Type', `${contentType}; ${nameParameter(filename)}`),
    headerLine('Content-Disposition', `${contentDisposition}; ${filenameParameter(filename)}`),
    cid ? headerLine('Content-ID', `<${cid}>`) : '',
    headerLine('Content-Transfer-Encoding', encoding),
  ];
  return [`${headers.join('')}\r\n`, encoding === 'base64' ? base64Segment(content) : verbatimSegment(content)];
}
