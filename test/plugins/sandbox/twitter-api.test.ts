import { expect, test } from 'vitest';
import { start } from './fixtures.js';
import { asApp, asUser, mp4, png, withKeys } from './twitter-clients.js';

const refusal = (code, detail) => ({ code, data: { detail: expect.stringContaining(detail) } });

test('a thread, a quote and a poll are posted, and a post is deleted', async () => {
  const box = await start();
  const { v2 } = asUser(box);
  const [first, second] = (await v2.tweetThread(['One', 'Two'])).map(({ data }) => data.id);
  await v2.quote('Three', first ?? '');
  await v2.tweet('Four?', { poll: { options: ['Yes', 'No'], duration_minutes: 5 } });
  expect(await v2.deleteTweet(second ?? '')).toEqual({ data: { deleted: true } });
  expect(box.posts).toMatchObject([
    { id: first, text: 'One', deleted: false },
    { replyTo: first, deleted: true },
    { quote: first },
    { poll: { options: ['Yes', 'No'], durationMinutes: 5 } },
  ]);
  expect(BigInt(Number(first))).not.toBe(BigInt(first ?? ''));
  expect(await v2.tweets([first ?? '', second ?? ''])).toMatchObject({
    data: [{ id: first }],
    errors: [{ resource_id: second }],
  });
});

test("X's posting rules hold", async () => {
  const box = await start();
  const { v2 } = asUser(box);
  const { data } = await v2.tweet('Same');
  await expect(v2.tweet(' Same ')).rejects.toMatchObject(refusal(403, 'duplicate content'));
  await v2.deleteTweet(data.id);
  await v2.tweet('Same');
  await expect(v2.reply('Hi', box.twitter.receive('Hello').id)).rejects.toMatchObject(
    refusal(403, 'only reply to or quote posts'),
  );
  await v2.tweet(`${'字'.repeat(127)}❤️‍🔥 a.com`);
  await expect(v2.tweet(`${'字'.repeat(127)}❤️‍🔥  a.com`)).rejects.toMatchObject(refusal(403, 'too long'));
  await expect(v2.tweet('$AB $CD')).rejects.toMatchObject(refusal(403, 'cashtag'));
  await expect(v2.tweet('?', { poll: { options: ['One'], duration_minutes: 5 } })).rejects.toMatchObject({ code: 400 });
  Object.assign(box.twitter.quirks, { quotes: false, duplicateWindowMs: 0 });
  const again = await v2.tweet('Same');
  await expect(v2.quote('Look', again.data.id)).rejects.toMatchObject({ code: 403 });
});

test('a post reads back rewritten, in either dialect', async () => {
  const box = await start();
  const { v2 } = asUser(box);
  const { data } = await v2.reply('a < b & c.com/x', box.twitter.receive('@sandbox_bot why?', { username: 'ada' }).id);
  const read = async (id) =>
    (await v2.singleTweet(id, { 'tweet.fields': 'entities,referenced_tweets,note_tweet' })).data;
  expect(await read(data.id)).toMatchObject({
    text: expect.stringMatching(/^@ada a &lt; b &amp; https:\/\/t\.co\/\w{10}$/),
    entities: { urls: [{ expanded_url: 'http://c.com/x' }] },
    referenced_tweets: [{ type: 'replied_to' }],
  });
  Object.assign(box.twitter.quirks, { fieldNames: 'post', missingPostStatus: 404 });
  const long = 'word '.repeat(100).trim();
  expect(await read(box.twitter.receive(long).id)).toMatchObject({ note_post: { text: long } });
  await expect(read('1')).rejects.toMatchObject({ code: 404 });
});

test.each([asUser, withKeys])('media goes up in chunks and is attached: %o', async (connect) => {
  const box = await start({ quirks: { twitter: { mediaStates: ['pending', 'succeeded'] } } });
  const { v2 } = connect(box);
  const image = await v2.uploadMedia(png, { media_type: 'image/png' });
  await v2.createMediaMetadata(image, { alt_text: { text: 'A dot' } });
  const video = await v2.uploadMedia(mp4, { media_type: 'video/mp4' }, 70_000);
  await expect(v2.tweet({ media: { media_ids: [image, video] } })).rejects.toMatchObject({ code: 400 });
  expect((await v2.tweet('Dot', { media: { media_ids: [image] } })).data.text).toMatch(/^Dot https:\/\/t\.co\//);
  await v2.tweet({ media: { media_ids: [video] } });
  expect(box.posts[0]?.media).toMatchObject([{ type: 'photo', alt: 'A dot', content: png }]);
  expect(box.posts[1]?.media[0]?.content.equals(mp4)).toBe(true);
});

test('media that is of the wrong type, too large or still being processed is refused', async () => {
  const box = await start({ quirks: { twitter: { checkAfterSecs: null } } });
  const { v2 } = asUser(box);
  await expect(v2.uploadMedia(mp4, { media_type: 'image/png' })).rejects.toMatchObject({ code: 400 });
  await expect(v2.uploadMedia(png, { media_type: 'video/mp4' })).rejects.toThrow('Media processing failed');
  const large = Buffer.concat([png, Buffer.alloc(5 * 1024 * 1024)]);
  await expect(v2.uploadMedia(large, { media_type: 'image/png' })).rejects.toMatchObject({ code: 400 });
  const unready = await v2.uploadMedia(mp4, { media_type: 'video/mp4' });
  await expect(v2.tweet({ media: { media_ids: [unready] } })).rejects.toMatchObject({ code: 400 });
});

test('search and timelines page newest first', async () => {
  const box = await start();
  const ids = Array.from({ length: 25 }, (_, index) => box.twitter.receive(`@sandbox_bot #tag ${index}`).id).reverse();
  const { v2 } = asUser(box);
  const all = async (paginator) => (await (await paginator).fetchLast(100)).tweets.map(({ id }) => id);
  expect(await all(v2.search('#tag from:visitor -is:reply'))).toEqual(ids);
  expect(await all(v2.userMentionTimeline(box.twitter.userId, { since_id: ids[7] }))).toEqual(ids.slice(0, 7));
  expect(await all(v2.homeTimeline())).toEqual(ids);
  expect(await v2.get('tweets/search/recent', { query: 'nothing' })).toEqual({ meta: { result_count: 0 } });
  for (const query of [{ max_results: 5 }, { since_id: '1' }, { query: 'is:reply' }, { query: '(a' }, { other: 1 }]) {
    await expect(v2.get('tweets/search/recent', { query: 'a', ...query })).rejects.toMatchObject({ code: 400 });
  }
  const untilNow = v2.search('a', { end_time: new Date().toISOString() });
  await expect(untilNow).rejects.toMatchObject({ code: 400 });
  Object.assign(box.twitter.quirks, { emptyPages: true });
  const { meta } = await v2.get('tweets/search/recent', { query: '#tag' });
  expect(meta).toEqual({ result_count: 0, next_token: expect.any(String) });
});

test('the index lag hides a post from lists but not from a look-up, and search may lag further', async () => {
  const box = await start({ quirks: { twitter: { searchLagMs: 3_600_000 } } });
  const { v2 } = asUser(box);
  box.setIndexLag(Number.POSITIVE_INFINITY);
  const { data } = await v2.tweet('Late');
  expect((await v2.userTimeline(box.twitter.userId)).tweets).toEqual([]);
  expect((await v2.singleTweet(data.id)).data.text).toBe('Late');
  box.setIndexLag(0);
  expect((await v2.userTimeline(box.twitter.userId)).tweets).toHaveLength(1);
  expect((await v2.search('late')).tweets).toEqual([]);
});

test('the filtered stream sends what its rules match, to one client', async () => {
  const box = await start();
  const { v2 } = asApp(box);
  await v2.updateStreamRules({ add: [{ value: 'horn OR bugle', tag: 'brass' }] });
  expect(await v2.updateStreamRules({ add: [{ value: 'horn OR bugle' }] })).toMatchObject({
    errors: [{ title: 'DuplicateRule' }],
  });
  const stream = await v2.searchStream();
  await expect(v2.searchStream()).rejects.toMatchObject({ code: 429 });
  const next = stream[Symbol.asyncIterator]().next();
  box.twitter.receive('A flute');
  box.twitter.receive('A horn');
  expect((await next).value).toMatchObject({ data: { text: 'A horn' }, matching_rules: [{ tag: 'brass' }] });
  stream.close();
  await expect.poll(() => box.twitter.stream.connected, { timeout: 30_000 }).toBe(false);
  await expect(asUser(box).v2.streamRules()).rejects.toMatchObject({ code: 403 });
});

test.each([
  [{ fault: 'throttle' }, { code: 429, rateLimit: { remaining: 0 } }, 0],
  [{ fault: 'daily-cap' }, { code: 429, headers: { 'x-user-limit-24hour-remaining': '0' } }, 0],
  [{ fault: 'error', code: 'no-credit' }, { code: 402 }, 0],
  [{ fault: 'error', code: 'monthly-cap' }, { code: 429, rateLimit: { remaining: 99 } }, 0],
  [{ fault: 'accept-then-error' }, { code: 503 }, 1],
  [{ fault: 'accept-then-drop' }, { type: 'request' }, 1],
] as const)('fault %o', async (fault, error, posted) => {
  const box = await start();
  box.fail(fault);
  await expect(asUser(box).v2.tweet('Hi')).rejects.toMatchObject(error);
  expect(box.posts).toHaveLength(posted);
});

test.each([true, false])('the 15-minute limit, with limits %s', async (limits) => {
  const { v2 } = asUser(await start({ limits }));
  const results = await Promise.allSettled(Array.from({ length: 80 }, () => v2.me()));
  expect(results.filter(({ status }) => status === 'fulfilled')).toHaveLength(limits ? 75 : 80);
});
