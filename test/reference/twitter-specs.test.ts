import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkPost, weightedLength } from 'posthorn/twitter';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { follow, gif, mp4, png, start, until } from '../providers/twitter/fixtures.js';
import { root } from '../support/process.js';
import { xSpecProblems } from './specs-x.js';

const { tests } = parse(readFileSync(join(root, '../shared/specs/validate.yml'), 'utf8'));
const currentRules = [
  ...tests.WeightedTweetsWithDiscountedEmojiCounterTest,
  ...tests.UnicodeDirectionalMarkerCounterTest,
];

test("twitter-text's conformance file has 24 cases for today's rules", () => {
  expect(currentRules).toHaveLength(24);
});

test.each(currentRules)('$description', async ({ text, expected }) => {
  const valid = await checkPost({ text }).then(
    () => true,
    () => false,
  );
  expect({ weightedLength: weightedLength(text), valid }).toEqual({
    weightedLength: expected.weightedLength,
    valid: expected.valid,
  });
});

test("every operation's requests are valid by both of X's OpenAPI files", async () => {
  const { x, app, horn, box } = await start();
  const called = new Set<string>();
  const noting = <Client extends object>(client: Client) =>
    new Proxy(client, { get: (target, name: string) => called.add(name) && target[name] });
  const [user, appOnly] = [noting(x), noting(app)];
  const { username, userId } = box.twitter;
  const [after, before] = [new Date(Date.now() - 600_000), new Date(Date.now() + 600_000)];

  const { id } = await user.post({ text: 'horn', media: [{ content: png(), alt: 'Alt' }] });
  await user.post({ media: [{ content: mp4(5_000_000) }], replyTo: id });
  const quote = await user.post({ text: 'Quote', quote: id, replySettings: 'mentionedUsers' });
  await user.edit(quote.id, { text: 'Edited', media: [{ content: png() }] });
  await user.repost(id);
  await user.undoRepost(id);
  box.twitter.receiveDm('Hello');
  await user.sendDm({ username: 'visitor', text: 'Hi' });
  for (const content of [png(), gif(), mp4()]) await user.sendDm({ username: 'visitor', media: [{ content }] });
  await user.dms({ pageSize: 2 }).toArray();
  await user.dms({ username: 'visitor', pageSize: 2 }).toArray();
  await horn.operations.confirm('bot', 'sendDm', { username: 'visitor', text: 'Lost' }, { since: after });
  await user.thread({ posts: [{ text: 'Poll', poll: { options: ['a', 'b'] } }, { media: [{ content: gif() }] }] });
  await horn.operations.confirm('bot', 'post', { text: 'Lost' }, { since: after });
  for (let n = 0; n < 25; n++) box.twitter.receive(`@${username} horn ${n}`);

  await Promise.all([user.me(), user.user(username), user.users({ ids: [userId] }), user.get(id)]);
  await user.lookup([id, '5'], { authors: true });
  for (const range of [{ limit: 1 }, { sinceId: id, pageSize: 10 }, { after, before, authors: true }]) {
    await user.search('horn', range).toArray();
    await user.timeline({ ...range, username: 'visitor', excludeReplies: true, excludeReposts: true }).toArray();
    await user.mentions(range).toArray();
    await user.home({ ...range, excludeReplies: true }).toArray();
  }
  await user.search('horn', { cursor: (await user.search('horn', { limit: 2 }).page()).cursor }).page();

  const added = await appOnly.addRules(['horn', { value: 'bugle', tag: 'b' }]);
  await appOnly.rules();
  for (const { events, stop } of [
    follow((options) => user.watch({ after }, options)),
    follow((options) => appOnly.stream({ authors: true, backfillMinutes: 1 }, options)),
  ]) {
    await until(() => events.length >= 25);
    await stop();
  }
  await appOnly.deleteRules(added.map((rule) => rule.id));
  await user.delete(id);

  const operations = horn.operations.list().filter(({ provider }) => provider === 'twitter');
  expect(called).toEqual(new Set(operations.map(({ name }) => name)));
  expect(xSpecProblems(box.requests)).toEqual([]);
});
