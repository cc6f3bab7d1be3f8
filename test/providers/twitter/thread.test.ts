import { expect, test } from 'vitest';
import { failure, png, start, texts } from './fixtures.js';

const posts = ['one', 'two', 'three'];

function expectChain(box, expected: string[], parent?: string) {
  expect(texts(box.posts)).toEqual(expected);
  expect(box.posts.map(({ replyTo }) => replyTo)).toEqual([parent, ...box.posts.slice(0, -1).map(({ id }) => id)]);
}

test('a list becomes chained replies, under another post if asked', async () => {
  const { x, box } = await start();
  const replyTo = box.twitter.receive(`@${box.twitter.username} tell me`).id;
  const thread = await x.thread({ replyTo, posts: ['one', { text: 'two', media: [{ content: png() }] }, 'three'] });
  expectChain(box, posts, replyTo);
  expect(thread.posts.map(({ id }) => id)).toEqual(box.posts.map(({ id }) => id));
  expect(box.posts[1]?.media).toHaveLength(1);
});

test('a long text is cut between sentences', async () => {
  const { x, box } = await start();
  const sentences = ['A', 'B', 'C'].map((letter) => `${`${letter}word `.repeat(30)}ends.`);
  await x.thread({ text: sentences.join(' ') });
  expectChain(box, sentences);
});

test.each([
  [{ posts: ['fine', 'a'.repeat(281)] }, /posts\[1\]\.text: counts as 281/],
  [{ posts: ['fine', { media: [{ content: 'text' }] }] }, /posts\[1\]\.media\[0\]/],
  [{ posts: ['fine', { text: 'a', poll: { options: ['a'] } }] }, /posts\[1\]\.poll\.options/],
  [{ posts, text: 'both' }, /cannot go with posts/],
  [{ text: ' ' }, /is required/],
  [{ text: 'word '.repeat(19_000) }, /may have 200/],
  [{ text: 'a'.repeat(5_000_000) }, /100000/],
  [{ posts, resume: 'nonsense' }, /resume: is not a token/],
])('a fault in any post stops the thread before its first (%#)', async (input, message) => {
  const { x, box } = await start();
  expect(await failure(x.thread(input))).toMatchObject({
    message: expect.stringMatching(message),
    delivery: 'not-sent',
  });
  expect(box.requests).toEqual([]);
});

test('a thread that is refused midway says what is out, and resumes with the rest edited', async () => {
  const { x, box } = await start();
  box.fail({ fault: 'error', code: 'no-credit', match: 'post', skip: 1 });
  const error = await failure(x.thread({ posts }));
  expect(error).toMatchObject({ code: 'no-credit', details: { posted: [{ id: box.posts[0]?.id, text: 'one' }] } });
  expect(error.message).toMatch(/^Post 2 of 3: /);
  const resume = String(error.details?.resume);
  expect((await failure(x.thread({ posts: ['other', 'two'], resume }))).message).toContain('began differently');
  expect((await x.thread({ posts: ['one', '2', '3'], resume })).posts).toHaveLength(3);
  expectChain(box, ['one', '2', '3']);
});

test.each([0, 1, 2])(
  'a thread resumes past post %i, whose reply was lost, once the timeline shows it',
  async (skip) => {
    const { x, box } = await start({ duplicateWindowMs: 0 });
    box.setIndexLag(3_600_000);
    box.fail({ fault: 'accept-then-drop', match: 'post', skip });
    const { details, delivery } = await failure(x.thread({ posts }));
    expect(delivery).toBe('unknown');
    const again = { posts, resume: String(details?.resume) };
    expect(await failure(x.thread(again))).toMatchObject({ code: 'unconfirmed', delivery: 'unknown' });
    box.setIndexLag(0);
    expect(texts((await x.thread(again)).posts)).toEqual(posts);
    expectChain(box, posts);
  },
);

test('a post in doubt that never arrived is sent again only on request', async () => {
  const { x, box } = await start();
  box.fail({ fault: 'server-error', match: 'post', skip: 1 });
  const resume = String((await failure(x.thread({ posts }))).details?.resume);
  expect((await failure(x.thread({ posts, resume }))).code).toBe('unconfirmed');
  await x.thread({ posts, resume, resend: true });
  expectChain(box, posts);
});
