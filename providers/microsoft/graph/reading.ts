import { z } from 'zod';
import {
  type AttachmentInfo,
  type MailBackend,
  type OperationContext,
  PosthornError,
} from '../../../core/plugin-entry.js';
import { restated } from '../errors.js';
import { call, fetchJson, hasStatus, inMailbox, path } from './api.js';
import { optional, STATE_FIELDS, stateSchema, text } from './message.js';
import { allOf } from './paging.js';

// A message of 150 MB, with its files in base64.
const MAX_MIME_BYTES = 256 * 1024 * 1024;
const MAX_HEADER_BYTES = 1024 * 1024;

// Without a selection, Graph would send every file's bytes too.
const FILE_FIELDS = { $select: 'id,name,contentType,size,isInline,microsoft.graph.fileAttachment/contentId' };
const fileSchema = z
  .object({
    '@odata.type': text,
    id: z.string(),
    name: text,
    contentType: text,
    size: optional(z.number()),
    isInline: optional(z.boolean()),
    contentId: text,
  })
  .transform(
    (file): AttachmentInfo => ({
      id: file.id,
      filename: file.name,
      contentType:
        file.contentType ??
        (file['@odata.type']?.endsWith('.itemAttachment') ? 'message/rfc822' : 'application/octet-stream'),
      cid: file.contentId?.replace(/^<|>$/g, ''),
      inline: file.isInline ?? false,
      size: file.size,
    }),
  );

/** `internetMessageHeaders` may lack the standard ones, so the MIME is read, but only as far as its blank line. */
async function headOf(context: OperationContext, url: string): Promise<Buffer> {
  const { body } = await context.stream(inMailbox(context, { url }));
  let head = Buffer.alloc(0);
  try {
    for await (const chunk of body) {
      head = Buffer.concat([head, chunk]);
      const blank = /\n\r?\n/.exec(head.toString('latin1'));
      if (blank) return head.subarray(0, blank.index + blank[0].length);
      if (head.length > MAX_HEADER_BYTES) {
        throw new PosthornError('too-large', `The message's headers are over ${MAX_HEADER_BYTES} bytes`);
      }
    }
    return head;
  } catch (cause) {
    if (cause instanceof PosthornError) throw cause;
    throw new PosthornError('network', 'The download from Graph was cut off', { retryable: true, cause });
  }
}

export const reading = {
  async get(id, part, context) {
    const url = path`/messages/${id}`;
    const [state, raw] = await Promise.all([
      fetchJson(context, { url, query: { $select: STATE_FIELDS } }, stateSchema),
      part === 'headers'
        ? headOf(context, `${url}/$value`)
        : call(context, { url: `${url}/$value`, maxBytes: MAX_MIME_BYTES }).then(({ body }) => body),
    ]);
    return { ...state, raw };
  },

  attachments: (id, context) =>
    allOf(context, { url: path`/messages/${id}/attachments`, query: FILE_FIELDS }, fileSchema),

  async attachment(id, attachmentId, context) {
    const url = path`/messages/${id}/attachments/${attachmentId}`;
    const { filename, contentType } = await fetchJson(context, { url, query: FILE_FIELDS }, fileSchema);
    const { body } = await context.stream(inMailbox(context, { url: `${url}/$value` })).catch((cause: unknown) => {
      if (!hasStatus(cause, 405)) throw cause;
      const hint = 'Open the link from the message in Outlook.';
      throw restated(
        cause,
        { code: 'unsupported', hint },
        'The attachment is only a link to a file that is kept elsewhere',
      );
    });
    return { filename, contentType, content: body };
  },
} satisfies MailBackend;
