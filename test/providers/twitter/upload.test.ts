import { ByteSource } from 'posthorn';
import { expect, test } from 'vitest';
import { failure, mp4, scripted, start, until } from './fixtures.js';

const MB = 1024 * 1024;

test('a video of 200 MB is read no more than one segment ahead of the server', async () => {
  let [read, received, furthestAhead] = [0, 0, 0];
  const block = mp4(MB / 4);
  const content = new ByteSource({
    size: 200 * MB,
    async *read(start, end) {
      for (let at = start; at < end; at += block.length) {
        const piece = block.subarray(0, end - at);
        read += piece.length;
        furthestAhead = Math.max(furthestAhead, read - received);
        yield piece;
      }
    },
  });
  const { x } = await scripted((request, response) => {
    request.on('data', ({ length }) => (received += length)).on('end', () => response.end('{"data":{"id":"7"}}'));
  });
  await x.post({ media: [{ content }] });
  expect(received).toBeGreaterThan(200 * MB);
  expect(furthestAhead).toBeLessThan(5 * MB);
});

test.each(['upload', 'append', 'finalize', 'status', 'metadata'])(
  'an upload that is aborted at %s posts nothing, and closes its file',
  async (match) => {
    const { x, box, sent } = await start();
    box.fail({ fault: 'hang', match });
    const content = new ByteSource(
      (async function* () {
        yield mp4(2 * MB);
      })(),
    );
    const controller = new AbortController();
    const ended = failure(x.post({ media: [{ content, alt: 'Alt' }] }, { signal: controller.signal }));
    await until(() => sent(match).length > 0);
    controller.abort();
    expect(await ended).toMatchObject({ code: 'aborted', delivery: 'not-sent' });
    expect(() => content.size).toThrow(/outside the call/);
    expect(sent('post')).toEqual([]);
  },
);

test.each(['initialize', 'append', 'finalize', 'metadata'])(
  'a 200 with only errors at %s stops the post',
  async (step) => {
    const urls: string[] = [];
    const { x } = await scripted(({ url = '' }, response) => {
      urls.push(url);
      response.end(url.endsWith(step) ? '{"errors":[{"detail":"Not now"}]}' : '{"data":{"id":"7"}}');
    });
    expect(await failure(x.post({ media: [{ content: mp4(), alt: 'Alt' }] }))).toMatchObject({
      code: 'bad-response',
      message: expect.stringContaining('Not now'),
      delivery: 'not-sent',
    });
    expect(urls).not.toContain('/2/tweets');
  },
);

test('a segment and an alt text may be accepted with an empty response', async () => {
  const { x } = await scripted(({ url = '' }, response) => {
    response.end(/append|metadata/.test(url) ? '' : '{"data":{"id":"7"}}');
  });
  expect(await x.post({ media: [{ content: mp4(), alt: 'Alt' }] })).toMatchObject({ id: '7' });
});
