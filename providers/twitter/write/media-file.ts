import { type FileValue, PosthornError } from '../../../core/plugin-entry.js';

const MEGABYTE = 1024 * 1024;
/** X takes 1000 segments of at most 8 MB. */
export const MAX_VIDEO_BYTES = 8_000_000_000;

const KINDS = {
  image: { maxBytes: 5 * MEGABYTE, limit: '5 MB for an image' },
  gif: { maxBytes: 15 * MEGABYTE, limit: '15 MB for a GIF' },
  video: { maxBytes: MAX_VIDEO_BYTES, limit: '8 GB for a video' },
} as const;

/** How a file of each type begins, read as Latin-1. */
const SIGNATURES: readonly (readonly [type: string, start: RegExp])[] = [
  ['image/jpeg', /^\xFF\xD8\xFF/],
  ['image/png', /^\x89PNG/],
  ['image/gif', /^GIF8[79]a/],
  ['image/webp', /^RIFF.{4}WEBP/s],
  ['image/bmp', /^BM.{4}\0{4}/s],
  ['image/tiff', /^(II\*\0|MM\0\*)/],
  ['image/heic', /^.{4}ftyp(hei[cx]|hevc|m[is]f1)/s],
  ['image/avif', /^.{4}ftypavi[fs]/s],
  ['audio/mp4', /^.{4}ftypM4[AB] /s],
  ['video/quicktime', /^(.{4}ftypqt|\0.{3}(moov|mdat|wide|free))/s],
  ['video/mp4', /^.{4}ftyp/s],
  ['video/webm', /^.E\xDF\xA3/s],
  ['video/mp2t', /^G[^ -~].{186}G/s],
];
const SIGNATURE_BYTES = 189;
const ACCEPTED = /^(image\/(jpeg|png|gif|webp|bmp|tiff)|video\/(mp4|quicktime|webm|mp2t))$/;

export interface MediaType {
  type: string;
  kind: keyof typeof KINDS;
}

/** What a file is, by its bytes: names lie. `contentType` counts only where the bytes are not recognised. */
export async function mediaTypeOf({ content, contentType, filename }: FileValue, field: string): Promise<MediaType> {
  const name = filename ? `${field} (${filename})` : field;
  const start = (await content.bytes(0, SIGNATURE_BYTES)).toString('latin1');
  const type = SIGNATURES.find(([, signature]) => signature.test(start))?.[0] ?? contentType?.toLowerCase();
  if (content.size === 0 || !type || !ACCEPTED.test(type)) {
    const fault = content.size === 0 ? 'is empty' : `is ${type ?? 'of no known type'}, which X does not take`;
    throw new PosthornError('invalid-input', `${name} ${fault}`, {
      hint: 'X takes JPEG, PNG, WebP, BMP, TIFF, GIF, MP4, QuickTime, WebM and MPEG-TS.',
    });
  }
  const kind = type === 'image/gif' ? 'gif' : type.startsWith('image/') ? 'image' : 'video';
  if (content.size > KINDS[kind].maxBytes) {
    throw new PosthornError('too-large', `${name} has ${content.size} bytes, over X's ${KINDS[kind].limit}`, {
      hint: 'Make it smaller, or post a link to it.',
    });
  }
  return { type, kind };
}

/** Refuses the files of one post unless X takes each of them, and all of them together. */
export async function checkMedia(files: readonly FileValue[], field: string): Promise<void> {
  for (const [index, file] of files.entries()) {
    const { kind } = await mediaTypeOf(file, `${field}[${index}]`);
    if (kind === 'image' || files.length === 1) continue;
    throw new PosthornError(
      'invalid-input',
      `${field}: a ${kind === 'gif' ? 'GIF' : kind} must be a post's only file`,
      {
        hint: 'A post takes up to 4 images, or 1 GIF, or 1 video. Put the others in a thread.',
      },
    );
  }
}
