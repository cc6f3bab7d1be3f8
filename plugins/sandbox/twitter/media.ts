import { z } from 'zod';
import {
  header,
  headerOf,
  json,
  type Label,
  type MockResponse,
  mediaType,
  parameterOf,
  splitMime,
  splitMultipart,
} from '../harness/index.js';
import type { Call, Endpoint } from './api.js';
import type { TwitterContext } from './context.js';
import { id } from './fields.js';
import type { Media, User } from './model.js';
import { invalid, valid } from './problems.js';
import type { TwitterQuirks } from './quirks.js';
import { mediaKey } from './render.js';

const megabyte = 1024 * 1024;
const lifeSecs = 86_400;

/** X takes 8 GB of video, but the sandbox keeps media in memory. */
const postCategories = {
  tweet_image: { type: 'photo', maxBytes: 5 * megabyte, takes: /^image\// },
  tweet_gif: { type: 'animated_gif', maxBytes: 15 * megabyte, takes: /^image\/gif$/ },
  tweet_video: { type: 'video', maxBytes: 2048 * megabyte, takes: /^video\// },
} as const;
const categories = {
  ...postCategories,
  dm_image: postCategories.tweet_image,
  dm_gif: postCategories.tweet_gif,
  dm_video: postCategories.tweet_video,
};

/** How a file of each type begins, read as Latin-1. */
const signatures = new Map([
  ['image/png', /^\x89PNG/],
  ['image/jpeg', /^\xff\xd8\xff/],
  ['image/pjpeg', /^\xff\xd8\xff/],
  ['image/gif', /^GIF8/],
  ['image/webp', /^RIFF.{4}WEBP/s],
  ['image/bmp', /^BM/],
  ['image/tiff', /^(II\*|MM.\*)/s],
  ['video/mp4', /^.{4}ftyp/s],
  ['video/quicktime', /^.{4}(ftyp|moov|mdat|wide|free)/s],
  ['video/webm', /^.E\xdf\xa3/s],
  ['video/mp2t', /^G/],
]);

const category = z.enum(['tweet_image', 'tweet_gif', 'tweet_video', 'dm_image', 'dm_gif', 'dm_video']);
const bytes = z.union([z.instanceof(Buffer), z.base64().transform((text) => Buffer.from(text, 'base64'))]);
const opening = z.strictObject({
  media_type: z.enum([...signatures.keys()]),
  media_category: category.default('tweet_image'),
  total_bytes: z.int().min(1),
  additional_owners: z.array(id).optional(),
  shared: z.boolean().optional(),
});
const segment = z.strictObject({
  media: bytes.refine(({ length }) => length > 0 && length <= 8 * megabyte, 'A segment has 1 byte to 8 MB'),
  segment_index: z.union([z.int(), z.string().regex(/^\d+$/).transform(Number)]).pipe(z.int().min(0).max(999)),
});
const metadata = z.strictObject({
  id,
  metadata: z.object({
    alt_text: z.object({ text: z.string().refine((text) => [...text].length <= 1000) }).optional(),
  }),
});

interface Upload {
  readonly id: string;
  readonly owner: User;
  readonly opening: z.infer<typeof opening>;
  readonly segments: Map<number, Buffer>;
  /** Set by finalize. */
  media?: Media;
  /** The present state first. Empty for an image, which needs no processing. */
  states: TwitterQuirks['mediaStates'];
}

/** A multipart or JSON body. */
function fieldsOf<T>(call: Call, schema: z.ZodType<T>): T {
  if (mediaType(call) !== 'multipart/form-data') return call.json(schema);
  const { parts, closed } = splitMultipart(call.body, parameterOf(header(call, 'content-type'), 'boundary') ?? '');
  if (!closed) invalid('request', 'The multipart body is incomplete.');
  const fields = parts.map((part) => {
    const name = parameterOf(headerOf(part, 'content-disposition'), 'name');
    const { body } = splitMime(part);
    return [name, name === 'media' ? body : body.toString()];
  });
  return valid(schema, Object.fromEntries(fields));
}

export class Uploads {
  readonly #context: TwitterContext;
  readonly #uploads = new Map<string, Upload>();

  constructor(context: TwitterContext) {
    this.#context = context;
  }

  /** What `user` may attach to a post, or to a direct message. */
  ready(mediaId: string, user: User, use: 'tweet' | 'dm' = 'tweet'): Media | undefined {
    const upload = this.#uploads.get(mediaId);
    if (!upload?.opening.media_category.startsWith(use)) return undefined;
    return upload.owner === user && (upload.states[0] ?? 'succeeded') === 'succeeded' ? upload.media : undefined;
  }

  get endpoints(): Endpoint[] {
    const endpoint = (route: Endpoint['route'], label: Label<'twitter'>, handle: Endpoint['handle']): Endpoint => ({
      route,
      label,
      scopes: ['media.write'],
      limit: { user: 1875 },
      handle,
    });
    return [
      endpoint('POST /2/media/upload/initialize', 'upload', (call) => this.#initialize(call)),
      endpoint('POST /2/media/upload/:id/append', 'append', (call) => this.#append(call)),
      endpoint('POST /2/media/upload/:id/finalize', 'finalize', (call) => this.#finalize(call)),
      endpoint('GET /2/media/upload', 'status', (call) => this.#status(call)),
      endpoint('POST /2/media/metadata', 'metadata', (call) => this.#describe(call)),
    ];
  }

  #find(call: Call, mediaId = call.params.id): Upload {
    const upload = this.#uploads.get(mediaId ?? '');
    return upload?.owner === call.user() ? upload : invalid('id', 'The media id is not valid.');
  }

  #initialize(call: Call): MockResponse {
    const request = call.json(opening);
    const { maxBytes, takes } = categories[request.media_category];
    if (!takes.test(request.media_type)) invalid('media_type', `${request.media_category} does not take this type.`);
    if (request.total_bytes > maxBytes) invalid('total_bytes', `File size exceeds ${maxBytes} bytes.`);
    const upload = {
      id: this.#context.network.nextId(),
      owner: call.user(),
      opening: request,
      segments: new Map(),
      states: [],
    };
    this.#uploads.set(upload.id, upload);
    return this.#report(upload);
  }

  #append(call: Call): MockResponse {
    const upload = this.#find(call);
    if (upload.media) invalid('id', 'The upload has been finalized.');
    const { media, segment_index } = fieldsOf(call, segment);
    upload.segments.set(segment_index, media);
    return json(200, { data: { expires_at: Date.now() + lifeSecs * 1000 } });
  }

  #finalize(call: Call): MockResponse {
    const upload = this.#find(call);
    if (upload.media) return this.#report(upload);
    const { media_type: contentType, media_category, total_bytes } = upload.opening;
    const content = Buffer.concat(
      Array.from({ length: upload.segments.size }, (_, at) => upload.segments.get(at) ?? Buffer.alloc(0)),
    );
    if (content.length !== total_bytes) invalid('id', 'Segments do not add up to provided total file size.');
    const { type } = categories[media_category];
    const recognised = signatures.get(contentType)?.test(content.toString('latin1', 0, 12));
    if (type !== 'photo') upload.states = recognised ? this.#context.quirks.mediaStates : ['pending', 'failed'];
    else if (!recognised) invalid('id', 'media type unrecognized.');
    upload.segments.clear();
    upload.media = { id: upload.id, type, contentType, content };
    return this.#report(upload);
  }

  #status(call: Call): MockResponse {
    const { media_id } = call.query(z.strictObject({ media_id: id, command: z.literal('STATUS').optional() }));
    const upload = this.#find(call, media_id);
    if (upload.states.length === 0) invalid('media_id', 'This media is not being processed.');
    if (upload.states.length > 1) upload.states = upload.states.slice(1);
    return this.#report(upload);
  }

  #describe(call: Call): MockResponse {
    const request = call.json(metadata);
    const media = this.#find(call, request.id).media ?? invalid('id', 'The upload has not been finalized.');
    if (request.metadata.alt_text) media.alt = request.metadata.alt_text.text;
    return json(200, { data: { id: request.id, associated_metadata: request.metadata } });
  }

  #report({ id: mediaId, opening: { media_category }, media, states: [state] }: Upload): MockResponse {
    const waiting = state === 'pending' || state === 'in_progress';
    const processing = state && {
      state: state === 'failed' && this.#context.quirks.failedMediaStaysInProgress ? 'in_progress' : state,
      check_after_secs: (waiting ? this.#context.quirks.checkAfterSecs : undefined) ?? undefined,
      progress_percent: { pending: undefined, in_progress: 50, succeeded: 100, failed: 50 }[state],
      error: state === 'failed' ? { code: 1, name: 'InvalidMedia', message: 'Unsupported media format' } : undefined,
    };
    return json(200, {
      data: {
        id: mediaId,
        media_key: mediaKey({ id: mediaId, type: categories[media_category].type }),
        expires_after_secs: lifeSecs,
        size: media?.content.length,
        processing_info: processing,
      },
    });
  }
}
