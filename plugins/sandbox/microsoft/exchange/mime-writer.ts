import { type ParsedMail, parseMime, randomId } from '../../harness/index.js';
import type { Attachment, Content, Person } from './content.js';

/** Pieces are joined once, at the end, since an attachment may be 150 MB. */
type Entity = Buffer[];

/** RFC 2047, in words short enough for a line. */
function encoded(text: string): string {
  if (/^[ -~]{0,900}$/.test(text) && !text.includes('=?')) return text;
  const words = text.match(/.{1,11}/gsu) ?? [];
  return words.map((word) => `=?utf-8?B?${Buffer.from(word).toString('base64')}?=`).join('\r\n ');
}

function quoted(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}

export function addressField(people: readonly Person[]): string {
  const phrase = (name: string): string => (encoded(name) === name ? quoted(name) : encoded(name));
  return people.map(({ name, address }) => (name ? `${phrase(name)} <${address}>` : address)).join(',\r\n ');
}

function head(fields: readonly (readonly [name: string, value: string | undefined])[]): Buffer {
  return Buffer.from(fields.map(([name, value]) => (value ? `${name}: ${value}\r\n` : '')).join(''));
}

function base64Lines(bytes: Buffer): Buffer[] {
  const blockBytes = 57 * 1024;
  return Array.from({ length: Math.ceil(bytes.length / blockBytes) }, (_, index) => {
    const block = bytes.toString('base64', index * blockBytes, (index + 1) * blockBytes);
    return Buffer.from(block.replace(/.{1,76}/g, '$&\r\n'), 'latin1');
  });
}

function leaf(type: string, bytes: Buffer, fields: Parameters<typeof head>[0] = []): Entity {
  // RFC 2046 section 5.2.1 allows an attached message no encoding.
  const plain = type === 'message/rfc822';
  const own = head([['Content-Type', type], ['Content-Transfer-Encoding', plain ? '8bit' : 'base64'], ...fields]);
  return [own, Buffer.from('\r\n'), ...(plain ? [bytes] : base64Lines(bytes))];
}

function file({ name, contentType, contentId, isInline, bytes }: Attachment): Entity {
  const percent = (): string => Buffer.from(name).toString('hex').replace(/../g, '%$&');
  const filename = encoded(name) === name ? `filename=${quoted(name)}` : `filename*=utf-8''${percent()}`;
  return leaf(contentType, bytes, [
    ['Content-Disposition', `${isInline ? 'inline' : 'attachment'}; ${filename}`],
    ['Content-ID', contentId && `<${contentId}>`],
  ]);
}

function multipart(subtype: string, parts: readonly Entity[]): Entity {
  if (parts.length < 2) return parts[0] ?? leaf('text/plain', Buffer.alloc(0));
  const boundary = `_${randomId()}_`;
  return [
    head([['Content-Type', `multipart/${subtype}; boundary="${boundary}"`]]),
    ...parts.flatMap((part) => [Buffer.from(`\r\n--${boundary}\r\n`), ...part]),
    Buffer.from(`\r\n--${boundary}--\r\n`),
  ];
}

/** The header alone, with no field about the body. */
export function headOf(content: Content): Buffer {
  return head([
    ['From', content.from && addressField([content.from])],
    ['To', addressField(content.to)],
    ['CC', addressField(content.cc)],
    ['BCC', addressField(content.bcc)],
    ['Reply-To', addressField(content.replyTo)],
    ['Subject', encoded(content.subject)],
    ['Date', content.date.toUTCString().replace('GMT', '+0000')],
    ['Message-ID', content.messageId],
    ['Importance', content.importance === 'normal' ? undefined : content.importance],
    ...content.headers.map(({ name, value }) => [name, /[^ -~]/.test(value) ? encoded(value) : value] as const),
    ['MIME-Version', '1.0'],
  ]);
}

export function mimeOf(content: Content): Buffer {
  if (content.raw) return content.raw;
  const bodies = Object.entries({ plain: content.text, html: content.html }).flatMap(([subtype, text]) =>
    text === undefined ? [] : [leaf(`text/${subtype}; charset="utf-8"`, Buffer.from(text))],
  );
  const files = (inline: boolean): Entity[] => content.attachments.filter((one) => one.isInline === inline).map(file);
  const related = multipart('related', [multipart('alternative', bodies), ...files(true)]);
  return Buffer.concat([headOf(content), ...multipart('mixed', [related, ...files(false)])]);
}

/** What parsing `mimeOf(content)` would give, without decoding what was only just encoded. */
export async function parsedOf(content: Content): Promise<ParsedMail> {
  if (content.raw) return parseMime(content.raw);
  return {
    ...(await parseMime(headOf(content))),
    text: content.text,
    html: content.html,
    attachments: content.attachments.map(({ name, contentType, contentId, isInline, bytes }) => ({
      filename: name,
      mimeType: contentType.replace(/;.*/, ''),
      disposition: isInline ? 'inline' : 'attachment',
      contentId: contentId && `<${contentId}>`,
      content: bytes,
    })),
  };
}
