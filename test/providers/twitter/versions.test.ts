import { expect, test } from 'vitest';
import { follow, start, until } from './fixtures.js';

test.each(['tweet', 'post'] as const)("a repost has the original's whole text, with %s names", async (fieldNames) => {
  const { x, app, box } = await start({ fieldNames });
  const whole = `${'word '.repeat(40)}A & B https://example.com/end`;
  const { id: repostOf } = box.twitter.receive(whole, { username: 'ada' });
  await app.addRules(['from:visitor']);
  const streamed = follow((options) => app.stream({ backfillMinutes: 1 }, options));
  const { id } = box.twitter.repost(repostOf);
  const expected = { id, repostOf, text: `RT @ada: ${whole}` };
  expect(await x.get(id)).toMatchObject(expected);
  expect(await x.timeline({ username: 'visitor', authors: true }).toArray()).toMatchObject([expected]);
  expect((await x.home().toArray())[0]).toMatchObject(expected);
  await until(() => streamed.events.length > 0);
  await streamed.stop();
  expect(streamed.events).toMatchObject([expected]);
});

test('lists that hold no reposts do not pay for the posts that theirs refer to', async () => {
  const { x, box } = await start();
  await x.mentions().toArray();
  await x.timeline({ excludeReposts: true }).toArray();
  expect(box.requests.filter(({ url }) => url.includes('expansions'))).toEqual([]);
});

test.each(['tweet', 'post'] as const)(
  'an edited mention names its first version, with %s names',
  async (fieldNames) => {
    const { x, box } = await start({ fieldNames });
    const text = `@${box.twitter.username} hello`;
    const first = box.twitter.receive(text);
    const second = box.twitter.receive(`${text}!`, { editOf: first.id });
    box.twitter.receive(`${text}!!`, { editOf: second.id });
    const { events, stop } = follow((options) => x.watch({ cursor: '1' }, options));
    await until(() => events.length === 3);
    await stop();
    expect(events.map(({ editOf }) => editOf)).toEqual([undefined, first.id, first.id]);
  },
);

test.each(['one-kind', 'one-per-end'] as const)('search takes ids and times together: %s', async (searchBounds) => {
  const { x, box } = await start({ searchBounds });
  const ids = Array.from({ length: 25 }, (_, n) => box.twitter.receive(`horn ${n}`).id).reverse();
  const after = new Date(Date.now() - 3_600_000);
  const found = async (options) => (await x.search('horn', options).toArray()).map(({ id }) => id);
  expect(await found({ after, sinceId: ids[12], pageSize: 10 })).toEqual(ids.slice(0, 12));
  expect(await found({ before: after, sinceId: ids[12] })).toEqual([]);
  const { cursor } = await x.search('horn', { after, limit: 5 }).page();
  expect(await found({ after, limit: 5, cursor })).toEqual(ids.slice(5, 10));
});

test('a search stops paying at the bound that it could not send', async () => {
  const { x, box, sent } = await start();
  const ids = Array.from({ length: 25 }, (_, n) => box.twitter.receive(`horn ${n}`).id);
  const after = new Date(Date.now() + 60_000);
  expect(await x.search('horn', { after, sinceId: ids[0], pageSize: 10 }).toArray()).toEqual([]);
  expect(sent('search')).toHaveLength(1);
});
