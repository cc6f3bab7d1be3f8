import { providerSuite } from 'posthorn/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { mastodon } from '../../docs/examples/mastodon/src/index.js';
import { hastyClock, instance } from './fixtures.js';
import { mastodonServer } from './mastodon-server.js';
import { refuse } from './mock-server.js';

const POSTING = /^POST \/api\/v1\/statuses/;
const HOUR_MS = 3_600_000;
const picture = { filename: 'a.png', content: Buffer.from([0, 13, 10, 255]) };

async function start(options = {}) {
  const clock = hastyClock();
  const server = await mastodonServer(clock.now);
  onTestFinished(server.close);
  const horn = instance(mastodon({ server: server.url, ...server.app }), clock, options);
  await horn.accounts.add('me', { provider: 'mastodon', tokens: { accessToken: server.accessToken } });
  return { server, clock, horn, me: horn.mastodon('me') };
}

describe('conformance', () => {
  const suite = providerSuite(async () => {
    const server = await mastodonServer();
    return {
      provider: { ...mastodon(server.app), pacing: () => false },
      account: { server: server.url, tokens: { accessToken: server.accessToken } },
      calls: { post: (text) => ({ text, media: [picture] }), posts: () => ({}), deletePost: () => ({ id: '1' }) },
      delivered: server.delivered,
      secrets: [server.app.clientSecret],
      close: server.close,
    };
  });
  for (const { name, run } of suite) test(name, run);
});

test('signs in, posts, lists and deletes', async () => {
  const { horn, server } = await start();
  expect(await horn.accounts.login('new', { provider: 'mastodon' })).toMatchObject({
    address: 'ada',
    settings: { server: server.url },
  });
  const me = horn.mastodon('new');
  const first = await me.post({ text: 'Hello', visibility: 'unlisted', warning: 'Greeting' });
  const second = await me.post({ text: 'Again', replyTo: first.id });
  expect(server.statuses).toMatchObject([
    { visibility: 'unlisted', spoiler_text: 'Greeting' },
    { in_reply_to_id: first.id },
  ]);
  await me.deletePost(first.id);
  expect(await me.posts().toArray()).toEqual([{ ...second, html: '<p>Again</p>', createdAt: expect.any(Date) }]);
});

test("another server is not sent the app's secret", async () => {
  const { horn } = await start();
  const other = await mastodonServer();
  onTestFinished(other.close);
  await expect(horn.accounts.login('far', { provider: 'mastodon', server: other.url })).rejects.toMatchObject({
    code: 'invalid-config',
    message: expect.stringContaining('no client id'),
  });
});

test('media arrive whole, with their names and descriptions, and a video is waited for', async () => {
  const { me, server } = await start();
  await me.post({ media: [{ ...picture, filename: '年"; x=.png', alt: 'A horn\r\n--📯' }] });
  await me.post({ media: [{ filename: 'b.mp4', content: 'film' }] });
  expect([...server.media.values()]).toMatchObject([
    { name: '年"; x=.png', type: 'image/png', alt: 'A horn\r\n--📯', bytes: picture.content, used: true },
    { type: 'video/mp4', alt: null, used: true },
  ]);
});

test('refusals keep their reason, and a rate limit is waited out', async () => {
  const { me, server, clock } = await start();
  await expect(me.post({ text: 'x'.repeat(501) })).rejects.toMatchObject({
    ...{ code: 'rejected', delivery: 'not-sent' },
    message: expect.stringContaining('limit of 500'),
  });
  await expect(me.post({})).rejects.toMatchObject({ code: 'invalid-input' });
  const headers = { date: 'Mon, 21 Dec 2026 09:00:00 GMT', 'x-ratelimit-reset': '2026-12-21T09:00:20.000000Z' };
  server.faults.push({ match: POSTING, instead: refuse(429, 'Too many requests', headers) });
  await me.post({ text: 'Later' });
  expect(clock.waits.map((ms) => Math.floor(ms / 1000))).toEqual([20]);
});

test.each([
  ['reply', undefined],
  ['request', 'drop' as const],
])('the outbox repeats a post whose %s was lost under the same key', async (_, instead) => {
  const { horn, server } = await start();
  server.faults.push({ match: POSTING, instead });
  const { id } = await horn.outbox.add('me', 'post', { text: 'Once', media: [picture] });
  await horn.outbox.drain();
  expect(server.statuses).toHaveLength(1);
  expect(await horn.outbox.get(id)).toMatchObject({
    state: 'sent',
    attempts: 2,
    output: { id: server.statuses[0]?.id },
  });
});

test('a repeat that a rate limit holds past the life of its key is not made', async () => {
  const { horn, server, clock } = await start();
  const reset = { 'x-ratelimit-reset': new Date(Date.now() + 2 * HOUR_MS).toISOString() };
  server.faults.push({ match: POSTING }, { match: POSTING, instead: refuse(429, 'Too many requests', reset) });
  const { id } = await horn.outbox.add('me', 'post', { text: 'Once' });
  await horn.outbox.drain();
  await expect(horn.outbox.cancel(id)).rejects.toMatchObject({ code: 'conflict' });
  clock.aheadMs = 3 * HOUR_MS;
  await horn.outbox.drain();
  expect([(await horn.outbox.get(id)).state, server.statuses.length]).toEqual(['unknown', 1]);
  await horn.outbox.retry(id);
  await horn.outbox.drain();
  expect([(await horn.outbox.get(id)).state, server.statuses.length]).toEqual(['sent', 2]);
});

test.each([
  [422, 'unknown'],
  [403, 'queued'],
])(
  'a repeat that gets %i leaves the job %s and in doubt, since the first try may have arrived',
  async (status, state) => {
    const { horn, server } = await start();
    server.faults.push({ match: POSTING }, { match: POSTING, instead: refuse(status, 'Refused') });
    const { id } = await horn.outbox.add('me', 'post', { text: 'Once' });
    await horn.outbox.drain();
    expect(await horn.outbox.get(id)).toMatchObject({ state, error: { delivery: 'unknown' } });
  },
);
