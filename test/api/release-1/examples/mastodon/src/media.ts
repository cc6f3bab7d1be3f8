import { field, multipart, type OperationContext, PosthornError, readJson, z } from 'posthorn';

const MAX_BYTES = 99 * 1024 * 1024;
const POLL_MS = 2000;
const MOST_POLLS = 120;

export const mediaFile = field.file(
  { alt: z.string().max(1500).optional().meta({ description: 'A description for those who cannot see it' }) },
  { maxBytes: MAX_BYTES },
);

/** Uploads a file and gives its id once the server has processed it. */
export async function upload({ alt, ...file }: z.output<typeof mediaFile>, context: OperationContext): Promise<string> {
  let reply = await context.request({
    method: 'POST',
    url: '/api/v2/media',
    ...multipart({ file, description: alt }),
    // A second copy does no harm: nobody sees media that no post uses.
    effect: 'idempotent',
    onUpload: (bytes) => context.progress({ bytes: Math.min(bytes, file.content.size), total: file.content.size }),
  });
  const { id } = readJson(reply, z.object({ id: z.string() }));
  // Video and audio answer 202, then 206 until they are ready.
  for (let polls = 0; reply.status !== 200; polls++) {
    if (polls === MOST_POLLS)
      throw new PosthornError('timeout', `Mastodon is still processing the media ${id}`, { retryable: true });
    await context.clock.sleep(POLL_MS, { signal: context.signal });
    reply = await context.request({ url: `/api/v1/media/${encodeURIComponent(id)}` });
  }
  return id;
}
