import { ByteSource, PosthornError, parseMail } from '../../../core/plugin-entry.js';

const MAX_DEPTH = 64;
const MAX_HEADER_BYTES = 1024 * 1024;
const BARE_LF = /(?<!\r)\n/g;
const SEALED = /^(multipart\/(signed|encrypted|report)|application\/(x-)?pkcs7)/i;

/** A file of a message, which can be added to a draft by itself. */
export interface File {
  filename: string;
  contentType: string;
  cid?: string | undefined;
  inline: boolean;
  content: ByteSource;
}

/** A MIME entity as Latin-1, one character a byte, so that what is not changed is written back as it was. */
interface Entity {
  /** Up to and including the blank line. */
  head: string;
  body: string;
}

function entityOf(text: string): Entity {
  const blank = /^\r?\n|\n\r?\n/.exec(text);
  const end = blank ? blank.index + blank[0].length : text.length;
  return { head: text.slice(0, end), body: text.slice(end) };
}

const fieldsOf = ({ head }: Entity): string[] => head.trimEnd().split(/\r?\n(?![ \t])/);

function fieldOf(entity: Entity, name: string): string {
  const field = fieldsOf(entity).find((text) => text.split(':', 1)[0]?.trimEnd().toLowerCase() === name);
  return field?.slice(field.indexOf(':') + 1).trim() ?? '';
}

const crlf = (text: string): string => text.replace(BARE_LF, '\r\n');

/** The parts of a multipart entity, and a function that writes it with other parts (RFC 2046 §5.1.1). */
function split(entity: Entity, depth: number): { parts: string[]; join(parts: string[]): string } | undefined {
  const type = fieldOf(entity, 'content-type');
  const [, quoted, boundary = quoted] = /^multipart\/.*?;\s*boundary\s*=\s*(?:"([^"]+)"|([^\s;]+))/is.exec(type) ?? [];
  if (boundary === undefined || boundary.length > 998 || depth >= MAX_DEPTH) return undefined;
  const delimiter = new RegExp(`(?:^|\\n)--${boundary.replace(/\W/g, '\\$&')}(--)?[ \\t]*(\\r?)(?:\\n|$)`, 'g');
  const { head, body } = entity;
  const pieces: string[] = [];
  let [start, isClosed] = [0, false];
  for (const { 0: line, 1: close, 2: cr, index } of body.matchAll(delimiter)) {
    // Where lines end in LF, a CR before the delimiter is the last byte of a binary part.
    const ownsCr = body[index - 1] === '\r' && (cr === '\r' || head.endsWith('\r\n'));
    pieces.push(body.slice(start, ownsCr ? index - 1 : index));
    [start, isClosed] = [index + line.length, close !== undefined];
    if (isClosed) break;
  }
  const [preamble, ...parts] = isClosed ? pieces : [...pieces, body.slice(start)];
  if (parts.length === 0) return undefined;
  const opening = crlf(preamble ? `${head}${preamble}\n` : head);
  const ending = `--${boundary}--\r\n${isClosed ? crlf(body.slice(start)) : ''}`;
  return { parts, join: (kept) => opening + kept.map((part) => `--${boundary}\r\n${part}\r\n`).join('') + ending };
}

function entityWithCrlf(text: string, depth: number): string {
  if (text.search(BARE_LF) < 0) return text;
  const entity = entityOf(text);
  const multipart = split(entity, depth);
  if (multipart) return multipart.join(multipart.parts.map((part) => entityWithCrlf(part, depth + 1)));
  const { head, body } = entity;
  const type = fieldOf(entity, 'content-type');
  if (/^message\/rfc822/i.test(type) && depth < MAX_DEPTH) return crlf(head) + entityWithCrlf(body, depth + 1);
  // Some programs write a file's bytes as they are without calling that binary.
  const isBinary =
    /^binary/i.test(fieldOf(entity, 'content-transfer-encoding')) ||
    (!/^(text\/|message\/|multipart\/|$)/i.test(type) && /[^\t\n\r -~]/.test(body));
  return crlf(head) + (isBinary ? body : crlf(body));
}

/** Exchange misreads a quoted-printable soft break before a bare LF, so every line outside binary parts gets CRLF. */
export const withCrlf = (message: Buffer): Buffer =>
  Buffer.from(entityWithCrlf(message.toString('latin1'), 0), 'latin1');

export async function headOf(message: ByteSource): Promise<Buffer> {
  const start = await message.bytes(0, Math.min(message.size, MAX_HEADER_BYTES));
  return Buffer.from(entityOf(start.toString('latin1')).head, 'latin1');
}

/** The entity without its files, which are added to `files`; `undefined` if nothing is left of it. */
async function withoutFiles(text: string, files: File[], depth: number): Promise<string | undefined> {
  const entity = entityOf(text);
  const type = fieldOf(entity, 'content-type');
  // Exchange makes an invitation only of a part in MIME, and a signature holds only for the bytes that were signed.
  if (/^text\/calendar\b.*;\s*method\s*=/is.test(type) || SEALED.test(type)) return text;
  const multipart = split(entity, depth);
  if (multipart) {
    const kept: string[] = [];
    for (const part of multipart.parts) {
      const rest = await withoutFiles(part, files, depth + 1);
      if (rest !== undefined) kept.push(rest);
    }
    return kept.length > 0 ? multipart.join(kept) : undefined;
  }
  const disposition = fieldOf(entity, 'content-disposition');
  const isNamed = /;\s*(file)?name[*=\s]/i.test(`${type} ${disposition}`);
  if (/^(text\/|multipart\/|$)/i.test(type) && !isNamed && !/^attachment/i.test(disposition)) return text;
  const { attachments } = await parseMail(Buffer.from(text, 'latin1'));
  for (const { filename, contentType, cid, content } of attachments) {
    files.push({
      filename: filename || `attachment-${files.length + 1}`,
      contentType,
      cid,
      // Outlook hides an inline file, so only one that the HTML can show is inline.
      inline: cid !== undefined && !/^attachment/i.test(disposition),
      content: new ByteSource(content),
    });
  }
  return attachments.length > 0 ? undefined : text;
}

/** Graph takes no large MIME, so the files are cut out of a raw message. Its other parts keep their bytes. */
export async function takeApart(source: ByteSource): Promise<{ content: ByteSource; files: File[] }> {
  const text = (await source.bytes()).toString('latin1');
  const message = entityOf(text);
  if (SEALED.test(fieldOf(message, 'content-type'))) {
    throw new PosthornError('too-large', 'A signed or encrypted message, or a report, must be under 3 MB for Graph', {
      hint: "Use an account with transport: 'smtp'.",
    });
  }
  const files: File[] = [];
  const describesBody = /^content-(type|transfer-encoding|disposition|description|id|length|md5)\s*:/i;
  const ownFields = fieldsOf(message).filter((field) => !describesBody.test(field));
  const rest = (await withoutFiles(text, files, 0)) ?? [...ownFields, 'Content-Type: text/plain', '', ''].join('\r\n');
  return { content: new ByteSource(Buffer.from(rest, 'latin1')), files };
}
