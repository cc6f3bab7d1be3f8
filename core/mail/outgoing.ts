import { z } from 'zod';
import { omissible } from '../content/absent.js';
import type { ByteSource } from '../content/byte-source.js';
import { type Content, type FileInput, type FileValue, field, isContent, singleLine } from '../content/fields.js';
import { type Address, type AddressInput, addressList, oneAddress } from './address.js';
import { type ListHeaders, listSchema } from './list-headers.js';

/** A file to attach. With a `cid` it is an inline image, which the HTML shows as `<img src="cid:…">`. */
export interface AttachmentInput extends FileInput {
  cid?: string | null | undefined;
  contentDisposition?: 'attachment' | 'inline' | null | undefined;
}

/** An iCalendar file that is sent as an invitation. */
export interface CalendarInput extends FileInput {
  /** Such as `REQUEST` or `CANCEL`. Defaults to the file's own `METHOD`, or else `PUBLISH`. */
  method?: string | null | undefined;
}

/** A message to send, in nodemailer's shapes: either its parts, or `raw`. A field that is `null` or `''` is absent. */
export interface MailInput {
  /** Defaults to the account's address. */
  from?: AddressInput | null | undefined;
  /** Who sends it on behalf of `from`. */
  sender?: AddressInput | null | undefined;
  to?: AddressInput | readonly AddressInput[] | null | undefined;
  cc?: AddressInput | readonly AddressInput[] | null | undefined;
  bcc?: AddressInput | readonly AddressInput[] | null | undefined;
  replyTo?: AddressInput | readonly AddressInput[] | null | undefined;
  subject?: string | null | undefined;
  text?: string | null | undefined;
  html?: string | null | undefined;
  /** Further versions of the body, such as `text/x-amp-html`, after `text` and `html`. */
  alternatives?: readonly FileInput[] | null | undefined;
  /** A calendar event, which mail programs show as an invitation. */
  icalEvent?: Content | CalendarInput | null | undefined;
  priority?: 'high' | 'normal' | 'low' | null | undefined;
  /** `List-*` headers, as in `{ unsubscribe: 'https://example.com/leave' }`. */
  list?: ListHeaders | null | undefined;
  /** Further headers. Those that have a field here, and MIME's own, are refused. */
  headers?: Readonly<Record<string, string | readonly string[]>> | null | undefined;
  attachments?: readonly AttachmentInput[] | null | undefined;
  /** Gmail's REST API and Outlook.com replace it with their own. */
  messageId?: string | null | undefined;
  inReplyTo?: string | null | undefined;
  references?: string | readonly string[] | null | undefined;
  date?: Date | string | null | undefined;
  /** A whole RFC 5322 message, such as an .eml file, in place of the fields above. */
  raw?: Content | FileInput | null | undefined;
  /** Who gets the message, whatever its headers say. */
  envelope?: { from?: string | null | undefined; to: AddressInput | readonly AddressInput[] } | null | undefined;
}

/** A validated message, as a mail provider gets it. */
export interface OutgoingMail {
  from?: Address | undefined;
  sender?: Address | undefined;
  to?: Address[] | undefined;
  cc?: Address[] | undefined;
  bcc?: Address[] | undefined;
  replyTo?: Address[] | undefined;
  subject?: string | undefined;
  text?: string | undefined;
  html?: string | undefined;
  alternatives?: readonly FileValue[] | undefined;
  icalEvent?: (FileValue & { method?: string | undefined }) | undefined;
  priority?: 'high' | 'normal' | 'low' | undefined;
  list?: ListHeaders | undefined;
  headers?: Readonly<Record<string, string | readonly string[]>> | undefined;
  attachments?:
    | readonly (FileValue & { cid?: string | undefined; contentDisposition?: 'attachment' | 'inline' | undefined })[]
    | undefined;
  messageId?: string | undefined;
  inReplyTo?: string | undefined;
  references?: readonly string[] | undefined;
  date?: Date | undefined;
  raw?: { content: ByteSource } | undefined;
  envelope?: { from?: Address | undefined; to: Address[] } | undefined;
  /** The provider's thread that a reply or forward belongs to. */
  threadId?: string | undefined;
}

/** Above the largest message that any service takes, which is Exchange's 150 MB. */
export const MAX_MAIL_BYTES = 256 * 1024 * 1024;
const MAX_CALENDAR_BYTES = 16 * 1024 * 1024;
const MAX_HEADER_LENGTH = 16_384;

const OWN_FIELDS = new Map([
  ...['from', 'to', 'cc', 'bcc', 'subject', 'date', 'references'].map((name) => [name, name] as const),
  ['reply-to', 'replyTo'],
  ['message-id', 'messageId'],
  ['in-reply-to', 'inReplyTo'],
  ...['content-type', 'content-transfer-encoding', 'mime-version'].map((name) => [name, 'raw'] as const),
]);

const headerValue = singleLine.max(MAX_HEADER_LENGTH);
const headers = z
  .record(z.string(), z.union([headerValue, z.array(headerValue).max(100).readonly()]))
  .superRefine((all, context) => {
    for (const name of Object.keys(all)) {
      const own = OWN_FIELDS.get(name.toLowerCase());
      // RFC 5322 §3.6.8.
      if (!/^[!-9;-~]{1,76}$/.test(name)) context.addIssue(`${JSON.stringify(name)} is not a header's name`);
      else if (own) context.addIssue(`${name} cannot be set here; use ${own}`);
    }
  });

const messageId = singleLine
  .regex(/^<?[!-;=?-~]{1,900}>?$/, 'must be an id such as <1234@example.com>')
  .transform((id) => `<${id.replace(/^<|>$/g, '')}>`);

const attachment = field.file(
  {
    cid: omissible(z.string().regex(/^[!-;=?-~]{1,900}$/, 'must be ASCII without spaces or angle brackets')),
    contentDisposition: omissible(z.enum(['attachment', 'inline'])),
  },
  { maxBytes: MAX_MAIL_BYTES },
);
const plainFile = field.file({}, { maxBytes: MAX_MAIL_BYTES });
const calendarFile = field.file(
  { method: omissible(z.string().regex(/^[A-Za-z-]{1,40}$/, 'must be a method such as REQUEST')) },
  { maxBytes: MAX_CALENDAR_BYTES },
);

/** A file that may also be given as its bare content. */
function fileOrContent<File>(file: z.ZodType<File>): z.ZodType<File | undefined> {
  const wrapped = z.preprocess(
    (value) => (value === '' ? undefined : isContent(value) ? { content: value } : value),
    file.optional(),
  );
  // The first branch only tells JSON Schema that text will do.
  return z.union([
    z
      .string()
      .transform((text): unknown => text)
      .pipe(wrapped),
    wrapped,
  ]);
}

/** The fields that a reply or a forward shares with a new message. */
export const bodyShape = {
  from: omissible(oneAddress).meta({ description: "The sender, if not the account's address" }),
  sender: omissible(oneAddress).meta({ description: 'Who sends it on behalf of the sender in From' }),
  to: omissible(addressList).meta({ description: 'Recipients' }),
  cc: omissible(addressList).meta({ description: 'Recipients of a copy' }),
  bcc: omissible(addressList).meta({ description: 'Recipients that the others do not see' }),
  replyTo: omissible(addressList).meta({ description: 'Where replies should go' }),
  subject: omissible(headerValue).meta({ description: 'The subject line' }),
  text: omissible(z.string()).meta({ description: 'The body as plain text', 'x-body': true }),
  html: omissible(z.string()).meta({ description: 'The body as HTML', 'x-body': true }),
  headers: omissible(headers).meta({ description: 'Further headers', 'x-flag': 'header' }),
  attachments: omissible(z.array(attachment).max(1000).readonly()).meta({
    description: 'Files to attach',
    'x-flag': 'attach',
  }),
  alternatives: omissible(z.array(plainFile).max(20).readonly()).meta({
    description: 'Further versions of the body',
    'x-flag': 'alternative',
  }),
  icalEvent: omissible(fileOrContent(calendarFile)).meta({ description: 'An iCalendar file to send as an invitation' }),
  priority: omissible(z.enum(['high', 'normal', 'low'])).meta({ description: 'How urgent the message is' }),
  list: omissible(listSchema).meta({ description: 'List-* headers, such as unsubscribe' }),
};

const references = z
  .union([singleLine.transform((ids) => ids.split(/\s+/).filter(Boolean)), z.array(z.string()).readonly()])
  .pipe(z.array(messageId).max(1000).readonly());

export const messageShape = {
  ...bodyShape,
  messageId: omissible(messageId).meta({ description: 'The Message-ID; some services replace it' }),
  inReplyTo: omissible(messageId).meta({ description: 'The Message-ID that this answers' }),
  references: omissible(references).meta({ description: "The Message-IDs of the thread's earlier messages" }),
  date: omissible(field.date()).meta({ description: 'The Date header, if not now' }),
  raw: omissible(fileOrContent(plainFile)).meta({ description: 'A whole message, such as an .eml file' }),
  envelope: omissible(z.strictObject({ from: omissible(oneAddress), to: addressList })).meta({
    description: 'Who gets the message, whatever its headers say',
  }),
};

const isBlank = (value: unknown): boolean => !value || (Array.isArray(value) && value.length === 0);

export function refuseRawWithParts(message: OutgoingMail, context: z.RefinementCtx): void {
  if (!message.raw) return;
  const parts = Object.entries(message)
    .filter(([key, value]) => !isBlank(value) && key in messageShape && key !== 'raw' && key !== 'envelope')
    .map(([key]) => key);
  if (parts.length > 0) context.addIssue(`raw is the whole message, so ${parts.join(', ')} cannot be given with it`);
}
