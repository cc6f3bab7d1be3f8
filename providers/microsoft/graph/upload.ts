import { z } from 'zod';
import { type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import { restated } from '../errors.js';
import { call, fetchJson, hasStatus, isShared, path } from './api.js';
import type { File } from './mime.js';
import { fileAttachment, fileFacts } from './outgoing.js';
import { allOf } from './paging.js';

// A session is refused below "3 MB", and a plain request above it. Between the two readings of that, both are tried.
const SESSION_FROM_BYTES = 2_990_000;
const PLAIN_UP_TO_BYTES = 3 * 1024 * 1024;
// Under 4 MB, and a multiple of the 320 KiB that other Graph uploads insist on.
const CHUNK_BYTES = 12 * 320 * 1024;

const sessionSchema = z.object({ uploadUrl: z.string() });
const rangesSchema = z.object({ nextExpectedRanges: z.array(z.string()) });

/** Adds files to a draft that has none, reading each only as it is sent. */
export async function addFiles(context: OperationContext, draftId: string, files: readonly File[]): Promise<void> {
  const url = path`/messages/${draftId}/attachments`;
  const total = files.reduce((sum, { content }) => sum + content.size, 0);
  let before = 0;
  for (const [index, file] of files.entries()) {
    const report = (bytes: number): void => context.progress({ bytes: before + bytes, total });
    const uploadUrl = await openSession(context, url, file);
    if (uploadUrl === undefined) {
      await call(context, { url, method: 'POST', json: await fileAttachment(file), effect: 'once' });
    } else {
      const arrived = async (): Promise<boolean> =>
        (await allOf(context, { url, query: { $select: 'id' } }, z.unknown())).length > index;
      await upload(context, uploadUrl, file, report, arrived);
    }
    report(file.content.size);
    before += file.content.size;
  }
}

async function openSession(context: OperationContext, url: string, file: File): Promise<string | undefined> {
  const { size } = file.content;
  if (size < SESSION_FROM_BYTES) return undefined;
  const json = { AttachmentItem: { attachmentType: 'file', ...fileFacts(file), size } };
  try {
    const request = { url: `${url}/createUploadSession`, method: 'POST', json, effect: 'idempotent' } as const;
    return (await fetchJson(context, request, sessionSchema)).uploadUrl;
  } catch (cause) {
    if (hasStatus(cause, 400, 403) && size <= PLAIN_UP_TO_BYTES) return undefined;
    if (!hasStatus(cause, 403) || !isShared(context.account)) throw cause;
    const hint = "Keep each file under 3 MB, or use app-only access or transport: 'smtp'.";
    const mapping = { code: 'forbidden', hint, affects: 'message' } as const;
    throw restated(cause, mapping, `Graph lets no user attach a file of ${size} bytes in a shared mailbox`);
  }
}

async function upload(
  context: OperationContext,
  url: string,
  { content }: File,
  report: (bytes: number) => void,
  arrived: () => Promise<boolean>,
): Promise<void> {
  const { size } = content;
  let refusal: PosthornError | undefined;
  for (let start = 0; start < size; ) {
    const end = Math.min(size, start + CHUNK_BYTES);
    try {
      const response = await context.request({
        url,
        method: 'PUT',
        headers: { 'content-type': 'application/octet-stream', 'content-range': `bytes ${start}-${end - 1}/${size}` },
        body: content.slice(start, end),
        onUpload: (bytes) => report(start + bytes),
        // The URL holds its own token, and Outlook refuses ours beside it.
        auth: false,
        effect: 'idempotent',
      });
      const wanted = rangesSchema.safeParse(response.json()).data?.nextExpectedRanges[0];
      const next = wanted === undefined ? end : Number.parseInt(wanted, 10);
      if (!(next > start && next <= end)) {
        throw new PosthornError('bad-response', 'The upload to Graph makes no progress', { retryable: true });
      }
      [start, refusal] = [next, undefined];
    } catch (error) {
      // A chunk that is retried after its response was lost is refused as out of order. What follows shows if it was that.
      if (refusal || !hasStatus(error, 400, 404, 409, 416)) throw refusal ?? error;
      [start, refusal] = [end, error];
    }
  }
  if (refusal && !(await arrived())) throw refusal;
}
