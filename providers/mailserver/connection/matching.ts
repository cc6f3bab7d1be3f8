import { type Address, type BackendQuery, type MailSummary, parseMail } from '../../../core/plugin-entry.js';

/** The terms of a query that are words. Where the server cannot search for them, they are matched here. */
export type Words = Pick<BackendQuery, 'from' | 'to' | 'subject' | 'text'>;

const folded = (text: string): string => text.normalize().toLowerCase();
const includes = (text: string, wanted: string | undefined): boolean =>
  wanted === undefined || folded(text).includes(folded(wanted));
const shown = (addresses: readonly (Address | undefined)[]): string =>
  addresses.map((entry) => (entry ? `${entry.name} <${entry.address}>` : '')).join('\n');

export const matchesHeaders = ({ from, to, cc, bcc, subject }: MailSummary, words: Words): boolean =>
  includes(shown([from]), words.from) &&
  includes(shown([...to, ...cc, ...bcc]), words.to) &&
  includes(subject, words.subject);

/** Whether the words are in a message's headers, text or HTML. */
export async function containsText(raw: Buffer, wanted: string): Promise<boolean> {
  const mail = await parseMail(raw).catch(() => undefined);
  const texts = mail ? [...mail.headers.map(({ value }) => value), mail.text, mail.html] : [raw.toString()];
  return texts.some((text) => includes(text ?? '', wanted));
}
