import { addressParser } from 'postal-mime';
import { type Address, withoutLoneComments } from '../address.js';
import type { MailHeaders, ParsedMail } from '../incoming.js';
import { decodeCharset } from './charsets.js';
import { readDate } from './dates.js';
import { decodeWords } from './encoded-words.js';
import { type Field, fieldOf } from './parts.js';

/** The ids in a header, each in angle brackets, whether or not the mailer wrote those or folded inside them. */
function idsIn(value = ''): string[] {
  const tokens =
    value.match(/<[^<>]+>|\([^()]*\)|"[^"]*"(?!@)|[^\s<>(),;]+/g)?.filter((token) => !/^\(|^"[^"]*"$/.test(token)) ??
    [];
  const isBracketed = (token: string): boolean => token.startsWith('<');
  // Old mailers write a sentence around the id, and that may hold an address.
  const isProse = tokens.length > 1 && tokens.some((token) => !isBracketed(token) && !token.includes('@'));
  return tokens
    .filter((token) => !isProse || isBracketed(token))
    .map((token) => `<${token.replace(/[\s<>]+/g, '')}>`)
    .filter((id) => id !== '<>');
}

// The address parser decodes names itself, but knows fewer character sets, so it is given them in UTF-8.
const asUtf8Word = (text: string): string => `=?utf-8?B?${Buffer.from(text).toString('base64')}?=`;

/** What a message's headers say. Bytes that name no character set are read as UTF-8, or else in `fallback`. */
export function readHeaders(
  raw: readonly Field[],
  fallback: string | undefined,
): MailHeaders & Pick<ParsedMail, 'headers'> {
  const fields = raw.map(({ name, value }) => ({
    name,
    value: /[^\t -~]/.test(value) ? decodeCharset(Buffer.from(value, 'latin1'), undefined, fallback) : value,
  }));
  const headers = fields.map(({ name, value }) => ({ name, value: decodeWords(value, fallback) }));
  const people = (wanted: string): Address[] =>
    fields
      .filter(({ name }) => name === wanted)
      .flatMap(({ value }) =>
        addressParser(decodeWords(withoutLoneComments(value), fallback, asUtf8Word), { flatten: true }),
      )
      .map(({ name, address }) => ({ name, address: address ?? '' }));
  const from = people('from');
  const messageId = fieldOf(headers, 'message-id');
  return {
    subject: fieldOf(headers, 'subject') ?? '',
    // An unquoted comma in the name makes two entries of one sender.
    from: from.find(({ address }) => address !== '') ?? from[0],
    to: people('to'),
    cc: people('cc'),
    bcc: people('bcc'),
    replyTo: people('reply-to'),
    date: readDate(fieldOf(headers, 'date')),
    messageId: idsIn(messageId)[0] ?? (messageId || undefined),
    inReplyTo: idsIn(fieldOf(headers, 'in-reply-to'))[0],
    references: idsIn(fieldOf(headers, 'references')),
    headers,
  };
}
