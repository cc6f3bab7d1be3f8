import { randomUUID } from 'node:crypto';
import addressparser from 'nodemailer/lib/addressparser';

/** More than the headers of a message may take, so that longer ones are still refused as such. */
const maxHeadBytes = 2 * 1024 * 1024;

/** A header field with its continuation lines and line end, as Latin-1 so that its bytes stay as they are. */
export interface Field {
  readonly name: string;
  readonly text: string;
}

/** A message as a device gave it. */
export interface Submitted {
  readonly fields: readonly Field[];
  readonly newline: string;
  /** Without the blank line before it. */
  readonly body: Buffer;
}

/** Like Postfix, takes the first line that is no header as the start of the body. */
export function splitMessage(raw: Buffer): Submitted {
  const head = raw.toString('latin1', 0, maxHeadBytes);
  // Files that are piped in may start with a byte-order mark, blank lines or an mbox "From " line.
  const preamble = /^(?:\xef\xbb\xbf)?(?:[ \t]*\r?\n){0,100}(?:From (?! *:).*\r?\n)?(?=[!-9;-~]+[ \t]*:)/;
  let at = preamble.exec(head)?.[0].length ?? 0;
  const fields: Field[] = [];
  const start = /([!-9;-~]+)[ \t]*:/y;
  const end = /\n(?![ \t])|$/g;
  for (;;) {
    start.lastIndex = end.lastIndex = at;
    const name = start.exec(head)?.[1];
    if (name === undefined) break;
    end.exec(head);
    fields.push({ name: name.toLowerCase(), text: head.slice(at, end.lastIndex) });
    at = end.lastIndex;
  }
  const blank = /^\r?\n/.exec(head.slice(at, at + 2))?.[0] ?? '';
  const newline = /^[^\r]*\n/.test(fields[0]?.text ?? '') ? '\n' : '\r\n';
  return { fields, newline, body: raw.subarray(at + blank.length) };
}

const contentOf = ({ text }: Field): string =>
  text
    .slice(text.indexOf(':') + 1)
    .replace(/\r?\n/g, '')
    .trim();

export const headerOf = ({ fields }: Submitted, name: string): string | undefined =>
  fields
    .filter((field) => field.name === name)
    .map(contentOf)
    .find(Boolean);

/** `root` and `scan@NPI_1` name something on the device itself, and mail servers refuse them as senders. */
export const isDeviceName = (address: string): boolean => !/.@[^@_]+$/.test(address);

export const mailDate = (time: number): string => new Date(time).toUTCString().replace('GMT', '+0000');

/** The domain for a Message-ID. */
export const domainOf = (address: string | undefined): string =>
  /@([a-z\d.-]+)$/i.exec(address ?? '')?.[1] ?? 'posthorn.invalid';

/** Adds the Date and Message-ID that a message lacks (RFC 6409, 8.2 and 8.3), and sets aside a From that is no address. */
export function completeMessage(message: Submitted, now: number, accountAddress: string | undefined): Submitted {
  const required = [
    ['Date', mailDate(now)],
    ['Message-ID', `<${randomUUID()}@${domainOf(accountAddress)}>`],
  ] as const;
  const added = required
    .map(([title, value]) => ({ name: title.toLowerCase(), text: `${title}: ${value}${message.newline}` }))
    .filter(({ name }) => headerOf(message, name) === undefined);
  const kept = message.fields
    .filter((field) => !added.some(({ name }) => name === field.name))
    // The account's address then takes its place, as in any message without a From.
    .map((field) => (namesNoSender(field) ? { name: 'x-original-from', text: `X-Original-${field.text}` } : field));
  return { ...message, fields: [...kept, ...added] };
}

const namesNoSender = (field: Field): boolean =>
  field.name === 'from' &&
  addressparser(contentOf(field), { flatten: true }).every(({ address }) => isDeviceName(address));

export const joinMessage = ({ fields, newline, body }: Submitted): Buffer =>
  Buffer.concat([Buffer.from(fields.map(({ text }) => text).join('') + newline, 'latin1'), body]);
