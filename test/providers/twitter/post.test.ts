import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { checkPost, type PostInput } from 'posthorn/twitter';
import { expect, onTestFinished, test } from 'vitest';
import { failure, gif, mp4, png, start, until } from './fixtures.js';

const MB = 1024 * 1024;

test('posts, replies, quotes, polls and deletes, with ids that stay strings', async () => {
  const { x, box } = await start();
  const first = await x.post({ text: 'Tom & Jerry <3' });
  expect(first).toEqual({ id: box.posts[0]?.id, text: 'Tom & Jerry <3', url: `https://x.com/i/status/${first.id}` });
  expect(String(Number(first.id))).not.toBe(first.id);
  await x.post({ text: 'Reply', replyTo: first.id });
  await x.post({ text: 'Quote', quote: first.id });
  await x.post({ text: 'Poll', poll: { options: ['Yes', 'No'] } });
  expect(await x.delete(first.id)).toEqual({ deleted: true });
  expect(box.posts).toMatchObject([
    { deleted: true },
    { replyTo: first.id },
    { quote: first.id },
    { poll: { options: ['Yes', 'No'], durationMinutes: 1440 } },
  ]);
});

test('a text from a Windows file loses its byte order mark and carriage returns', async () => {
  const { x, box } = await start();
  await x.post({ text: '\uFEFFone\r\ntwo' });
  expect(box.posts[0]?.text).toBe('one\ntwo');
});

test('images come from a path, bytes or a stream, and are typed by their content', async () => {
  const { x, box } = await start();
  const folder = await mkdtemp(join(tmpdir(), 'posthorn-x-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  const path = join(folder, 'really-a-png.jpg');
  await writeFile(path, png(100));
  await x.post({ media: [{ path, alt: 'A horn 📯' }, { content: png(200) }, { content: Readable.from([png(300)]) }] });
  expect(box.posts[0]?.media).toMatchObject([
    { contentType: 'image/png', content: png(100), alt: 'A horn 📯' },
    { content: png(200) },
    { content: png(300) },
  ]);
});

test('a video goes up in segments, of which only a failed one is retried, with rising progress', async () => {
  const { x, box, sent } = await start();
  const content = mp4(9 * MB);
  box.fail({ fault: 'accept-then-drop', match: 'append', skip: 1 });
  const seen: number[] = [];
  await x.post({ text: 'Film', media: [{ content }] }, { onProgress: ({ bytes }) => seen.push(bytes) });
  expect(box.posts[0]?.media[0]?.content.equals(content)).toBe(true);
  expect(sent('append').map(({ bodyBytes }) => Math.floor(bodyBytes / MB))).toEqual([4, 4, 4, 1]);
  expect(seen).toEqual([...new Set(seen)].sort((a, b) => a - b));
  expect(seen.at(-1)).toBe(content.length);
});

test.each([
  [7, 7000],
  [null, 1000],
])('pending media is polled as check_after_secs %s says, and posted only after success', async (secs, waitMs) => {
  const { x, box, sleeps, sent } = await start({ checkAfterSecs: secs });
  await x.post({ media: [{ content: gif() }] });
  expect(sleeps).toEqual([waitMs, waitMs]);
  expect(sent('status')).toHaveLength(2);
  expect(box.posts[0]?.media[0]?.type).toBe('animated_gif');
});

test('media that fails or takes too long is reported, and nothing is posted', async () => {
  const { x, box, sent } = await start({ mediaStates: ['pending', 'failed'] });
  const media = [{ content: mp4(), filename: 'a.mp4' }];
  expect(await failure(x.post({ media }))).toMatchObject({
    code: 'media-failed',
    message: 'X could not process a.mp4: Unsupported media format',
    delivery: 'not-sent',
  });
  box.twitter.quirks.mediaStates = ['in_progress'];
  const late = await failure(x.post({ media, processingTimeoutMs: 30 }));
  expect(late).toMatchObject({ code: 'media-timeout', delivery: 'not-sent' });
  expect(sent('post')).toEqual([]);
});

test('an abort ends the wait for processing', async () => {
  const { x, sent } = await start({ mediaStates: ['pending'], checkAfterSecs: 3600 }, { clock: undefined });
  const controller = new AbortController();
  const ended = failure(x.post({ media: [{ content: mp4() }] }, { signal: controller.signal }));
  await until(() => sent('finalize')[0]?.status);
  controller.abort();
  expect(await ended).toMatchObject({ code: 'aborted', delivery: 'not-sent' });
});

const image = { content: png() };
const poll = { options: ['a', 'b'] };
const refusals: [PostInput, string, RegExp][] = [
  [{ text: 'a'.repeat(281) }, 'invalid-input', /counts as 281/],
  [{ text: '日'.repeat(141) }, 'invalid-input', /counts as 282/],
  [{ text: 'a'.repeat(25_001), long: true }, 'invalid-input', /allows 25000/],
  [{ text: 'a'.repeat(100_001) }, 'invalid-input', /100000/],
  [{ text: '\u0301\u0327'.repeat(50_000) }, 'invalid-input', /500 accents in a row$/],
  [{ text: ' \n' }, 'invalid-input', /text: is required/],
  [{ text: 'half \ud83d' }, 'invalid-input', /half a character/],
  [{ text: 'a', replyTo: '1e18' }, 'invalid-input', /replyTo: must be an id/],
  [{ text: 'a', poll: { options: ['a'] } }, 'invalid-input', /poll.options/],
  [{ text: 'a', poll: { options: ['a', 'b'.repeat(26)] } }, 'invalid-input', /at most 25/],
  [{ text: 'a', poll: { ...poll, durationMinutes: 4 } }, 'invalid-input', /durationMinutes/],
  [{ text: 'a', poll, media: [image] }, 'invalid-input', /cannot go with media/],
  [{ text: 'a', poll, quote: '1' }, 'invalid-input', /quote: cannot go/],
  [{ media: Array(5).fill(image) }, 'invalid-input', /at most 4/],
  [{ media: [image, { content: gif() }] }, 'invalid-input', /GIF must be a post's only file/],
  [{ media: [{ ...image, alt: 'a'.repeat(1001) }] }, 'invalid-input', /at most 1000/],
  [{ media: [{ content: '%PDF-1.7', filename: 'a.png' }] }, 'invalid-input', /a\.png.*no known type/],
  [{ media: [{ content: '\0\0\0\x18ftypheic' }] }, 'invalid-input', /image\/heic/],
  [{ media: [{ content: '' }] }, 'invalid-input', /is empty/],
  [{ media: [{ content: png(5 * MB + 1) }] }, 'too-large', /5 MB for an image/],
  [{ media: [{ content: gif(15 * MB + 1) }] }, 'too-large', /15 MB for a GIF/],
  [{ media: [image, { path: 'no-such-file.png' }] }, 'file-not-found', /no-such-file/],
];

test('post, validate and checkPost refuse alike, before any request', async () => {
  const { x, horn, box } = await start();
  for (const [input, code, message] of refusals) {
    const expected = { code, message: expect.stringMatching(message) };
    expect(await failure(x.post(input))).toMatchObject({ ...expected, delivery: 'not-sent' });
    expect(await failure(horn.operations.validate('bot', 'post', input))).toMatchObject(expected);
    expect(await failure(checkPost(input))).toMatchObject(expected);
  }
  expect(await checkPost({ text: 'See example.com ❤️‍🔥', media: [image] })).toEqual({ length: 30 });
  expect(box.requests).toEqual([]);
});
