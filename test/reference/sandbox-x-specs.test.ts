import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { weightedLength } from '../../plugins/sandbox/twitter/text.js';
import { start } from '../plugins/sandbox/fixtures.js';
import { asApp, asUser, mp4, png } from '../plugins/sandbox/twitter-clients.js';
import { root } from '../support/process.js';
import { xSpecProblems } from './specs-x.js';

test("the sandbox weighs text as twitter-text's conformance cases do", () => {
  const { tests } = parse(readFileSync(join(root, '../shared/specs/validate.yml'), 'utf8'));
  const cases = [...tests.WeightedTweetsWithDiscountedEmojiCounterTest, ...tests.UnicodeDirectionalMarkerCounterTest];
  expect(cases).toHaveLength(24);
  for (const { description, text, expected } of cases) {
    expect.soft(weightedLength(text), description).toBe(expected.weightedLength);
  }
});

test("twitter-api-v2's requests pass the check against X's OpenAPI files", async () => {
  const box = await start({ quirks: { twitter: { mediaStates: ['succeeded'] } } });
  const { v2 } = asUser(box);
  await v2.uploadMedia(mp4, { media_type: 'video/mp4' });
  const { data } = await v2.tweet('Hi', {
    media: { media_ids: [await v2.uploadMedia(png, { media_type: 'image/png' })] },
  });
  await v2.tweets([data.id], { 'tweet.fields': ['referenced_tweets'], expansions: ['author_id'] });
  await v2.search('hi', { max_results: 10, start_time: new Date(Date.now() - 60_000).toISOString() });
  await v2.userMentionTimeline((await v2.me()).data.id);
  await asApp(box).v2.updateStreamRules({ add: [{ value: 'a' }] }, { dry_run: true });
  await v2.deleteTweet(data.id);
  expect(xSpecProblems(box.requests)).toEqual([]);
});

test.each([
  ['get', 'tweets/search/recent', { query: 'a', max_results: 5 }, 'max_results must be >= 10'],
  ['get', 'tweets/search/recent', {}, 'query is missing'],
  ['get', 'users/me', { fields: 'id' }, 'fields is not a parameter'],
  ['get', 'tweets', { ids: '1', 'tweet.fields': 'colour' }, 'tweet.fields/0'],
  ['get', 'tweets/abc', {}, 'id must match'],
  ['get', 'nothing', {}, 'no such operation'],
  ['post', 'tweets', { text: 'a', reply: { in_reply_to_tweet_id: 1 } }, 'must be string'],
  ['post', 'tweets', { status: 'a' }, 'additional properties'],
])('the check finds a faulty request: %s %s %o', async (method, path, input, problem) => {
  const box = await start();
  await expect(asUser(box).v2[method](path, input)).rejects.toMatchObject({
    type: 'response',
    code: path === 'nothing' ? 404 : 400,
  });
  expect(xSpecProblems(box.requests).join()).toContain(problem);
});
