import { z } from 'zod';
import { omissible } from '../content/absent.js';
import {
  type Content,
  type FileInput,
  type FileValue,
  field,
  isContent,
  singleLine,
  type WithNulls,
} from '../content/fields.js';
import { type Address, type AddressInput, addressList, oneAddress } from './address.js';
import { type ListHeaders, listSchema } from './list-headers.js';

/** A file to attach. With a `cid` it is an inline image, which the HTML shows as `<img src="cid:…">`. */
export interface AttachmentInput extends FileInput {
  /** The Content-ID, without angle brackets, by which the HTML refers to the file. */
  cid?: string | undefined;
  /** Whether the file is shown in the body or offered for download. It defaults to `inline` if there is a `cid`. */
  contentDisposition?: 'attachment' | 'inline' | undefined;
}

/** An iCalendar file that is sent as an invitation. */
export interface CalendarInput extends FileInput {
  /** Such as `REQUEST` or `CANCEL`. Defaults to the file's own `METHOD`, or else `PUBLISH`. */
  method?: string | undefined;
}

/** A message to send, in nodemailer's shapes: either its parts, or `raw`. A field that is `''` is absent. */
export interface MailInput {
  /** The author's address, with or without a name. It defaults to the account's address. */
  from?: AddressInput | undefined;
  /** Who sends it on behalf of `from`. */
  sender?: AddressInput | undefined;
  /**
   * The recipients: `'ada@example.com'`, `'Ada <ada@example.com>, bo@example.com'`, `{ name, address }`, or an array
   * of these. A message needs at least one recipient in `to`, `cc` or `bcc`.
   */
  to?: AddressInput | readonly AddressInput[] | undefined;
  /** The recipients of a copy, in the same forms as `to`. */
  cc?: AddressInput | readonly AddressInput[] | undefined;
  /** The recipients that the others do not see, in the same forms as `to`. */
  bcc?: AddressInput | readonly AddressInput[] | undefined;
  /** Where replies should go, if not to `from`. */
  replyTo?: AddressInput | readonly AddressInput[] | undefined;
  /** The subject line, in any language. A line break in it throws `invalid-input`. */
  subject?: string | undefined;
  /** The body as plain text. */
  text?: string | undefined;
  /** The body as HTML. Give `text` too, for programs that show no HTML. */
  html?: string | undefined;
  /** Further versions of the body, such as `text/x-amp-html`, after `text` and `html`. */
  alternatives?: readonly FileInput[] | undefined;
  /** A calendar event, which mail programs show as an invitation. */
  icalEvent?: Content | CalendarInput | undefined;
  /** How urgent mail programs show the message to be. */
  priority?: 'high' | 'normal' | 'low' | undefined;
  /** `List-*` headers, as in `{ unsubscribe: 'https://example.com/leave' }`. */
  list?: ListHeaders | undefined;
  /** Further headers. Those that have a field here, and MIME's own, are refused. */
  headers?: Readonly<Record<string, string | readonly string[]>> | undefined;
  /**
   * The files to attach, each as `{ path }` or as `{ content, filename }` with a string, Buffer or stream. They are
   * encoded as they are sent, so memory does not grow with them.
   *
   * @example
   * await horn.mail('work').send({
   *   to: 'ada@example.com',
   *   attachments: [{ path: 'report.pdf' }, { filename: 'notes.txt', content: 'Hello' }],
   * });
   */
  attachments?: readonly AttachmentInput[] | undefined;
  /** The Message-ID, which is random by default. Gmail's REST API and Outlook.com replace it with their own. */
  messageId?: string | undefined;
  /** The Message-ID of the message that this one replies to. `reply` sets it for you. */
  inReplyTo?: string | undefined;
  /** The Message-IDs of the thread's earlier messages, oldest first. */
  references?: string | readonly string[] | undefined;
  /** The Date header, as a `Date` or ISO 8601 text with a zone. It defaults to now. */
  date?: Date | string | undefined;
  /** A whole RFC 5322 message, such as an .eml file, in place of the fields above. */
  raw?: Content | FileInput | undefined;
  /** Who gets the message, whatever its headers say. */
  envelope?:
    | {
        /** The address that bounces go to, on SMTP. */
        from?: string | undefined;
        /** The addresses that the message is delivered to. */
        to: AddressInput | readonly AddressInput[];
      }
    | undefined;
}

/** A {@link MailInput} as methods accept it. A field may also be `null`, which counts as absent. */
export interface MailFields extends WithNulls<MailInput> {}

/** A validated message, as a mail provider gets it. */
export interface OutgoingMail extends Pick<MailInput, UnchangedField> {
  /** The author, if the caller named one. */
  from?: Address | undefined;
  /** Who sends it on behalf of `from`. */
  sender?: Address | undefined;
  /** The recipients. */
  to?: Address[] | undefined;
  /** The recipients of a copy. */
  cc?: Address[] | undefined;
  /** The recipients that the others do not see. */
  bcc?: Address[] | undefined;
  /** Where replies should go. */
  replyTo?: Address[] | undefined;
  /** Further versions of the body. */
  alternatives?: readonly FileValue[] | undefined;
  /** A calendar event to send as an invitation. */
  icalEvent?: (FileValue & Pick<CalendarInput, 'method'>) | undefined;
  /** The files to attach. */
  attachments?: readonly (FileValue & Pick<AttachmentInput, 'cid' | 'contentDisposition'>)[] | undefined;
  /** The Message-IDs of the thread's earlier messages, each in angle brackets. */
  references?: readonly string[] | undefined;
  /** The Date header, if it is not now. */
  date?: Date | undefined;
  /** A whole RFC 5322 message, instead of the fields above. */
  raw?: Pick<FileValue, 'content'> | undefined;
  /** Who gets the message, whatever its headers say. */
  envelope?: Envelope | undefined;
  /** The provider's thread that a reply or forward belongs to. */
  threadId?: string | undefined;
}

type UnchangedField = 'subject' | 'text' | 'html' | 'priority' | 'list' | 'headers' | 'messageId' | 'inReplyTo';
type Envelope = Pick<OutgoingMail, 'from'> & Record<'to', Address[]>;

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
    cid: omissible(z.string().regex(/^[!-;=?-~]{1,900}$/, 'must be ASCII without spaces or angle brackets')).meta({
      description: 'The id by which the HTML shows it',
    }),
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
