import { containedHtml } from './contained-html.js';
import { carriedOver, shown } from './forwards.js';
import { escapeHtml, htmlAsText, textAsHtml } from './html.js';
import type { MailMessage } from './incoming.js';
import type { MimeFile } from './mime/message.js';
import type { OutgoingMail } from './outgoing.js';
import { oneLine } from './thread.js';

type Attachments = NonNullable<OutgoingMail['attachments']>;

// `overflow` keeps oversized text from being drawn over the reply.
const QUOTE_STYLE = 'margin:0 0 0 .8ex;border-left:1px solid #ccc;padding-left:1ex;overflow:auto';
const LINE_BREAK = /\r\n|[\n\v\f\r\x85\u2028\u2029]/;

function attribution({ from, date, receivedAt }: MailMessage): string {
  const author = (from && oneLine(shown([from])).replace(/\s+/g, ' ')) || 'someone';
  const time = (date ?? receivedAt)?.toUTCString();
  return time ? `On ${time}, ${author} wrote:` : `${author} wrote:`;
}

const quotedText = (text: string): string =>
  text
    .trimEnd()
    .split(LINE_BREAK)
    .map((line) => (line === '' || line.startsWith('>') ? `>${line}` : `> ${line}`))
    .join('\n');

/** RFC 2392 has a `cid:` URL percent-encoded, and many senders leave it as it is. */
const percentDecoded = (text: string): string =>
  text.replace(/%([2-7][\da-f])/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));

/** The original's HTML and the images that it shows. An image gets another id if a file of the reply has its own. */
async function quotedHtml(
  original: MailMessage,
  files: readonly MimeFile[],
  own: Attachments,
): Promise<{ html: string; images: Attachments }> {
  const byCid = new Map(files.map((file) => [file.attachment.cid, file]));
  const taken = new Set(own.map(({ cid }) => cid));
  const images = new Map<MimeFile, Attachments[number]>();
  function mapCid(reference: string): string | undefined {
    const file = byCid.get(reference) ?? byCid.get(percentDecoded(reference));
    if (!file) return undefined;
    if (!images.has(file)) {
      let cid = /^[\w.@$+=-]{1,300}$/.exec(file.attachment.cid ?? '')?.[0];
      for (let count = taken.size; !cid || taken.has(cid); count++) cid = `quoted-${count}@posthorn.invalid`;
      taken.add(cid);
      images.set(file, { ...carriedOver(file), cid, contentDisposition: 'inline' });
    }
    return images.get(file)?.cid;
  }
  const html = original.html && (await containedHtml(original.html, mapCid));
  return html ? { html, images: [...images.values()] } : { html: textAsHtml(original.plainText ?? ''), images: [] };
}

/** The reply with the original below it. It has HTML if either of them has, and always text. */
export async function withQuote(
  reply: OutgoingMail,
  original: MailMessage,
  files: readonly MimeFile[],
): Promise<OutgoingMail> {
  const heading = attribution(original);
  const words = (reply.text ?? (reply.html ? await htmlAsText(reply.html) : '')).trimEnd();
  const text = `${words}\n\n${heading}\n${quotedText(original.plainText ?? '')}\n`;
  if (!reply.html && !original.html) return { ...reply, text };
  const { attachments = [], html: own = textAsHtml(words) } = reply;
  const { html, images } = await quotedHtml(original, files, attachments);
  const quote = `<br><div>${escapeHtml(heading)}</div><blockquote type="cite" style="${QUOTE_STYLE}">${html}</blockquote>`;
  const end = /<\/body>\s*(?:<\/html>\s*)?$/i.exec(own)?.index ?? own.length;
  return { ...reply, text, html: own.slice(0, end) + quote + own.slice(end), attachments: [...attachments, ...images] };
}
