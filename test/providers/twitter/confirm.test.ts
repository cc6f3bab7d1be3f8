import { createPosthorn, memoryStore } from 'posthorn';
import { outbox } from 'posthorn/outbox';
import { twitter } from 'posthorn/twitter';
import { expect, onTestFinished, test } from 'vitest';
import { failure, job, png, start, texts } from './fixtures.js';

test.each([{}, { fieldNames: 'post', entityOffsets: 'utf-16', trimsText: false, emptyPages: true }] as const)(
  'a lost post is found whatever X rewrote, with %o',
  async (quirks) => {
    const { horn, box } = await start(quirks);
    const { id } = box.twitter.receive(`@${box.twitter.username} hello`);
    const inputs = [
      { text: ' Tom & Jerry <3 &amp; cafe\u0301 \n\n📯 ' },
      { text: 'See Example.com/A, (https://example.org/?a=1&b=2) and https://t.co/abc123.' },
      { text: '日本語example.jp日本語' },
      { text: 'An answer', replyTo: id },
      { text: '@visitor named already', replyTo: id },
      { media: [{ content: png() }], replyTo: id },
      { text: 'Two pictures', media: [{ content: png() }, { content: png() }] },
      { text: 'A quote', quote: id },
      { text: 'A poll', poll: { options: ['a', 'b'] } },
    ];
    for (const input of inputs) {
      const { run, confirm } = await job(horn, 'post', input);
      box.fail({ fault: 'accept-then-drop', match: 'post' });
      expect((await failure(run())).delivery).toBe('unknown');
      expect(await confirm(), input.text).toMatchObject({ state: 'sent', output: { id: box.posts.at(-1)?.id } });
    }
  },
);

test('a post that is only alike proves nothing', async () => {
  const { horn, x, box } = await start({ duplicateWindowMs: 0 });
  const text = 'Read example.com/a';
  const { run, confirm } = await job(horn, 'post', { text });
  box.fail({ fault: 'server-error', match: 'post' });
  await failure(run());
  const { id } = await x.post({ text: 'Read example.com/A' });
  await x.post({ text, replyTo: id });
  await x.post({ text, media: [{ content: png() }] });
  await x.post({ text, poll: { options: ['a', 'b'] } });
  await x.post({ text, quote: id });
  await x.post({ text: `@someone ${text}` });
  box.twitter.receive(text);
  expect(await confirm()).toEqual({ state: 'unknown' });
});

test('the same text from before the attempt proves nothing; without a handle, since says when that was', async () => {
  const { horn, x } = await start();
  const sent = await x.thread({ posts: ['one', 'two'] });
  const look = (ms: number) =>
    horn.operations.confirm('bot', 'thread', { posts: ['one', 'two'] }, { since: new Date(Date.now() + ms) });
  expect(await look(120_000)).toEqual({ state: 'unknown' });
  expect(await look(0)).toEqual({ state: 'sent', output: sent });
});

test('a post is found behind many newer ones, once the timeline has caught up', async () => {
  const { horn, box } = await start();
  const { run, confirm } = await job(horn, 'post', { text: 'Buried' });
  box.setIndexLag(3_600_000);
  box.fail({ fault: 'accept-then-error', match: 'post' });
  await failure(run());
  expect(await confirm()).toEqual({ state: 'unknown' });
  box.setIndexLag(0);
  for (let n = 0; n < 150; n++) box.twitter.receive(`Later ${n}`, { username: box.twitter.username });
  expect((await confirm()).state).toBe('sent');
});

test('a refused post is known not to be out, and its upload is used again', async () => {
  const { horn, box, sent } = await start();
  const { run, confirm } = await job(horn, 'post', { media: [{ content: png() }] });
  box.fail({ fault: 'throttle', match: 'post' });
  expect((await failure(run())).delivery).toBe('not-sent');
  expect(await confirm()).toEqual({ state: 'not-sent' });
  await run();
  expect([box.posts.length, sent('upload').length, sent('timeline').length]).toEqual([1, 1, 0]);
});

test('a resend that X calls a duplicate is the first try: found, or still unknown', async () => {
  const { horn, box } = await start();
  const { run } = await job(horn, 'post', { text: 'Once' });
  box.setIndexLag(3_600_000);
  box.fail({ fault: 'accept-then-drop', match: 'post' });
  await failure(run());
  expect(await failure(run())).toMatchObject({ code: 'duplicate-post', delivery: 'unknown' });
  box.setIndexLag(0);
  expect(await run()).toMatchObject({ id: box.posts[0]?.id });
});

test.each([0, 1, 2, 3, 4])('a thread whose worker dies at checkpoint %i goes on at the right post', async (fatal) => {
  const { horn, box } = await start({ duplicateWindowMs: 0 });
  const posts = ['same', 'same', 'same'];
  const { options, run, confirm } = await job(horn, 'thread', { posts });
  const save = options.onCheckpoint;
  let checkpoints = 0;
  options.onCheckpoint = (handle) => (checkpoints++ === fatal ? Promise.reject(new Error('killed')) : save(handle));
  await failure(run());
  expect(await confirm()).toEqual({ state: 'not-sent' });
  expect((await run()).posts.map(({ id }) => id)).toEqual(box.posts.map(({ id }) => id));
  expect(texts(box.posts)).toEqual(posts);
});

test('the outbox gets a thread out once, though every response is lost', async () => {
  const { box } = await start({ duplicateWindowMs: 0 });
  const horn = createPosthorn({ plugins: [twitter(box.twitter.options), outbox()], store: memoryStore() });
  onTestFinished(() => horn.close());
  await horn.accounts.add('bot', { provider: 'twitter', tokens: box.twitter.issueTokens() });
  box.fail({ fault: 'accept-then-drop', match: 'post', times: 2 });
  const posts = ['A & B example.com', { text: 'Picture', media: [{ content: png(), alt: 'Alt' }] }];
  const { id } = await horn.outbox.add('bot', 'thread', { posts });
  await horn.outbox.drain();
  expect((await horn.outbox.get(id))?.state).toBe('sent');
  expect(box.posts).toMatchObject([{ replyTo: undefined }, { replyTo: box.posts[0]?.id, media: [{ alt: 'Alt' }] }]);
});

test('the refusal of a second try does not clear the doubt about the first', async () => {
  const { horn, box } = await start();
  const { run } = await job(horn, 'post', { text: 'Once' });
  box.fail({ fault: 'accept-then-drop', match: 'post' });
  await failure(run());
  box.fail({ fault: 'error', code: 'no-credit', match: 'post' });
  expect(await failure(run())).toMatchObject({ code: 'no-credit', delivery: 'unknown' });
});

test.each([
  ['post', { text: 'Two\n lines' }, 'Two lines'],
  ['post', { text: '❤️‍🔥'.repeat(81) }, `${'❤️‍🔥'.repeat(80)}…`],
  ['post', { media: [{ content: png() }] }, undefined],
  ['thread', { posts: ['First', 'Second'] }, 'First'],
  ['thread', { text: 'word '.repeat(100) }, `${'word '.repeat(16)}…`],
])('a %s is described by the start of its text', async (operation, input, subject) => {
  const { horn } = await start();
  const described: unknown[] = [];
  await horn.operations.validate('bot', operation, input, { onDescribe: (one) => described.push(one) });
  expect(described).toEqual([{ subject }]);
});
