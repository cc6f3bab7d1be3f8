import { z } from 'zod';
import { headerOf, type Submitted } from '../message.js';

/** What a report needs of a message that the gateway accepted. It is kept until the message's job has ended. */
export const noteSchema = z.object({
  /** With `account` and `key`, this finds the job. */
  owner: z.string(),
  account: z.string(),
  key: z.string(),
  mailbox: z.string().nullable(),
  /** Who is told. */
  to: z.string(),
  /** The account's address, and the gateway's host name. */
  from: z.string().optional(),
  hostName: z.string(),
  recipients: z.array(z.string()),
  /** Some of the message's own, in Latin-1. */
  headers: z.string(),
  acceptedAt: z.number(),
});

export type Note = z.output<typeof noteSchema>;

/** In every report's Message-ID and text, so that one is known again even when it is quoted or forwarded. */
export const reportMark = 'posthorn-report.';

const quotedHeaders = ['from', 'to', 'cc', 'subject', 'date', 'message-id'];
const maxFieldLength = 4096;

/** Enough to recognise the message by, and never its Bcc. */
export const headersToQuote = ({ fields }: Submitted): string =>
  quotedHeaders
    .map((name) => fields.find((field) => field.name === name)?.text ?? '')
    .filter((text) => text.length <= maxFieldLength)
    .join('');

/** Whether a report about this message could start a loop (RFC 5321, 4.5.5; RFC 3834, 2). */
export function isAutomatic(message: Submitted, envelopeFrom: string): boolean {
  const header = (name: string): string => headerOf(message, name) ?? '';
  return (
    envelopeFrom === '' ||
    [envelopeFrom, header('from')].some((sender) => /(^|<)mailer-daemon\b/i.test(sender)) ||
    !/^(no\b|$)/i.test(header('auto-submitted')) ||
    /^(auto.?reply|junk)/i.test(header('precedence')) ||
    ['x-autoreply', 'x-autorespond', 'x-failed-recipients'].some((name) => header(name) !== '') ||
    /^multipart\/report\b/i.test(header('content-type')) ||
    message.fields.some(({ text }) => text.includes(reportMark)) ||
    message.body.includes(reportMark)
  );
}
