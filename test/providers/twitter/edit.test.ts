import { expect, test } from 'vitest';
import { failure, job, start, texts } from './fixtures.js';

test('a repost shows once, even after a lost response, and can be undone twice', async () => {
  const { x, box } = await start();
  const { id } = box.twitter.receive('Worth sharing');
  box.fail({ fault: 'accept-then-drop', match: 'repost' });
  expect(await x.repost(id)).toEqual({ reposted: true });
  expect(await x.timeline().toArray()).toMatchObject([{ repostOf: id, text: 'RT @visitor: Worth sharing' }]);
  expect([await x.undoRepost(id), await x.undoRepost(id)]).toEqual([{ reposted: false }, { reposted: false }]);
  expect(await x.timeline().toArray()).toEqual([]);
  expect((await failure(x.repost('5'))).code).toBe('rejected');
});

test("replySettings goes on a thread's first post, and keeps others from replying", async () => {
  const { horn, x, box } = await start({ replyRule: 'off' });
  const { posts } = await x.thread({ posts: ['One', 'Two'], replySettings: 'mentionedUsers' });
  await x.post({ text: 'Three', replySettings: 'verified' });
  expect(box.twitter.posts.map((post) => post.replySettings)).toEqual(['mentionedUsers', undefined, 'verified']);
  await horn.accounts.add('ada', { provider: 'twitter', tokens: box.twitter.issueTokens({ address: 'ada' }) });
  expect((await failure(horn.twitter('ada').post({ text: 'Me too', replyTo: posts[1].id }))).code).toBe(
    'reply-refused',
  );
});

test('an edit has a new id, and a refused one concerns only itself', async () => {
  const { x } = await start();
  const first = await x.post({ text: 'Helo' });
  const second = await x.edit(first.id, { text: 'Hello' });
  expect(await x.get(second.id)).toMatchObject({ text: 'Hello', editOf: first.id });
  expect(await failure(x.edit(first.id, { text: 'Hello!' }))).toMatchObject({
    code: 'edit-refused',
    affects: 'message',
    delivery: 'not-sent',
  });
  expect((await failure(x.edit(second.id, { text: 'a'.repeat(281) }))).code).toBe('invalid-input');
});

test.each(['tweet', 'post'] as const)(
  'a lost edit is not repeated, and is found by its history (%s)',
  async (fieldNames) => {
    const { horn, x, box } = await start({ fieldNames });
    const { posts } = await x.thread({ posts: ['One', 'Tow'] });
    const { run, confirm } = await job(horn, 'edit', { id: posts[1].id, text: 'Two & example.com' });
    box.fail({ fault: 'accept-then-drop', match: 'post' });
    expect((await failure(run())).delivery).toBe('unknown');
    expect(texts(box.twitter.posts)).toEqual(['One', 'Tow', 'Two & example.com']);
    expect(await confirm()).toMatchObject({ state: 'sent', output: { id: box.twitter.posts[2].id } });
  },
);

test('an edit is not taken for a post or for the edit of another, nor a post for an edit', async () => {
  const { horn, x, box } = await start({ duplicateWindowMs: 0 });
  const [one, other] = [await x.post({ text: 'One' }), await x.post({ text: 'Other' })];
  const [edit, post] = [await job(horn, 'edit', { id: one.id, text: 'New' }), await job(horn, 'post', { text: 'New' })];
  for (const { run } of [edit, post]) {
    box.fail({ fault: 'server-error', match: 'post' });
    await failure(run());
  }
  await x.edit(other.id, { text: 'New' });
  expect(await post.confirm()).toEqual({ state: 'unknown' });
  await x.post({ text: 'New' });
  await x.edit(one.id, { text: 'Different' });
  expect(await edit.confirm()).toEqual({ state: 'unknown' });
});
