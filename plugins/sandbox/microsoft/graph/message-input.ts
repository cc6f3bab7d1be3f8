import { z } from 'zod';
import { headersOf, mediaType, parseMime, withHeaders } from '../../harness/index.js';
import {
  type Attachment,
  type Content,
  contentOf,
  isCustom,
  newId,
  newMessageId,
  type Person,
} from '../exchange/content.js';
import type { Item } from '../exchange/mailbox.js';
import { addressField } from '../exchange/mime-writer.js';
import type { Call } from './api.js';
import { fail } from './errors.js';

const oneLine = z.string().regex(/^[^\r\n]*$/, 'A line break is not allowed');
const isBase64 = (text: string): boolean => text.length % 4 === 0 && /^[A-Za-z\d+/]*={0,2}$/.test(text);
const lowered = <T>(schema: z.ZodType<T, string>): z.ZodType<T> => z.string().toLowerCase().pipe(schema);

const person = z
  .strictObject({ emailAddress: z.strictObject({ address: oneLine, name: z.string().nullish() }) })
  .transform(({ emailAddress: { address, name } }): Person => ({ address, name: name ?? '' }));
export const people = z.array(person).optional();

/** What a file says of itself, in a request and in an upload session alike. */
export const fileFields = {
  name: z.string().min(1),
  contentType: oneLine.nullish(),
  contentId: oneLine.nullish(),
  isInline: z.boolean().nullish(),
};

export function attachmentOf(file: z.infer<z.ZodObject<typeof fileFields>>, bytes: Buffer): Attachment {
  return {
    id: newId('AAMkAtt'),
    name: file.name,
    // Only a part in MIME keeps its parameters, so an invitation that is added as a file has no method.
    contentType: file.contentType?.replace(/\s*;.*/, '') ?? 'application/octet-stream',
    contentId: file.contentId ?? undefined,
    isInline: file.isInline ?? false,
    bytes,
  };
}

export const fileSchema = z
  .strictObject({
    '@odata.type': z.string().regex(/^#?microsoft\.graph\.fileAttachment$/),
    ...fileFields,
    size: z.int().optional(),
    contentBytes: z.string().refine(isBase64, 'Cannot convert the literal to Edm.Binary'),
  })
  .transform((file) => attachmentOf(file, Buffer.from(file.contentBytes, 'base64')));

export const messageSchema = z.strictObject({
  '@odata.type': z.string().optional(),
  subject: z.string().nullish(),
  body: z.strictObject({ contentType: lowered(z.enum(['text', 'html'])).optional(), content: z.string() }).optional(),
  from: person.optional(),
  sender: person.optional(),
  toRecipients: people,
  ccRecipients: people,
  bccRecipients: people,
  replyTo: people,
  importance: lowered(z.enum(['low', 'normal', 'high'])).optional(),
  internetMessageId: oneLine.optional(),
  internetMessageHeaders: z.array(z.strictObject({ name: z.string().regex(/^[!-9;-~]+$/), value: oneLine })).optional(),
  attachments: z.array(fileSchema).optional(),
  isRead: z.boolean().optional(),
  isReadReceiptRequested: z.boolean().optional(),
  isDeliveryReceiptRequested: z.boolean().optional(),
  flag: z.looseObject({ flagStatus: z.enum(['notFlagged', 'flagged', 'complete']) }).optional(),
  categories: z.array(z.string()).optional(),
  singleValueExtendedProperties: z
    .array(z.strictObject({ id: z.string().regex(/^\w+ (?:0x[\da-f]{1,4}|\{.+)$/i), value: z.string() }))
    .optional(),
});
export type MessageInput = z.infer<typeof messageSchema>;

function checkHeaders({ internetMessageHeaders: headers }: MessageInput): void {
  if (headers === undefined) return;
  if (headers.length === 0 || headers.length > 5) {
    fail('InvalidInternetMessageHeaderCollection', 'A message takes from 1 to 5 headers.');
  }
  const other = headers.find((one) => !isCustom(one));
  if (other) fail('InvalidInternetMessageHeader', `The header name '${other.name}' should start with 'x-' or 'X-'.`);
}

const contentFields = [
  'subject',
  'body',
  'from',
  'toRecipients',
  'ccRecipients',
  'bccRecipients',
  'replyTo',
  'internetMessageId',
] as const;

export function editsContent(input: MessageInput): boolean {
  return contentFields.some((field) => input[field] !== undefined);
}

/** The item with the properties of a JSON message laid over it. */
export function edited({ graph }: Call, item: Item, input: MessageInput): Item {
  checkHeaders(input);
  const { content, marks } = item;
  const { body, singleValueExtendedProperties = [] } = input;
  const extended = singleValueExtendedProperties.map(({ id, value }) => [id.toLowerCase(), value]);
  const keepsMime = item.stage !== 'draft' || !(editsContent(input) || input.importance);
  return {
    ...item,
    content: {
      ...content,
      ...(body && { text: undefined, html: undefined, [body.contentType ?? 'text']: body.content }),
      messageId: (graph.quirks.keepMessageId && input.internetMessageId) || content.messageId,
      subject: input.subject ?? content.subject,
      from: input.from ?? content.from,
      to: input.toRecipients ?? content.to,
      cc: input.ccRecipients ?? content.cc,
      bcc: input.bccRecipients ?? content.bcc,
      replyTo: input.replyTo ?? content.replyTo,
      importance: input.importance ?? content.importance,
      headers: [...content.headers, ...(input.internetMessageHeaders ?? [])],
      attachments: [...content.attachments, ...(input.attachments ?? [])],
      raw: keepsMime ? content.raw : undefined,
    },
    marks: {
      isRead: input.isRead ?? marks.isRead,
      flagStatus: input.flag?.flagStatus ?? marks.flagStatus,
      categories: input.categories ?? marks.categories,
      extended: { ...marks.extended, ...Object.fromEntries(extended) },
    },
  };
}

export function isMime({ request }: Call): boolean {
  return mediaType(request) === 'text/plain';
}

/** Exchange takes a quoted-printable soft break before a bare LF for an equals sign, and loses the next character. */
function withMisreadBreaks(raw: Buffer): Buffer {
  if (!raw.includes('=\n')) return raw;
  const part = /^content-transfer-encoding: *quoted-printable.*?(?=\n--|(?!.))/gims;
  const text = raw.toString('latin1').replace(part, (found) => found.replace(/=\n./g, '=3D'));
  return Buffer.from(text, 'latin1');
}

/** The message of a request whose body is MIME in base64, with what Exchange does to its header. */
export async function mimeIn({ request, box, graph: { quirks } }: Call): Promise<Content> {
  const text = request.body.toString('latin1').replace(/\r?\n/g, '');
  const raw = isBase64(text) ? withMisreadBreaks(Buffer.from(text, 'base64')) : Buffer.alloc(0);
  if (headersOf(raw).length === 0)
    fail('ErrorMimeContentInvalidBase64String', 'Invalid base64 string for MIME content.');
  const parsed = await parseMime(raw);
  const given = contentOf(raw, parsed);
  const keepsFrom = given.from && (!quirks.rewriteFrom || given.from.address.toLowerCase() === box.address);
  const from = (keepsFrom && given.from) || { name: '', address: box.address };
  const messageId = quirks.keepMessageId ? given.messageId : newMessageId();
  const changes = {
    ...(!keepsFrom && { From: addressField([from]) }),
    ...(messageId !== parsed.messageId && { 'Message-ID': messageId }),
    ...(!parsed.date && { Date: given.date.toUTCString() }),
  };
  return { ...given, from, messageId, raw: withHeaders(raw, changes) };
}
