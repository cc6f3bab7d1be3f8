import { z } from 'zod';
import { field } from '../content/fields.js';
import { type Address, addressSchema } from './address.js';
import { type MailReport, reportSchema } from './report/schema.js';

/** What a message's headers say. */
export interface MailHeaders {
  /** The decoded subject line, or `''` if there is none. */
  subject: string;
  /** The author, as the message claims it. */
  from?: Address | undefined;
  /** The recipients. Groups are replaced by their members. */
  to: Address[];
  /** The recipients of a copy. */
  cc: Address[];
  /** The hidden recipients, which usually only drafts and sent copies name. */
  bcc: Address[];
  /** Where the author wants replies to go. */
  replyTo: Address[];
  /** When the author says that it was written. */
  date?: Date | undefined;
  /** The Message-ID header, in angle brackets. The mailbox's methods take `id`, not this. */
  messageId?: string | undefined;
  /** The Message-ID of the message that this one replies to. */
  inReplyTo?: string | undefined;
  /** The Message-IDs of the thread's earlier messages, oldest first. */
  references: string[];
}

/** A file in a message that has been read. */
export interface MailAttachment {
  /** The sender chose it, so never use it as a path. Missing if the part has none. */
  filename?: string | undefined;
  /** The media type, such as `application/pdf`. */
  contentType: string;
  /** What the HTML calls it after `cid:`. */
  cid?: string | undefined;
  /** Whether the file is meant to be shown in the body. */
  inline: boolean;
  /** The file's decoded bytes. */
  content: Buffer;
}

/** A whole message, decoded. */
export interface ParsedMail extends MailHeaders {
  /** Every header in order, its name in lower case and its encoded words decoded. */
  headers: {
    /** The header's name, in lower case. */
    name: string;
    /** The header's decoded value. */
    value: string;
  }[];
  /** The text part alone. */
  text?: string | undefined;
  /** The text part, or where that is missing or blank the HTML as text. */
  plainText?: string | undefined;
  /** As the sender wrote it: not safe to show without a sanitizer or a sandboxed frame. */
  html?: string | undefined;
  /** The message's files with their bytes, inline images included. */
  attachments: MailAttachment[];
  /** Set if this is a bounce, a delay warning, a complaint or an automatic reply. */
  report?: MailReport | undefined;
}

/** What the mailbox knows of a message. A field is missing where the transport has no such thing. */
export interface MailState {
  /** The id that `get`, `reply` and the mailbox's other methods take. */
  id: string;
  /** The id that the messages of one conversation share. */
  threadId?: string | undefined;
  /** Whether the message is marked as unread. */
  unread?: boolean | undefined;
  /** Whether the message is flagged, or on Gmail starred. */
  flagged?: boolean | undefined;
  /** Gmail's labels, Outlook's categories or IMAP's keywords, by name. */
  labels?: string[] | undefined;
  /** When the mailbox received the message. */
  receivedAt?: Date | undefined;
}

/** A message in a list. */
export interface MailSummary extends MailState, MailHeaders {
  /** The start of the text on one line, up to 200 characters. Only `list({ preview: true })` gives it. */
  preview?: string | undefined;
}

/** A message as `get` returns it. With `format: 'headers'` it has no text, HTML or attachments. */
export interface MailMessage extends MailState, ParsedMail {}

const text = z.string().optional();
const addresses = z.array(addressSchema);

export const summarySchema = z.object({
  id: z.string(),
  threadId: text,
  receivedAt: field.date().optional(),
  from: addressSchema.optional(),
  subject: z.string(),
  unread: z.boolean().optional(),
  flagged: z.boolean().optional(),
  labels: z.array(z.string()).optional(),
  to: addresses,
  cc: addresses,
  bcc: addresses,
  replyTo: addresses,
  date: field.date().optional(),
  messageId: text,
  inReplyTo: text,
  references: z.array(z.string()),
}) satisfies z.ZodType<MailSummary>;

export const listedSchema = summarySchema.extend({ preview: text }) satisfies z.ZodType<MailSummary>;

export const fileFacts = { filename: text, contentType: z.string(), cid: text, inline: z.boolean() };

export const messageSchema = summarySchema.extend({
  headers: z.array(z.object({ name: z.string(), value: z.string() })),
  text,
  plainText: text,
  html: text,
  attachments: z.array(z.object({ ...fileFacts, content: field.bytes() })),
  report: reportSchema.optional(),
}) satisfies z.ZodType<MailMessage>;
