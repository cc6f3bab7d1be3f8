import { expect, test } from 'vitest';
import { answering, failure, follow, png, scripted, start, texts, until } from './fixtures.js';

const numbered = (count: number, prefix = 'post') => Array.from({ length: count }, (_, n) => `${prefix} ${n}`);
const sizes = (requests) => requests.map(({ url }) => Number(/max_results=(\d+)/.exec(url)?.[1]));

test.each([
  { fieldNames: 'tweet', entityOffsets: 'code-points' },
  { fieldNames: 'post', entityOffsets: 'utf-16' },
] as const)('a post reads back as it was written, with %o', async (quirks) => {
  const { x, box } = await start(quirks);
  const text = '📯 a < b && c &amp; https://example.com/?a=1&b=2 too';
  const { id } = await x.post({ text, media: [{ content: png() }] });
  expect(await x.get(id, { authors: true })).toMatchObject({
    text,
    mediaIds: [box.posts[0]?.media[0]?.id],
    createdAt: expect.any(Date),
    author: { username: box.twitter.username },
  });
  const long = `@${box.twitter.username} ${'word '.repeat(200)}https://example.com/end`;
  expect(await x.get(box.twitter.receive(long, { replyTo: id }).id)).toMatchObject({ text: long, replyTo: id });
});

test('users are found by name in any case or by id, and the missing are named', async () => {
  const { x, box } = await start();
  const { username, userId: id } = box.twitter;
  expect(await x.me()).toMatchObject({ id, username });
  expect(await x.user(`@${username.toUpperCase()}`)).toMatchObject({ id });
  const missing = [{ id: 'Nobody', reason: 'not-found' }];
  expect(await x.users({ usernames: ['Nobody', username] })).toMatchObject({ users: [{ id }], missing });
  expect(await x.users({ ids: [id] })).toMatchObject({ users: [{ username }], missing: [] });
  for (const work of [x.user('nobody'), x.get('5'), x.timeline({ userId: '5' }).toArray()].map(failure)) {
    expect((await work).code).toBe('not-found');
  }
  expect((await failure(x.users({}))).code).toBe('invalid-input');
});

test('lookup takes any number of ids, asks for each once, and keeps their order', async () => {
  const { x, box, sent } = await start();
  const ids = numbered(230)
    .map((text) => box.twitter.receive(text).id)
    .reverse();
  const { posts, missing } = await x.lookup(['1790000000000000123', ...ids, ...ids]);
  expect(posts.map(({ id }) => id)).toEqual(ids);
  expect(missing).toMatchObject([{ id: '1790000000000000123', reason: 'not-found' }]);
  expect(await x.lookup([])).toEqual({ posts: [], missing: [] });
  expect(sent('lookup')).toHaveLength(3);
});

test('a protected post is unavailable, not absent', async () => {
  const type = 'https://api.x.com/2/problems/not-authorized-for-resource';
  const { x } = await answering(200, { errors: [{ type, resource_id: '5', detail: 'Protected' }] });
  expect((await x.lookup(['5'])).missing).toEqual([{ id: '5', reason: 'unavailable', detail: 'Protected' }]);
  expect((await failure(x.get('5'))).code).toBe('forbidden');
  expect((await failure(x.timeline({ userId: '5' }).toArray())).code).toBe('forbidden');
});

test.each([
  [{ errors: [{ title: 'Internal Error', detail: 'Not now' }] }, /Not now/],
  [{}, /neither data nor errors/],
])('a look-up that is answered %j calls nothing missing', async (body, message) => {
  const { x } = await answering(200, body);
  for (const work of [x.lookup(['5']), x.get('5'), x.users({ ids: ['5'] }), x.user('ada')].map(failure)) {
    expect(await work).toMatchObject({ code: 'bad-response', message: expect.stringMatching(message) });
  }
});

test('a list fetches only what is consumed, and stops at its default limit', async () => {
  const { x, box, sent } = await start();
  for (const text of numbered(130)) box.twitter.receive(text);
  const posts = x.search('post')[Symbol.asyncIterator]();
  expect(box.requests).toEqual([]);
  for (let taken = 0; taken < 20; taken++) await posts.next();
  expect(sizes(sent('search'))).toEqual([20]);
  expect(await x.search('post', { pageSize: 70 }).toArray()).toHaveLength(100);
  expect(sizes(sent('search'))).toEqual([20, 70, 30]);
  expect(await x.search('nothing').toArray()).toEqual([]);
});

test.each([false, true])("cursors skip nothing below X's smallest page (empty pages: %s)", async (emptyPages) => {
  const { x, box, sent } = await start({ emptyPages });
  const all = numbered(23, `@${box.twitter.username}`);
  for (const text of all) box.twitter.receive(text);
  all.reverse();
  const lists = [
    (query) => x.search('from:visitor', query),
    (query) => x.timeline({ ...query, username: 'visitor' }),
    (query) => x.mentions(query),
    (query) => x.home(query),
  ];
  for (const list of lists) {
    const seen: string[] = [];
    let cursor: string | undefined;
    do {
      const page = await list({ limit: 3, cursor }).page();
      expect(page.items.length).toBeLessThanOrEqual(3);
      seen.push(...texts(page.items));
      cursor = page.cursor;
    } while (cursor);
    expect(seen).toEqual(all);
    expect(texts(await list({}).toArray())).toEqual(all);
  }
  expect([sent('users').length, sent('me').length]).toEqual([2, 1]);
  expect((await failure(x.home({ cursor: 'me/../5..' }).page())).code).toBe('invalid-input');
});

test('lists are narrowed by id, time and kind', async () => {
  const { x } = await start();
  const first = await x.post({ text: 'first' });
  const { createdAt = new Date() } = await x.get(first.id);
  const between = new Date(createdAt.getTime() + 1000);
  await x.post({ text: 'reply', replyTo: first.id });
  const list = async (query) => texts(await x.timeline(query).toArray());
  expect(await list({ sinceId: first.id })).toEqual(['reply']);
  expect(await list({ excludeReplies: true, excludeReposts: true })).toEqual(['first']);
  expect(await list({ before: createdAt })).toEqual([]);
  expect(await list({ after: createdAt })).toEqual(['reply', 'first']);
  expect(await list({ before: between })).toContain('first');
  expect(await list({ after: new Date(Date.now() + 1) })).toEqual([]);
});

test('a search may end now or later, though X takes no such end_time', async () => {
  const { x, box, sent } = await start();
  const { createdAt } = box.twitter.receive('post');
  const found = async (ms: number) => texts(await x.search('post', { before: new Date(+createdAt + ms) }).toArray());
  expect([await found(3_600_000), await found(1), await found(-2000)]).toEqual([['post'], ['post'], []]);
  expect(await found(-60_000)).toEqual([]);
  expect(sent('search').at(-1)?.url).toContain('end_time');
});

test('a list whose pages never end is given up', async () => {
  let pages = 0;
  const { x } = await scripted((_, response) => response.end(`{"meta":{"next_token":"t${pages++}"}}`));
  expect((await failure(x.search('a').toArray())).code).toBe('bad-response');
});

test.each([false, true])('watch yields new mentions once, in order, through faults (%s)', async (emptyPages) => {
  const { x, box, sent, sleeps } = await start({ emptyPages }, { retry: false });
  const name = `@${box.twitter.username}`;
  box.twitter.receive(`${name} old`);
  const watching = follow((options) => x.watch({}, options));
  await until(() => sleeps.length > 0);
  box.fail({ fault: 'server-error', match: 'mentions', skip: 1, times: 2 });
  box.expireTokens();
  const burst = numbered(25, name);
  for (const text of burst) box.twitter.receive(text);
  await x.post({ text: `${name} myself` });
  box.twitter.receive(`${name} last`);
  await until(() => watching.events.length >= 26 && sent('mentions').filter(({ fault }) => fault).length === 2);
  expect((await watching.stop()).code).toBe('aborted');
  expect(texts(watching.events)).toEqual([...burst, `${name} last`]);

  const resumed = follow((options) => x.watch({ cursor: watching.events[23]?.cursor }, options));
  await until(() => resumed.events.length >= 2);
  box.fail({ fault: 'error', code: 'no-credit', match: 'mentions' });
  expect((await resumed.ended).code).toBe('no-credit');
  expect(resumed.events).toEqual(watching.events.slice(24));
});

test('watch can start at an earlier time, and ends with the instance', async () => {
  const { x, box, horn } = await start({}, { clock: undefined });
  box.twitter.receive(`@${box.twitter.username} earlier`);
  const watching = follow((options) => x.watch({ after: new Date(Date.now() - 600_000) }, options));
  await until(() => watching.events.length === 1);
  await horn.close();
  expect((await watching.ended).code).toBe('closed');
});
