import { htmlAsText, textAsHtml } from '../html.js';
import type { MailAttachment, ParsedMail } from '../incoming.js';
import { readReport } from '../report/index.js';
import { charsetOf, decodeCharset, isLegacy } from './charsets.js';
import { charsetsIn } from './encoded-words.js';
import { unflow } from './flowed.js';
import { readHeaders } from './headers.js';
import { parameterText } from './parameters.js';
import { contentOf, fieldOf, type Part, readParts } from './parts.js';

/** An attachment, with what a forward needs beyond its public fields. */
export interface MimeFile {
  attachment: MailAttachment;
  /** Those of its Content-Type, as written. */
  parameters: ReadonlyMap<string, string>;
  /** It is one of the versions of the body, as an invitation is. */
  isAlternative: boolean;
}

export interface MimeMessage {
  mail: ParsedMail;
  files: MimeFile[];
}

interface Leaf {
  part: Part;
  /** The nearest multipart/alternative around it. */
  alternative: Part | undefined;
  isRelated: boolean;
}

function leavesOf(part: Part, alternative?: Part, isRelated = false): Leaf[] {
  if (part.children.length === 0) return [{ part, alternative, isRelated }];
  const { value } = part.type;
  return part.children.flatMap((child) =>
    leavesOf(child, value === 'multipart/alternative' ? part : alternative, isRelated || value === 'multipart/related'),
  );
}

/** The sender's own character set, as far as any label in the message gives it away. */
function fallbackCharset(root: Part, leaves: readonly Leaf[]): string | undefined {
  const ofParts = leaves.map(({ part }) => part.type.parameters.get('charset'));
  const ofWords = root.fields.flatMap(({ value }) => (value.includes('=?') ? charsetsIn(value).slice(0, 1) : []));
  return [...ofParts, ...ofWords].slice(0, 100).map(charsetOf).find(isLegacy);
}

/** RFC 2045 §5.2: a malformed type is plain text. So is a multipart whose delimiter never comes. */
const typeOf = ({ type }: Part): string | undefined =>
  /^(?!multipart\/)[^/]+\/[^/]+$/.test(type.value) ? type.value : undefined;

function textOf(part: Part, fallback: string | undefined): string {
  const { value, parameters } = part.type;
  const bytes = contentOf(part);
  const head = value === 'text/html' ? bytes.toString('latin1', 0, 2048) : '';
  const meta = charsetOf(/<meta[^<>]*charset\s*=\s*["']?([\w-]+)/i.exec(head)?.[1]);
  const label = parameters.get('charset');
  const text = (
    isLegacy(meta) ? decodeCharset(bytes, charsetOf(label) ? label : meta, meta) : decodeCharset(bytes, label, fallback)
  ).replaceAll('\r\n', '\n');
  const is = (name: string, wanted: string): boolean => parameters.get(name)?.toLowerCase() === wanted;
  return value === 'text/plain' && is('format', 'flowed') ? unflow(text, is('delsp', 'yes')) : text;
}

/** One stretch of the body: a part by itself, or all the versions in a multipart/alternative. */
interface Section {
  text: string[];
  html: string[];
}

/** Where some sections have only text and others only HTML, each is converted, so that neither body lacks one. */
async function joinBodies(sections: readonly Section[]): Promise<Pick<ParsedMail, 'text' | 'html' | 'plainText'>> {
  const has = (kind: keyof Section): boolean => sections.some((section) => section[kind].length > 0);
  const texts: string[] = [];
  for (const { text, html } of has('text') ? sections : []) {
    texts.push(text.length > 0 ? text.join('\n') : await htmlAsText(html.join('\n')));
  }
  const htmls = has('html')
    ? sections.flatMap(({ text, html }) => (html.length > 0 ? html : text.map(textAsHtml)))
    : [];
  const [text, html] = [texts.join('\n') || undefined, htmls.join('\n') || undefined];
  return { text, html, plainText: html && !text?.trim() ? await htmlAsText(html) : text };
}

/** Decodes a message's headers, bodies and files. */
export async function readMime(bytes: Buffer): Promise<MimeMessage> {
  const root = readParts(bytes);
  const leaves = leavesOf(root);
  const fallback = fallbackCharset(root, leaves);
  const files: MimeFile[] = [];
  const unnamed: Leaf[] = [];
  const named: Leaf[] = [];
  for (const leaf of leaves) {
    const { part, alternative, isRelated } = leaf;
    const filename =
      parameterText(part.disposition, 'filename', fallback) || parameterText(part.type, 'name', fallback);
    const type = typeOf(part);
    const disposition = part.disposition.value;
    if (/^text\/(?:plain|html)$/.test(type ?? (filename ? '' : 'text/plain')) && disposition !== 'attachment') {
      if (!filename || alternative || leaf === leaves[0]) (filename ? named : unnamed).push(leaf);
      if (!filename) continue;
    }
    const id = fieldOf(part.fields, 'content-id');
    const cid = id
      ? decodeCharset(Buffer.from(/<([^<>]*)>/.exec(id)?.[1] ?? id, 'latin1'), undefined, fallback)
      : undefined;
    const attachment = {
      filename: filename || undefined,
      contentType: type ?? 'application/octet-stream',
      cid,
      inline: disposition === 'inline' || (isRelated && cid !== undefined && disposition === ''),
      content: contentOf(part),
    };
    files.push({
      attachment,
      parameters: part.type.parameters,
      isAlternative: alternative?.children.includes(part) ?? false,
    });
  }

  // A few mailers give the body itself a name. It is then a file like any other, and the body too.
  const isBody = ({ part, alternative }: Leaf): boolean =>
    unnamed.length === 0 ||
    (alternative?.children.includes(part) === true &&
      unnamed.every((other) => other.part.type.value !== part.type.value));
  const bodies = new Set([...unnamed, ...named.filter(isBody)]);
  const sections = new Map<Part, Section>();
  for (const { part, alternative = part } of leaves.filter((leaf) => bodies.has(leaf))) {
    const section = sections.get(alternative) ?? { text: [], html: [] };
    sections.set(alternative, section);
    section[part.type.value === 'text/html' ? 'html' : 'text'].push(textOf(part, fallback));
  }
  const body = await joinBodies([...sections.values()]);
  const attachments = files.map(({ attachment }) => attachment);
  const mail = { ...readHeaders(root.fields, fallback), ...body, attachments };
  const report = readReport(mail);
  return { mail: report ? { ...mail, report } : mail, files };
}
