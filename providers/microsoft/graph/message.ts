import { z } from 'zod';
import type { Address, BackendQuery, MailState, MailSummary } from '../../../core/plugin-entry.js';

/** Graph writes `null` for what a message lacks. What cannot be read counts as that too, and so fails no list. */
export const optional = <T>(schema: z.ZodType<T>): z.ZodType<T | undefined> => schema.optional().catch(undefined);
export const list = <T>(item: z.ZodType<T>): z.ZodType<T[]> =>
  optional(z.array(optional(item))).transform((items = []) => items.filter((one) => one !== undefined));
export const text = optional(z.string());
export const idSchema = z.object({ id: z.string() });
export const time = optional(z.string().pipe(z.coerce.date()));

const person = z.object({ emailAddress: optional(z.object({ name: text, address: text })) }).transform(
  ({ emailAddress: { name = '', address = '' } = {} }): Address => ({
    // Exchange fills a missing name with the address.
    name: name === address ? '' : name,
    address,
  }),
);
export const recipients = list(person);
export const headersSchema = list(z.object({ name: z.string(), value: text }));

export const headerOf = (headers: z.infer<typeof headersSchema>, name: string): string | undefined =>
  headers.find((header) => header.name.toLowerCase() === name.toLowerCase())?.value;

const stateFields = z.object({
  id: z.string(),
  conversationId: text,
  isRead: optional(z.boolean()),
  flag: optional(z.object({ flagStatus: text })),
  categories: list(z.string()),
  receivedDateTime: time,
});

const summaryFields = stateFields.extend({
  subject: text,
  from: optional(person),
  toRecipients: recipients,
  ccRecipients: recipients,
  bccRecipients: recipients,
  replyTo: recipients,
  sentDateTime: time,
  internetMessageId: text,
  internetMessageHeaders: headersSchema,
  changeKey: text,
});

export const STATE_FIELDS = Object.keys(stateFields.shape).join(',');
export const SUMMARY_FIELDS = Object.keys(summaryFields.shape).join(',');
export const fieldsFor = ({ preview }: BackendQuery): string =>
  preview ? `${SUMMARY_FIELDS},bodyPreview` : SUMMARY_FIELDS;

const toState = (message: z.infer<typeof stateFields>): MailState => ({
  id: message.id,
  threadId: message.conversationId,
  unread: message.isRead === false,
  flagged: message.flag?.flagStatus === 'flagged',
  labels: message.categories,
  receivedAt: message.receivedDateTime,
});

export const stateSchema = stateFields.transform(toState);

/** A summary, with what tells a message from its copies. */
export type Found = MailSummary & { changeKey: string | undefined };

const previewFields = summaryFields.extend({ bodyPreview: text });

export const summarySchema = previewFields.transform((message): Found & { dateHeader: string | undefined } => {
  const idsIn = (name: string): string[] => {
    const value = headerOf(message.internetMessageHeaders, name) ?? '';
    // Some mailers leave out the brackets.
    const bare = value.split(/[\s,]+/).filter((word) => /^[^<>@]+@[^<>]+$/.test(word));
    return value.match(/<[^<>\s]+>/g) ?? bare.map((id) => `<${id}>`);
  };
  return {
    ...toState(message),
    subject: message.subject ?? '',
    from: message.from,
    to: message.toRecipients,
    cc: message.ccRecipients,
    bcc: message.bccRecipients,
    replyTo: message.replyTo,
    date: message.sentDateTime,
    dateHeader: headerOf(message.internetMessageHeaders, 'Date'),
    messageId: message.internetMessageId,
    inReplyTo: idsIn('In-Reply-To')[0],
    references: idsIn('References'),
    changeKey: message.changeKey,
    ...(message.bodyPreview !== undefined && { preview: message.bodyPreview }),
  };
});
