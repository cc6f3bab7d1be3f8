import { ByteSource } from '../content/byte-source.js';
import type { Address } from './address.js';
import { textAsHtml } from './html.js';
import type { MailMessage } from './incoming.js';
import type { MimeFile } from './mime/message.js';
import type { OutgoingMail } from './outgoing.js';
import { inThread, oneLine } from './thread.js';

const MAX_PARAMETERS = 20;

export const shown = (addresses: readonly Address[]): string =>
  addresses.map(({ name, address }) => (name ? `${name} <${address}>` : address)).join(', ');

/** The part's Content-Type with its parameters, such as `charset` and `method`. The composer writes the name anew. */
function contentTypeOf({ attachment: { contentType }, parameters }: MimeFile): string | undefined {
  if (!/^[\w.+-]{1,127}\/[\w.+-]{1,127}$/.test(contentType)) return undefined;
  const kept = [...parameters]
    .filter(([name, value]) => !/^(?:name|boundary)(?:\*|$)/.test(name) && /^[ -~]{1,400}$/.test(value))
    .slice(0, MAX_PARAMETERS)
    .map(([name, value]) => `${name}=${/^[\w.+%'-]+$/.test(value) ? value : `"${value.replace(/["\\]/g, '\\$&')}"`}`);
  return [contentType, ...kept].join('; ');
}

export function carriedOver(file: MimeFile): NonNullable<OutgoingMail['attachments']>[number] {
  const { filename, cid, inline, content } = file.attachment;
  return {
    filename: filename && oneLine(filename),
    contentType: contentTypeOf(file),
    cid: cid && /^[^\p{Cc}<>]{1,300}$/u.test(cid) ? cid : undefined,
    contentDisposition: inline ? 'inline' : 'attachment',
    content: new ByteSource(content),
  };
}

/** Mail programs show an invitation only if it is a version of the body. */
const isInvitation = ({ attachment, isAlternative }: MimeFile): boolean =>
  isAlternative && attachment.contentType === 'text/calendar' && !attachment.filename;

/** The original below the caller's own note, with all its files. */
export function forwardMessage(original: MailMessage, files: readonly MimeFile[], note: OutgoingMail): OutgoingMail {
  const facts = [
    ['From', shown(original.from ? [original.from] : [])],
    ['Date', original.date?.toUTCString()],
    ['Subject', original.subject],
    ['To', shown(original.to)],
    ['Cc', shown(original.cc)],
  ].flatMap(([name, value]) => (value ? [`${name}: ${oneLine(value)}`] : []));
  const heading = ['-------- Forwarded message --------', ...facts, '', ''].join('\n');
  // A text version without the note's words would hide them from those who read only text.
  const text =
    note.text || !note.html ? `${note.text ? `${note.text}\n\n` : ''}${heading}${original.plainText ?? ''}` : undefined;
  const html =
    note.html || original.html
      ? `${note.html || textAsHtml(note.text ?? '')}<br>${textAsHtml(heading)}${original.html ?? textAsHtml(original.text ?? '')}`
      : undefined;
  const thread = inThread(original, 'Fwd');
  const alternatives = [...(note.alternatives ?? []), ...files.filter(isInvitation).map(carriedOver)];
  return {
    ...note,
    ...thread,
    subject: note.subject || thread.subject,
    text,
    html,
    alternatives: alternatives.length > 0 ? alternatives : undefined,
    attachments: [...(note.attachments ?? []), ...files.filter((file) => !isInvitation(file)).map(carriedOver)],
  };
}
