import { pipeline, Readable, Transform } from 'node:stream';
import { z } from 'zod';
import {
  type AttachmentInfo,
  type AttachmentStream,
  type OperationContext,
  PosthornError,
  parseMail,
} from '../../../core/plugin-entry.js';
import { attachmentNotFound } from '../../mailserver/vendor.js';
import { COST, fetchJson, path } from './api.js';
import { headerBlock, headerOf, headersSchema } from './message.js';
import { get, MAX_RESPONSE_BYTES } from './reading.js';

const MAX_DEPTH = 64;
const MAX_PRELUDE_LENGTH = 16_384;

const partSchema = z.object({
  mimeType: z.string().toLowerCase().default('text/plain'),
  filename: z.string().optional(),
  headers: headersSchema,
  body: z.object({ attachmentId: z.string(), data: z.string(), size: z.number() }).partial().default({}),
  parts: z.array(z.unknown()).default([]),
});

type Part = z.infer<typeof partSchema>;

interface File {
  info: AttachmentInfo;
  part: Part;
}

/** Gmail takes an enclosed message or a delivery report apart, and then returns only the pieces, with a size of 0. */
const lacksContent = ({ mimeType, body, parts }: Part): boolean =>
  body.attachmentId === undefined &&
  !body.data &&
  (parts.length > 0 || Boolean(body.size) || mimeType.startsWith('message/'));

const contentHeaders = ({ headers }: Part): Part['headers'] =>
  headers.filter(({ name }) => /^content-(type|disposition)$/i.test(name));

const headersNameFile = (part: Part): boolean =>
  contentHeaders(part).some(({ value }) => /;\s*(file)?name[\d*]{0,6}\s*=\s*"?[^\s";]/i.test(value));

/** A file's id is its position in the message, because Gmail's own `attachmentId` changes with each read. */
function* filesIn(given: unknown, position: readonly number[], related: boolean): Generator<File> {
  const part = partSchema.safeParse(given).data;
  if (!part) throw new PosthornError('bad-response', 'Gmail described a part of the message in an unknown way');
  if (position.length > MAX_DEPTH) throw new PosthornError('too-large', `The message has over ${MAX_DEPTH} levels`);
  const { mimeType, filename, body, parts } = part;
  if (mimeType.startsWith('multipart/')) {
    for (const [index, child] of parts.entries())
      yield* filesIn(child, [...position, index + 1], related || mimeType === 'multipart/related');
    return;
  }
  const disposition = /^\s*(\w+)/.exec(headerOf(part, 'Content-Disposition') ?? '')?.[1]?.toLowerCase();
  const isText = ['text/plain', 'text/html'].includes(mimeType) || !mimeType.includes('/');
  if (isText && disposition !== 'attachment' && !filename && !headersNameFile(part)) return;
  const info = {
    id: position.join('.') || '1',
    filename: filename || undefined,
    contentType: mimeType,
    cid: headerOf(part, 'Content-ID')?.replace(/^\s*<|>\s*$/g, ''),
    inline: disposition === 'inline' || (related && disposition === undefined),
    size: lacksContent(part) ? body.size || undefined : body.size,
  };
  yield { info, part };
}

/** Gmail returns no name for some forms that the parser reads, such as a quoted `filename*`. */
async function withName({ info, part }: File): Promise<File> {
  if (info.filename || !headersNameFile(part)) return { info, part };
  const headers = contentHeaders(part);
  const { attachments: parsed } = await parseMail(`${headerBlock({ payload: { headers } })}content`);
  return { info: { ...info, filename: parsed[0]?.filename }, part };
}

async function filesOf(id: string, context: OperationContext): Promise<File[]> {
  const request = { url: path`/messages/${id}`, query: { format: 'full' }, maxBytes: MAX_RESPONSE_BYTES };
  const { payload } = await fetchJson(
    context,
    { ...request, cost: COST.getContent },
    z.object({ payload: z.unknown() }),
  );
  return Promise.all([...filesIn(payload, [], false)].map(withName));
}

export const attachments = async (id: string, context: OperationContext): Promise<AttachmentInfo[]> =>
  (await filesOf(id, context)).map(({ info }) => info);

export async function attachment(
  id: string,
  attachmentId: string,
  context: OperationContext,
): Promise<AttachmentStream> {
  const files = await filesOf(id, context);
  const file = files.find(({ info }) => info.id === attachmentId);
  if (!file) throw attachmentNotFound(attachmentId);
  const { filename, contentType } = file.info;
  const { attachmentId: token, data = '' } = file.part.body;
  if (token === undefined) {
    const bytes = lacksContent(file.part) ? await fromRaw(id, file, files, context) : Buffer.from(data, 'base64url');
    return { filename, contentType, content: Readable.from([bytes], { objectMode: false }) };
  }
  const { body } = await context.stream({ url: path`/messages/${id}/attachments/${token}`, cost: COST.attachment });
  const content = dataDecoder();
  body.once('error', (cause) => content.destroy(cause instanceof PosthornError ? cause : cutShort(cause)));
  // A failure on either side reaches the reader as an error of `content`.
  pipeline(body, content, () => {});
  return { filename, contentType, content };
}

/** Takes a file from the whole message, where it has the same position among the files of its type. */
async function fromRaw(id: string, file: File, files: readonly File[], context: OperationContext): Promise<Uint8Array> {
  const { contentType } = file.info;
  const message = await parseMail((await get(id, 'whole', context)).raw);
  const parsed = message.attachments.filter((other) => other.contentType === contentType);
  const listed = files.filter(({ info }) => info.contentType === contentType);
  const found = parsed.length === listed.length ? parsed[listed.indexOf(file)] : undefined;
  if (found) return found.content;
  throw new PosthornError('unsupported', 'Gmail does not give this part of the message by itself', {
    hint: 'get() gives the whole message, with its attachments.',
  });
}

const cutShort = (cause?: unknown): PosthornError =>
  new PosthornError('network', 'The download from Gmail ended before the attachment did', {
    hint: 'Download it again.',
    retryable: true,
    cause,
  });

/** Decodes the base64url in `{"data": "…"}` as it arrives, so that memory does not grow with the file. */
function dataDecoder(): Transform {
  let stage: 'before' | 'inside' | 'after' = 'before';
  let held = '';
  return new Transform({
    transform(chunk: Buffer, _, done) {
      if (stage === 'after') return done();
      held += chunk.toString('latin1');
      if (stage === 'before') {
        const opening = /"data"\s*:\s*"/.exec(held);
        if (!opening) {
          const tooLong = held.length > MAX_PRELUDE_LENGTH;
          return done(tooLong ? new PosthornError('bad-response', "Gmail's response holds no attachment") : null);
        }
        held = held.slice(opening.index + opening[0].length);
        stage = 'inside';
      }
      // Padding may be missing, written as it is, or escaped as \u003d.
      const end = held.search(/["=\\]/);
      if (end >= 0) stage = 'after';
      const usable = end >= 0 ? end : held.length - (held.length % 4);
      const bytes = Buffer.from(held.slice(0, usable), 'base64url');
      held = held.slice(usable);
      done(null, bytes);
    },
    flush: (done) => done(stage === 'after' ? null : cutShort()),
  });
}
