import { createHash } from 'node:crypto';
import { type ByteSource, type ComposeOptions, composeMail, type OutgoingMail } from '../../../core/plugin-entry.js';
import type { MessageFacts } from './failure.js';
import type { Identity } from './progress.js';

const FIRST_READ_BYTES = 16 * 1024;
const MAX_HEADER_BYTES = 2 * 1024 * 1024;

/** A message as each of its transactions sends it. */
export interface SmtpMessage extends MessageFacts {
  content: ByteSource;
  from: string | undefined;
  to: string[];
  messageId: string | undefined;
  /** Only a raw message, or one that encloses another, can hold bytes above 127. */
  use8BitMime: boolean;
  /** The same message with its Bcc, for Sent. */
  copy(): Promise<ByteSource>;
}

export const dateHeader = (time: number): string => new Date(time).toUTCString().replace('GMT', '+0000');

/** The same identity returns the same bytes. `own` is the account's address, and `added` replaces headers. */
export async function smtpMessage(
  message: OutgoingMail,
  own: string | undefined,
  identity: Identity,
  added: Readonly<Record<string, string>>,
): Promise<SmtpMessage> {
  const stamp = { ...added };
  const options: Omit<ComposeOptions, 'recipients'> = {
    from: own,
    seed: { id: identity.stamp, date: new Date(identity.date) },
    stamp,
  };
  const compose = (recipients: ComposeOptions['recipients']): ReturnType<typeof composeMail> =>
    composeMail(message, { ...options, recipients });
  let composed = await compose('envelope');
  let author = message.from?.address;
  if (message.raw) {
    // RFC 6409 §8.2 and §8.3 let a server add these. Many do not, and Gmail bounces mail that lacks them.
    const headers = await unfoldedHeaders(composed.content);
    const has = (name: string): boolean => new RegExp(`^${name}[ \\t]*:[ \\t]*\\S`, 'im').test(headers);
    if (!has('Date')) stamp.Date = dateHeader(identity.date);
    if (!has('Message-ID')) stamp['Message-ID'] = messageIdOf(identity, composed.envelope.from);
    if (!has('Date') || !has('Message-ID')) composed = await compose('envelope');
    author = /^from[ \t]*:(?:.*<)?[ \t]*([^\s<>]+)/im.exec(headers)?.[1];
  }
  const { content, envelope, attachments } = composed;
  return {
    content,
    from: envelope.from,
    to: envelope.to,
    messageId: stamp['Message-ID'] ?? composed.messageId,
    use8BitMime: message.raw !== undefined || attachments.some(({ contentType }) => /^message\//i.test(contentType)),
    choseSender: [envelope.from, author].some((sender) => sender && sender.toLowerCase() !== own?.toLowerCase()),
    copy: async () => (await compose('headers')).content,
  };
}

const messageIdOf = ({ stamp }: Identity, sender: string | undefined): string =>
  `<${createHash('sha256').update(stamp).digest('hex').slice(0, 32)}@${sender?.split('@').at(-1) ?? 'posthorn.invalid'}>`;

async function unfoldedHeaders(content: ByteSource): Promise<string> {
  const read = async (length: number): Promise<string[]> =>
    (await content.bytes(0, Math.min(length, content.size))).toString('latin1').split(/\n\r?\n/, 2);
  const first = await read(FIRST_READ_BYTES);
  const [block = ''] = first.length > 1 ? first : await read(MAX_HEADER_BYTES);
  return block.replace(/\r?\n(?=[ \t])/g, '');
}
