import { z } from 'zod';
import { type ByteSource, type OperationContext, PosthornError, sleep } from '../../../core/plugin-entry.js';
import { v2 } from '../api/client.js';
import { checkResponse, describe, id, parseResponse, problemSchema, resource } from '../api/responses.js';
import type { Draft } from './draft.js';
import { mediaTypeOf } from './media-file.js';

const SEGMENT_BYTES = 4 * 1024 * 1024;
const MAX_SEGMENTS = 1000;
const DEFAULT_EXPIRY_SECS = 3600;
const MIN_POLL_MS = 100;

// An upload shows to nobody until a post names it, and a segment sent twice replaces itself.
const STEP = { effect: 'idempotent' } as const;

const initialized = z.object({ data: resource({ id, expires_after_secs: z.number().optional() }) });
const processing = z.object({
  data: z.object({
    processing_info: z
      .object({ state: z.string(), check_after_secs: z.number().nullish(), error: problemSchema.nullish() })
      .optional(),
  }),
});

export interface UploadOptions {
  /** What the file will be attached to. X takes it for nothing else. */
  use: 'tweet' | 'dm';
  processingTimeoutMs: number;
  /** Called with how many of the file's bytes have been written. */
  onBytes(bytes: number): void;
}

/** Uploads one file, and resolves once a post can name it. */
export async function upload(
  file: NonNullable<Draft['media']>[number],
  { use, processingTimeoutMs, onBytes }: UploadOptions,
  context: OperationContext,
): Promise<{ id: string; expiresAt: number }> {
  const { type, kind } = await mediaTypeOf(file, 'media');
  const api = await v2(context, STEP);
  const opening = { media_type: type, media_category: `${use}_${kind}`, total_bytes: file.content.size };
  const { data } = parseResponse(initialized, await api.post('media/upload/initialize', opening));
  const expiresAt = context.clock.now() + (data.expires_after_secs ?? DEFAULT_EXPIRY_SECS) * 1000;
  await append(data.id, file.content, onBytes, context);
  await finalize(data.id, file.filename ?? `the ${kind}`, processingTimeoutMs, context);
  if (file.alt) checkResponse(await api.createMediaMetadata(data.id, { alt_text: { text: file.alt } }));
  return { id: data.id, expiresAt };
}

async function append(
  mediaId: string,
  content: ByteSource,
  onBytes: UploadOptions['onBytes'],
  context: OperationContext,
): Promise<void> {
  const segmentBytes = Math.max(SEGMENT_BYTES, Math.ceil(content.size / MAX_SEGMENTS));
  for (let index = 0; index * segmentBytes < content.size; index++) {
    const start = index * segmentBytes;
    const media = content.slice(start, start + segmentBytes);
    // The count includes the multipart framing.
    const api = await v2(context, { ...STEP, onUpload: (bytes) => onBytes(start + Math.min(bytes, media.size)) });
    const segment = { segment_index: index, media };
    checkResponse(await api.post(`media/upload/${mediaId}/append`, segment, { forceBodyMode: 'form-data' }));
  }
}

async function finalize(mediaId: string, name: string, timeoutMs: number, context: OperationContext): Promise<void> {
  const { clock } = context;
  const api = await v2(context, STEP);
  let info = parseResponse(processing, await api.post(`media/upload/${mediaId}/finalize`)).data.processing_info;
  const deadline = clock.now() + timeoutMs;
  while (info && info.state !== 'succeeded') {
    // X has been seen to report the error, and to stay `in_progress` for good.
    if (info.state === 'failed' || info.error) {
      const reason = describe(info.error ? [info.error] : []) || 'it gave no reason';
      throw new PosthornError('media-failed', `X could not process ${name}: ${reason}`, {
        hint: 'Check its length and encoding: H.264 video with AAC sound is safest.',
        affects: 'message',
      });
    }
    const leftMs = deadline - clock.now();
    if (leftMs <= 0) {
      throw new PosthornError('media-timeout', `X had not processed ${name} after ${timeoutMs} ms`, {
        hint: 'Retry, or raise processingTimeoutMs.',
        retryable: true,
        affects: 'message',
      });
    }
    await sleep(Math.min(leftMs, Math.max(MIN_POLL_MS, (info.check_after_secs ?? 1) * 1000)), context);
    const status = await api.get('media/upload', { command: 'STATUS', media_id: mediaId });
    info = parseResponse(processing, status).data.processing_info;
  }
}
